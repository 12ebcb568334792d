package p2p

import (
	"slices"
	"sync"
	"time"

	kbucket "github.com/libp2p/go-libp2p-kbucket"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/peerstore"
	"github.com/libp2p/go-libp2p/core/protocol"

	"github.com/smartpubsub/smartpubsub/internal/contract"
)

// routingTable is the DHT's table of servers, with the rules for entering and
// leaving it. It is safe on any goroutine.
type routingTable struct {
	// RoutingTable is the library's. It is set when the DHT opens, before Start.
	*kbucket.RoutingTable
	peerstore peerstore.Peerstore
	protocol  protocol.ID // the DHT's
	// changed is signalled when a peer enters or is evicted.
	changed chan<- struct{}

	mu sync.Mutex
	// evicted holds up to maxEvicted peers to try again, the next one first.
	evicted []evictedPeer
}

type evictedPeer struct {
	id    peer.ID
	since time.Time
}

func (t *routingTable) has(p peer.ID) bool { return t.Find(p) != "" }

// closest returns up to n peers, closest to the key first.
func (t *routingTable) closest(key contract.Key, n int) []peer.ID {
	if n = min(n, t.Size()); n <= 0 {
		return nil
	}
	return t.NearestPeers(kbucket.ConvertKey(string(key)), n)
}

// isServer reports whether the peer is known to serve the DHT.
func (t *routingTable) isServer(p peer.ID) bool {
	id, _ := t.peerstore.FirstSupportedProtocol(p, t.protocol)
	return id != ""
}

// admit offers a live peer that serves the DHT to the routing table.
func (t *routingTable) admit(p peer.ID) {
	if t.UsefulNewPeer(p) {
		_, _ = t.TryAddPeer(p, true, false) // It fails if the bucket has just filled.
		notify(t.changed)
	}
}

func (t *routingTable) admitIfServer(p peer.ID) {
	if t.isServer(p) {
		t.admit(p)
	}
}

// evict takes out a peer that can't be dialled, and remembers it for another try.
func (t *routingTable) evict(p peer.ID) {
	if !t.has(p) {
		return
	}
	t.RemovePeer(p)
	notify(t.changed)
	t.mu.Lock()
	defer t.mu.Unlock()
	t.evicted = slices.DeleteFunc(t.evicted, func(old evictedPeer) bool { return old.id == p })
	t.evicted = append(t.evicted[max(0, len(t.evicted)+1-maxEvicted):], evictedPeer{p, time.Now()})
}

// nextEvicted returns the evicted peers in rotation. It forgets those that were
// evicted long ago, are back, or no longer fit in the table.
func (t *routingTable) nextEvicted() (peer.ID, bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.evicted = slices.DeleteFunc(t.evicted, func(old evictedPeer) bool {
		return time.Since(old.since) > retryEvictedFor || !t.UsefulNewPeer(old.id)
	})
	if len(t.evicted) == 0 {
		return "", false
	}
	next := t.evicted[0]
	t.evicted = append(t.evicted[1:], next)
	return next.id, true
}

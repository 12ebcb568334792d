package p2p

import (
	"context"
	"errors"
	"fmt"
	"time"

	dht "github.com/libp2p/go-libp2p-kad-dht"
	dhtpb "github.com/libp2p/go-libp2p-kad-dht/pb"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/smartpubsub/smartpubsub/internal/contract"
)

// lookupWidth is how many of the closest peers must agree that there is none
// closer. It is the library's default.
const lookupWidth = 3

// kademlia is the node's part in the DHT: the library answers other peers'
// requests, and this type makes the node's own. Between open and close it is safe
// on any goroutine.
type kademlia struct {
	host      host.Host
	protocols protocolIDs
	network   string
	bucket    int // Kademlia's k
	group     *goroutineGroup
	inbox     *inbox
	timeouts  *timeouts
	counters  *counters
	mode      *mode
	book      *addressBook
	table     *routingTable
	dialer    *dialer
	checker   *connChecker
	admission *admission

	dht     *dht.IpfsDHT // nil unless open has succeeded
	lookups *jobQueue
	latency latencyEstimator
	pending pendingRequests
}

// open loads the stored blocks, and starts the library on them.
func (k *kademlia) open(store *blockStore) (err error) {
	if err := store.load(); err != nil {
		return err
	}
	h := dhtHost{
		Host: k.host, counters: k.counters, mode: k.mode, tagPrefix: string(k.protocols.messages) + "/",
		setHandler: func(handle network.StreamHandler) { k.mode.serveDHT = k.group.serve(k.admission.guard(handle)) },
	}
	k.dht, err = dht.New(h,
		dht.Mode(dht.ModeServer), // A client never registers the handler.
		dht.ProtocolPrefix(protocolPrefix(k.network)),
		dht.BucketSize(k.bucket),
		dht.DisableAutoRefresh(),
		dht.DisableProviders(),
		dht.RoutingTablePersistence(0),
		dht.Validator(blockValidator{}),
		dht.ValueDatastore(store),
		dht.MaxRecordAge(store.retention),
		dht.ValueGCInterval(0), // The store expires blocks without reading them.
		dht.OnRequestHook(k.onRequest),
		dht.RoutingTableFilter(k.onIdentified),
	)
	if err != nil {
		return fmt.Errorf("starting the DHT: %w", err)
	}
	k.table.RoutingTable = k.dht.RoutingTable()
	return nil
}

// close stops the library, and undoes what that leaves on the host.
func (k *kademlia) close() error {
	if k.dht == nil {
		return nil
	}
	err := k.dht.Close()
	for _, p := range k.table.ListPeers() {
		k.table.RemovePeer(p)
	}
	for _, conn := range k.host.Network().Conns() {
		for _, s := range conn.GetStreams() {
			if s.Protocol() == k.protocols.dht {
				_ = s.Reset()
			}
		}
	}
	return err
}

// request dials a peer, sends it one request and waits for the answer. A peer
// that answers is offered to the routing table.
func (k *kademlia) request(ctx context.Context, p peer.ID, m *dhtpb.Message) (*dhtpb.Message, error) {
	began := time.Now()
	if err := k.dialer.dial(ctx, p); err != nil {
		return nil, err
	}
	timeout := k.timeouts.roundTripTimeout()
	if m.Type == dhtpb.Message_PUT_VALUE || m.Type == dhtpb.Message_GET_VALUE {
		timeout *= 2 // A block may be large.
	}
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	answer, err := k.dht.MessageSender().SendRequest(ctx, p, m)
	if err == nil {
		k.latency.record(time.Since(began))
		k.table.admit(p)
	} else if errors.Is(ctx.Err(), context.DeadlineExceeded) {
		k.checker.check(p)
	}
	return answer, err
}

// room is how many more requests the node's walks may make now. An overloaded node
// awaits only a few at a time. Once all of those are stuck it makes one more, or a few
// dead peers would stop all walks.
func (k *kademlia) room() int {
	pending := k.pending.count()
	if !k.timeouts.overloaded() {
		return maxPending - pending
	}
	stuckAfter := max(k.latency.slowAfter(), stuckLags*k.timeouts.clock.Lag())
	if pending >= parallelism && pending < maxPending && k.pending.shortestWait() >= stuckAfter {
		return 1
	}
	return parallelism - pending
}

// query returns a request about a key. Unless this is a client, it names the
// sender, in a field that requests leave unused.
func (k *kademlia) query(kind dhtpb.Message_MessageType, key contract.Key) *dhtpb.Message {
	m := dhtpb.NewMessage(kind, []byte(key), 0)
	if !k.mode.isClient() {
		self := k.book.contact(k.host.ID())
		m.CloserPeers = []*dhtpb.Message_Peer{{Id: self.Id, Addrs: self.Addrs}}
	}
	return m
}

// ping makes this node and the peer known to each other.
func (k *kademlia) ping(p peer.ID) error {
	_, err := k.request(k.group.ctx, p, k.query(dhtpb.Message_PING, ""))
	return err
}

// onRequest admits a sender that names itself. The library would do so some
// time later, and only on a new connection.
func (k *kademlia) onRequest(_ context.Context, s network.Stream, m *dhtpb.Message) {
	p := s.Conn().RemotePeer()
	if len(m.CloserPeers) != 1 || string(m.CloserPeers[0].GetId()) != string(p) || !k.mode.ready() {
		return
	}
	// A peer that asks about itself is joining, perhaps from a new address.
	if string(m.Key) == string(p) || k.table.UsefulNewPeer(p) {
		k.book.remember(p, parseAddrs(m.CloserPeers[0].GetAddrs()))
		// It may have been identified before it began to serve.
		_ = k.host.Peerstore().AddProtocols(p, k.protocols.dht)
		k.table.admit(p)
	}
}

// onIdentified is the library's filter for a connected peer that serves this DHT.
// It passes every peer once the node is ready. Admitting the peer here spares
// the request by which the library would test it, on both sides of each new
// connection.
func (k *kademlia) onIdentified(_ any, p peer.ID) bool {
	if !k.mode.ready() {
		return false
	}
	k.table.admit(p)
	return true
}

// lookup calls done on the loop with the peers closest to the key. If too many
// lookups are waiting, it answers from the routing table.
func (k *kademlia) lookup(key contract.Key, done func([]peer.ID)) {
	ctx, cancel := context.WithTimeout(k.group.ctx, contract.LookupTimeout)
	queued := k.lookups.add(func() {
		defer cancel()
		w := &walk{kad: k, key: key, width: lookupWidth}
		w.run(ctx)
		found := w.closest(k.bucket)
		k.inbox.post(func() { done(found) })
	})
	if !queued {
		cancel()
		k.inbox.post(func() { done(k.table.closest(key, k.bucket)) })
	}
}

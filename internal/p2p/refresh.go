package p2p

import (
	"context"
	"math/rand/v2"
	"slices"
	"sync"

	kbucket "github.com/libp2p/go-libp2p-kbucket"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/smartpubsub/smartpubsub/internal/contract"
)

const (
	// closeNeighbours is how many of the closest peers each refresh after the first
	// makes sure of knowing. It covers the largest useful number of backups.
	closeNeighbours = 8
	// maxRefreshedBucket is the deepest for which kbucket can make up a key.
	maxRefreshedBucket = 15
)

// refresher keeps the routing table full, live and measured. Only the joiner's
// goroutine uses it.
type refresher struct {
	group   *goroutineGroup
	mode    *mode
	book    *addressBook
	table   *routingTable
	kad     *kademlia
	checker *connChecker

	// introduced is set once the node has refreshed as a server, and so is known to
	// its neighbours.
	introduced bool
}

// refresh introduces the node to its closest peers, and looks for peers where
// the table has few. It reports whether anyone answered.
func (r *refresher) refresh() bool {
	ctx, cancel := context.WithTimeout(r.group.ctx, refreshTimeout)
	defer cancel()
	self := &walk{kad: r.kad, key: contract.Key(r.kad.host.ID()), width: lookupWidth}
	client := r.mode.isClient()
	switch {
	case client:
	case r.introduced:
		self.neighbours, self.shouldAsk = min(closeNeighbours, r.kad.bucket), r.table.UsefulNewPeer
	default:
		// A joining node asks even the neighbours in its table, which may not know it.
		self.neighbours = r.kad.bucket
	}
	if self.run(ctx); self.answered == 0 {
		return false
	}
	if !client {
		r.introduced = true
		r.fillBuckets(ctx, self.closest(r.kad.bucket))
		r.pingUnconnected()
	}
	return true
}

// fillBuckets walks into each sparse bucket that the neighbours do not cover.
func (r *refresher) fillBuckets(ctx context.Context, neighbours []peer.ID) {
	if len(neighbours) < r.kad.bucket {
		return // They are the whole network.
	}
	last := kbucket.CommonPrefixLen(kbucket.ConvertPeerID(r.kad.host.ID()), kbucket.ConvertPeerID(neighbours[len(neighbours)-1]))
	var walks sync.WaitGroup
	for bucket := range uint(min(last, maxRefreshedBucket)) + 1 {
		if r.table.NPeersForCpl(bucket) >= min(lookupWidth, r.kad.bucket) {
			continue
		}
		if key, err := r.table.GenRandPeerID(bucket); err == nil {
			walks.Go(func() { (&walk{kad: r.kad, key: contract.Key(key), width: lookupWidth}).run(ctx) })
		}
	}
	walks.Wait()
}

// pingUnconnected pings peers of the table that have no connection, which evicts
// the dead among them and makes room for others.
func (r *refresher) pingUnconnected() {
	peers := slices.DeleteFunc(r.table.ListPeers(), r.book.connected)
	rand.Shuffle(len(peers), func(i, j int) { peers[i], peers[j] = peers[j], peers[i] })
	for _, p := range peers[:min(len(peers), r.kad.bucket)] {
		r.group.start(func() { _ = r.kad.ping(p) })
	}
}

// measureRTTs times a round trip to the peers that nothing else has timed.
func (r *refresher) measureRTTs() {
	for _, p := range r.table.ListPeers() {
		if _, known := r.book.rtt(p); !known {
			r.checker.check(p)
		}
	}
}

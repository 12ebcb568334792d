package sim

import (
	"time"

	"github.com/smartpubsub/smartpubsub/internal/contract"
)

// RefreshInterval is how often a node checks and refills its routing table. It
// is go-libp2p-kad-dht's default, as are the two limits below.
const RefreshInterval = 10 * time.Minute

const (
	refreshTimeout  = 10 * time.Second
	maxRefreshDepth = 15
	bootstrapPeers  = 3
)

// found makes the node a founder: one that starts with a converged routing table.
func (e *env) found() {
	e.founder, e.joined = true, true
	if !e.Client() {
		e.net.founders.insert(e.node.entry())
	}
	e.later(time.Duration(e.net.rand.Int64N(int64(RefreshInterval))), e.refresh)
}

// table returns the routing table. A founder's is built on first use, since
// more founders may follow until time runs.
func (e *env) table() *table {
	if founders := e.net.founders; e.founder && e.builtOn != len(founders) {
		e.builtOn = len(founders)
		e.peers = founders.converged(e.node.place, e.net.config.Bucket, e.net.stream(forTable, e.node.index, 0))
	}
	return &e.peers
}

// join enters a network that is already running.
func (e *env) join() {
	e.bootstrap()
	e.fill()
	e.later(RefreshInterval, e.refresh)
}

// bootstrap gives an empty table a few servers that can be reached. It prefers
// those that have joined, or a crowd of newcomers could form a network apart.
func (e *env) bootstrap() {
	if len(*e.table()) > 0 {
		return
	}
	for _, ready := range [...]func(*Node) bool{(*Node).Joined, (*Node).Up} {
		for s := range e.net.servers.byDistance(e.net.rand.Uint64()) {
			if other := e.net.nodes[s.node]; ready(other) && !vanishes(e.node, other) {
				if e.notice(other); len(e.peers) >= bootstrapPeers {
					return
				}
			}
		}
	}
}

// notice adds a peer that was heard from, if its bucket has room.
func (e *env) notice(other *Node) {
	if other.config.Client || other == e.node {
		return
	}
	t, own := e.table(), e.node.place
	if known := t.find(other); known != nil {
		known.life = other.life
	} else if len(t.bucket(own, sharedBits(own, other.place))) < e.net.config.Bucket {
		t.insert(other.entry())
	}
}

// forget removes a peer that could not be reached.
func (e *env) forget(other *Node) { e.table().remove(other) }

// neighbours reports whether the DHT keeps two nodes connected.
func neighbours(a, b *Node) bool { return a.Up() && b.Up() && (a.env.knows(b) || b.env.knows(a)) }

func (e *env) knows(other *Node) bool {
	known := e.table().find(other)
	return known != nil && known.life == other.life
}

// refresh drops the peers that don't answer, and looks for others.
func (e *env) refresh() {
	e.later(RefreshInterval, e.refresh)
	for _, known := range *e.table() {
		e.query(e.net.nodes[known.node], 0, func(*env) int { return 0 }, func(bool) {})
	}
	e.fill()
}

// fill looks up the node's own place, and then one in each bucket. That is
// also how others come to know of it.
func (e *env) fill() {
	e.search(&lookup{target: e.node.place}, refreshTimeout, func() {
		e.joined = true
		e.fillFrom(0)
	})
}

func (e *env) fillFrom(depth int) {
	if depth > min(e.table().depth(e.node.place), maxRefreshDepth) {
		return
	}
	bit := topBit >> depth
	target := e.node.place ^ bit ^ e.net.rand.Uint64()&(bit-1)
	e.search(&lookup{target: target}, refreshTimeout, func() { e.fillFrom(depth + 1) })
}

func (e *env) Closest(key contract.Key, n int) []contract.ID {
	t := *e.table()
	ids := make([]contract.ID, 0, max(min(n, len(t)), 0))
	for known := range t.byDistance(placeOf(key)) {
		if len(ids) >= n {
			break
		}
		ids = append(ids, e.net.nodes[known.node].id)
	}
	return ids
}

package vitis

import (
	"slices"
	"time"

	"github.com/smartpubsub/smartpubsub/overlay"
)

const (
	// The DHT's routing table is where a node gets its first peers. It goes back
	// there when it has lost one, and every seedEvery in case the overlay has split.
	seedEvery = time.Minute
	maxSeeds  = 256
	// clientLinks is how many servers a client keeps, so that one is at hand when
	// another fails.
	clientLinks = 3
)

// table is the routing table: the neighbours that this node has chosen.
type table struct {
	*Protocol
	ring    [2]*neighbour // by side
	far     []farLink
	friends []*neighbour // of a client, its servers

	// settled is set while both ring neighbours agree that they are. Only then
	// can the node tell that it is a topic's rendezvous.
	settled       bool
	ringUnchecked bool
	nextSeed      time.Duration
	seedPause     time.Duration
}

// vacate empties the places of a neighbour that is lost.
func (tb *table) vacate(n *neighbour) {
	for s := range tb.ring {
		if tb.ring[s] == n {
			tb.ring[s] = nil
		}
	}
	for i := range tb.far {
		if tb.far[i].n == n {
			tb.far[i].n = nil
		}
	}
	tb.friends = slices.DeleteFunc(tb.friends, func(f *neighbour) bool { return f == n })
	tb.settled, tb.ringUnchecked = false, true
	if n.mine != friend || tb.client() {
		tb.nextSeed, tb.seedPause = 0, 0
	}
	n.mine, n.met = 0, false
	for _, other := range tb.neighbours.all {
		if other.routes() {
			tb.adoptRing(&other.descriptor)
		}
	}
	tb.gossip.hurry()
}

func (tb *table) repair(now time.Duration) {
	tb.seedIfDue(now)
	tb.checkRing()
	if tb.settled {
		return
	}
	for s, n := range tb.ring {
		if n != nil && n.met && !agrees(n, side(s)) {
			tb.probe(&n.descriptor)
		}
	}
}

func (tb *table) seedIfDue(now time.Duration) {
	if now < tb.nextSeed {
		return
	}
	ids := tb.peer.Closest(overlay.Key(tb.self.id), maxSeeds)
	if len(ids) == 0 {
		return
	}
	seeds := make([]descriptor, len(ids))
	for i, id := range ids {
		seeds[i] = descriptor{id: id, at: positionOf(id)}
	}
	if tb.client() {
		tb.chooseServers(seeds)
	} else {
		tb.probeRing(seeds)
		tb.chooseSmallWorld(seeds)
	}
	// The DHT's table is still filling when a node is young.
	tb.seedPause = min(max(4*tb.seedPause, overlay.TickInterval), seedEvery)
	tb.nextSeed = now + tb.seedPause
}

// seedIfAlone saves a call of the application the wait for a tick.
func (tb *table) seedIfAlone() {
	if len(tb.neighbours.all) == 0 {
		tb.seedIfDue(tb.now())
	}
}

func (tb *table) chooseServers(seeds []descriptor) {
	for i := range seeds {
		if len(tb.friends) < clientLinks && tb.neighbours.available(seeds[i].id) {
			tb.friends = append(tb.friends, tb.neighbours.choose(&seeds[i], friend))
		}
	}
}

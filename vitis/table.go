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
	ring    [2]*neighbour // by side
	far     []farLink
	friends []*neighbour // of a client, its servers

	// settled is set while both ring neighbours agree that they are. Only then
	// can the node tell that it is a topic's rendezvous.
	settled   bool
	unchecked bool
	nextSeed  time.Duration
	seedPause time.Duration
}

// vacate empties the places of a neighbour that is lost.
func (p *Protocol) vacate(n *neighbour) {
	tb := &p.table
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
	tb.settled, tb.unchecked = false, true
	if n.mine != friend || p.client() {
		tb.nextSeed, tb.seedPause = 0, 0
	}
	n.mine, n.met = 0, false
	for _, other := range p.neighbours.all {
		if other.routes() {
			p.adoptRing(&other.descriptor)
		}
	}
	p.gossip.hurry()
}

func (p *Protocol) repairTable(now time.Duration) {
	p.seedIfDue(now)
	p.checkRing()
	if p.table.settled {
		return
	}
	for s, n := range p.table.ring {
		if n != nil && n.met && !agrees(n, side(s)) {
			p.probe(&n.descriptor)
		}
	}
}

func (p *Protocol) seedIfDue(now time.Duration) {
	tb := &p.table
	if now < tb.nextSeed {
		return
	}
	ids := p.peer.Closest(overlay.Key(p.self.id), maxSeeds)
	if len(ids) == 0 {
		return
	}
	seeds := make([]descriptor, len(ids))
	for i, id := range ids {
		seeds[i] = descriptor{id: id, at: positionOf(id)}
	}
	if p.client() {
		p.chooseServers(seeds)
	} else {
		p.probeRing(seeds)
		p.chooseSmallWorld(seeds)
	}
	// The DHT's table is still filling when a node is young.
	tb.seedPause = min(max(4*tb.seedPause, overlay.TickInterval), seedEvery)
	tb.nextSeed = now + tb.seedPause
}

// seedIfAlone saves a call of the application the wait for a tick.
func (p *Protocol) seedIfAlone() {
	if len(p.neighbours.all) == 0 {
		p.seedIfDue(p.now())
	}
}

func (p *Protocol) chooseServers(seeds []descriptor) {
	for i := range seeds {
		if len(p.table.friends) < clientLinks && p.available(seeds[i].id) {
			p.table.friends = append(p.table.friends, p.choose(&seeds[i], friend))
		}
	}
}

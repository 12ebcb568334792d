package vitis

import "github.com/smartpubsub/smartpubsub/internal/wire"

var ringKinds = [2]kinds{ahead: successor, behind: predecessor}

func (p *Protocol) hasRing() bool { return !p.client() && p.config.relays() }

// nearer reports whether a peer there would be a better ring neighbour.
func (p *Protocol) nearer(at position, s side) bool {
	n := p.table.ring[s]
	return p.hasRing() && (n == nil || p.self.at.span(at, s) < p.self.at.span(n.at, s))
}

func (p *Protocol) improvesRing(at position) bool { return p.nearer(at, ahead) || p.nearer(at, behind) }

// adoptRing considers a server that was heard from itself. Hearsay is probed
// first, so that a dead or made-up peer never displaces a live one.
func (p *Protocol) adoptRing(d *descriptor) {
	for s, kind := range ringKinds {
		if !p.nearer(d.at, side(s)) {
			continue
		}
		if n := p.choose(d, kind); n != nil {
			p.release(p.table.ring[s], kind)
			p.table.ring[s], p.table.unchecked = n, true
		}
	}
}

// probeRing probes the nearest candidate on each side, if it is an improvement.
func (p *Protocol) probeRing(candidates []descriptor) {
	for s := range ringKinds {
		var best *descriptor
		for i := range candidates {
			d := &candidates[i]
			if p.nearer(d.at, side(s)) && (best == nil || p.self.at.span(d.at, side(s)) < p.self.at.span(best.at, side(s))) && p.available(d.id) {
				best = d
			}
		}
		if best != nil {
			p.probe(best)
		}
	}
}

// probe asks a peer for those it knows that are nearest to this node.
func (p *Protocol) probe(d *descriptor) {
	p.ask(d, &wire.VitisExchange{RingOnly: true})
}

// agrees reports whether the ring neighbour on one side has this node on the other.
func agrees(n *neighbour, s side) bool { return n.met && n.theirs&ringKinds[1-s] != 0 }

func (p *Protocol) checkRing() {
	tb := &p.table
	was := tb.settled
	if a, b := tb.ring[ahead], tb.ring[behind]; a != nil && b != nil {
		tb.settled = agrees(a, ahead) && agrees(b, behind)
	} else {
		tb.settled = !p.client() && (!p.config.Bootstrapped || p.neighbours.everMet) && len(p.neighbours.all) == p.neighbours.clients
	}
	if tb.unchecked = false; tb.settled && !was {
		p.neighbours.pathless, p.outboxes.due = true, true
	}
}

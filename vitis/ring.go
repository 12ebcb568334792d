package vitis

import "github.com/smartpubsub/smartpubsub/internal/wire"

var ringKinds = [2]kinds{ahead: successor, behind: predecessor}

func (tb *table) hasRing() bool { return !tb.client() && tb.config.relays() }

// nearer reports whether a peer there would be a better ring neighbour.
func (tb *table) nearer(at position, s side) bool {
	n := tb.ring[s]
	return tb.hasRing() && (n == nil || tb.self.at.span(at, s) < tb.self.at.span(n.at, s))
}

func (tb *table) improvesRing(at position) bool { return tb.nearer(at, ahead) || tb.nearer(at, behind) }

// adoptRing considers a server that this node has heard from directly. A peer that
// another named is probed first, so that a dead or made-up one displaces no live one.
func (tb *table) adoptRing(d *descriptor) {
	for s, kind := range ringKinds {
		if !tb.nearer(d.at, side(s)) {
			continue
		}
		if n := tb.neighbours.choose(d, kind); n != nil {
			tb.neighbours.release(tb.ring[s], kind)
			tb.ring[s], tb.ringUnchecked = n, true
		}
	}
}

// probeRing probes the nearest candidate on each side, if it is an improvement.
func (tb *table) probeRing(candidates []descriptor) {
	for s := range ringKinds {
		var best *descriptor
		for i := range candidates {
			d := &candidates[i]
			if tb.nearer(d.at, side(s)) && (best == nil || tb.self.at.span(d.at, side(s)) < tb.self.at.span(best.at, side(s))) && tb.neighbours.available(d.id) {
				best = d
			}
		}
		if best != nil {
			tb.probe(best)
		}
	}
}

// probe asks a peer for those it knows that are nearest to this node.
func (tb *table) probe(d *descriptor) {
	tb.gossip.ask(d, &wire.VitisExchange{RingOnly: true})
}

// agrees reports whether the ring neighbour on one side has this node on the other.
func agrees(n *neighbour, s side) bool { return n.met && n.theirs&ringKinds[1-s] != 0 }

func (tb *table) checkRing() {
	was := tb.settled
	if a, b := tb.ring[ahead], tb.ring[behind]; a != nil && b != nil {
		tb.settled = agrees(a, ahead) && agrees(b, behind)
	} else {
		tb.settled = !tb.client() && (!tb.config.Bootstrapped || tb.neighbours.everMet) && len(tb.neighbours.all) == tb.neighbours.clients
	}
	if tb.ringUnchecked = false; tb.settled && !was {
		tb.paths.retryPathless, tb.outboxes.due = true, true
	}
}

package vitis

import (
	"math"
	"slices"
)

// keepPath gives a gateway or a relay its next hop. It keeps the one it has for
// as long as that is any good, since each change is felt all along the path.
func (p *Protocol) keepPath(t *topic) {
	if !p.needsPath(t) {
		t.parent, t.bridged = nil, false
		return
	}
	if !p.leadsCloser(t) {
		t.parent, t.bridged = p.nextHop(t)
	}
	p.extend(t, t.parent)
}

// extend leads the topic on to a neighbour, which may be nil. What others ask
// for may fill only half of a link: past its limit the neighbour would end it.
func (p *Protocol) extend(t *topic, n *neighbour) {
	switch {
	case n == nil:
	case t.interest != nil || len(n.edges) < maxEdges/2:
		t.addEdge(n)
	default:
		p.neighbours.crowded = true
	}
}

// retryCrowded looks again at the paths that found no room.
func (p *Protocol) retryCrowded() {
	if !p.neighbours.crowded {
		return
	}
	p.neighbours.crowded = false
	for _, t := range p.topics.All() {
		if t.parent != nil && t.edgeTo(t.parent) == nil || t.bridge != nil && t.edgeTo(t.bridge) == nil {
			p.touch(t)
		}
	}
}

func (p *Protocol) leadsCloser(t *topic) bool {
	n := t.parent
	switch {
	case n == nil || n.gone:
		return false
	case t.bridged:
		return t.gateway && n.offered.has(t.id)
	}
	own := p.distance(t.id)
	return t.id.distance(n.at) < own || n.reachOf(t.id) < own
}

func (p *Protocol) needsPath(t *topic) bool {
	if t.interest != nil {
		return t.gateway && p.formation.phase == formed
	}
	return p.config.relays() && (t.anchor != 0 || t.asked(asksRelay))
}

// rerouteViaNewcomers looks again at the paths that a new neighbour may shorten.
func (p *Protocol) rerouteViaNewcomers() {
	var newcomers []*neighbour
	for _, n := range p.neighbours.all {
		if n.newcomer && n.routes() {
			n.newcomer, newcomers = false, append(newcomers, n)
		}
	}
	if len(newcomers) == 0 {
		return
	}
	for id, t := range p.topics.All() {
		if t.parent != nil && slices.ContainsFunc(newcomers, func(n *neighbour) bool {
			return id.distance(n.at) < id.distance(t.parent.at) || n.reachOf(id) < p.distance(id)
		}) {
			p.reroute(t)
		}
	}
}

// reroute moves a path to a better neighbour, if there now is one.
func (p *Protocol) reroute(t *topic) {
	if t.parent.reachOf(t.id) < p.distance(t.id) && !t.bridged {
		return // No path has fewer relays.
	}
	if n, bridged := p.nextHop(t); n != t.parent || bridged != t.bridged {
		t.parent, t.bridged = n, bridged
		p.touch(t)
	}
}

// nextHop returns the neighbour that leads closer to the topic through the
// fewest relays: a subscriber, else a bridge to one, else the closest. It is
// nil at the rendezvous.
func (p *Protocol) nextHop(t *topic) (next *neighbour, bridged bool) {
	own := p.distance(t.id)
	if n := p.closestSubscriber(t, own); n != nil {
		return n, false
	}
	if t.gateway {
		if n := p.findBridge(t); n != nil {
			return n, true
		}
	}
	return p.closest(t.id, own), false
}

// distance is the node's own from a topic. For a client any server is closer.
func (p *Protocol) distance(t topicID) uint64 {
	if p.client() {
		return math.MaxUint64
	}
	return t.distance(p.self.at)
}

// closest returns the neighbour closest to the topic, if it is within a distance.
func (p *Protocol) closest(t topicID, within uint64) (best *neighbour) {
	for _, n := range p.neighbours.all {
		if d := t.distance(n.at); d < within && n.routes() {
			best, within = n, d
		}
	}
	return best
}

// closestSubscriber returns the neighbour with the best reach, if that is within
// a distance.
func (p *Protocol) closestSubscriber(t *topic, within uint64) (best *neighbour) {
	if !p.config.clusters() {
		return nil
	}
	for _, n := range p.neighbours.all {
		if d := n.reachOf(t.id); d < within && n.routes() {
			best, within = n, d
		}
	}
	return best
}

// checkConnected notices when the topic's events first have a way to get here.
func (p *Protocol) checkConnected(t *topic) {
	if !t.connected {
		t.connected = !p.config.relays() || p.isRendezvous(t) && p.table.settled
		for _, e := range t.edges {
			t.connected = t.connected || e.heard.is(connected) && (e.mate || e.n == t.parent || e.n == t.bridge)
		}
	}
	if t.connected && t.interest != nil {
		t.interest.confirm()
	}
}

func (p *Protocol) isRendezvous(t *topic) bool {
	return !p.client() && t.parent == nil && p.needsPath(t)
}

// touchPathless has the node look again wherever it knew of no closer peer.
func (p *Protocol) touchPathless() {
	if !p.neighbours.pathless {
		return
	}
	p.neighbours.pathless = false
	for _, t := range p.topics.All() {
		if t.parent == nil && p.needsPath(t) {
			p.touch(t)
		}
	}
}

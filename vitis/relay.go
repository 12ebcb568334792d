package vitis

import (
	"math"
	"slices"
)

// keepPath gives a gateway or a relay its next hop. It keeps the one it has for
// as long as that is any good, since each change is felt all along the path.
func (ps *paths) keepPath(t *topic) {
	if !ps.needsPath(t) {
		t.parent, t.bridged = nil, false
		return
	}
	if !ps.leadsCloser(t) {
		t.parent, t.bridged = ps.nextHop(t)
	}
	ps.extend(t, t.parent)
}

// extend leads the topic on to a neighbour, which may be nil. What others ask
// for may fill only half of a link: past its limit the neighbour would end it.
func (ps *paths) extend(t *topic, n *neighbour) {
	switch {
	case n == nil:
	case t.interest != nil || len(n.edges) < maxEdges/2 || t.edgeTo(n) != nil:
		t.addEdge(n)
	default:
		ps.linkWasFull = true
		ps.limitHit("a link is full, so some topics' paths end here")
		ps.reportCut(t, nil)
	}
}

// retryFullLinks looks again at the paths that found no room.
func (ps *paths) retryFullLinks() {
	if !ps.linkWasFull {
		return
	}
	ps.linkWasFull = false
	for _, t := range ps.topics.All() {
		if t.parent != nil && t.edgeTo(t.parent) == nil || t.bridge != nil && t.edgeTo(t.bridge) == nil {
			ps.touch(t)
		}
	}
}

func (ps *paths) leadsCloser(t *topic) bool {
	n := t.parent
	switch {
	case n == nil || n.gone:
		return false
	case t.bridged:
		return t.gateway && n.offered.has(t.id)
	}
	own := ps.distance(t.id)
	return t.id.distance(n.at) < own || n.reachOf(t.id) < own
}

func (ps *paths) needsPath(t *topic) bool {
	if t.interest != nil {
		return t.gateway && ps.formation.phase == formed
	}
	return ps.config.relays() && (t.anchor != 0 || t.asked(asksRelay))
}

// rerouteViaNewcomers looks again at the paths that a new neighbour may shorten.
func (ps *paths) rerouteViaNewcomers() {
	var newcomers []*neighbour
	for _, n := range ps.neighbours.all {
		if n.newcomer && n.routes() {
			n.newcomer, newcomers = false, append(newcomers, n)
		}
	}
	if len(newcomers) == 0 {
		return
	}
	for id, t := range ps.topics.All() {
		if t.parent != nil && slices.ContainsFunc(newcomers, func(n *neighbour) bool {
			return id.distance(n.at) < id.distance(t.parent.at) || n.reachOf(id) < ps.distance(id)
		}) {
			ps.reroute(t)
		}
	}
}

// reroute moves a path to a better neighbour, if there now is one.
func (ps *paths) reroute(t *topic) {
	if t.parent.reachOf(t.id) < ps.distance(t.id) && !t.bridged {
		return // No path has fewer relays.
	}
	if n, bridged := ps.nextHop(t); n != t.parent || bridged != t.bridged {
		t.parent, t.bridged = n, bridged
		ps.touch(t)
	}
}

// nextHop returns the neighbour that leads closer to the topic through the
// fewest relays: a subscriber, else a bridge to one, else the closest. It is
// nil at the rendezvous.
func (ps *paths) nextHop(t *topic) (next *neighbour, bridged bool) {
	own := ps.distance(t.id)
	if n := ps.closestSubscriber(t, own); n != nil {
		return n, false
	}
	if t.gateway {
		if n := ps.bridges.find(t); n != nil {
			return n, true
		}
	}
	return ps.closest(t.id, own), false
}

// distance is the node's own from a topic. For a client any server is closer.
func (ps *paths) distance(t topicID) uint64 {
	if ps.client() {
		return math.MaxUint64
	}
	return t.distance(ps.self.at)
}

// closest returns the neighbour closest to the topic, if it is within a distance.
func (ps *paths) closest(t topicID, limit uint64) (best *neighbour) {
	for _, n := range ps.neighbours.all {
		if d := t.distance(n.at); d < limit && n.routes() {
			best, limit = n, d
		}
	}
	return best
}

// closestSubscriber returns the neighbour with the best reach, if that is within
// a distance.
func (ps *paths) closestSubscriber(t *topic, limit uint64) (best *neighbour) {
	if !ps.config.clusters() {
		return nil
	}
	for _, n := range ps.neighbours.all {
		if d := n.reachOf(t.id); d < limit && n.routes() {
			best, limit = n, d
		}
	}
	return best
}

// checkConnected notices when the topic's events first have a way to get here.
func (ps *paths) checkConnected(t *topic) {
	if !t.connected {
		t.connected = !ps.config.relays() || ps.isRendezvous(t) && ps.table.settled
		for _, e := range t.edges {
			t.connected = t.connected || e.heard.is(connected) && (e.inCluster || e.n == t.parent || e.n == t.bridge)
		}
	}
	if t.connected && t.interest != nil {
		t.interest.confirm()
	}
}

func (ps *paths) isRendezvous(t *topic) bool {
	return !ps.client() && t.parent == nil && ps.needsPath(t)
}

// touchPathless has the node look again wherever it knew of no closer peer.
func (ps *paths) touchPathless() {
	if !ps.retryPathless {
		return
	}
	ps.retryPathless = false
	for _, t := range ps.topics.All() {
		if t.parent == nil && ps.needsPath(t) {
			ps.touch(t)
		}
	}
}

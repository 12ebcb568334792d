package vitis

import (
	"math"
	"slices"
)

// bridges offers and finds bridges. A bridge is a path of one relay: a gateway's
// neighbour has another neighbour that subscribes and has a better reach. That
// subscriber has its own way to the rendezvous, so the gateway needs no long path.
type bridges struct {
	*Protocol
	offersStale bool // the offers are to be worked out again in the next sync
}

// find returns a neighbour that offers a bridge. One that carries the
// topic already is free, and else the present one saves a change.
func (br *bridges) find(t *topic) (best *neighbour) {
	for _, e := range t.edges {
		if e.inCluster && e.n.offered.has(t.id) {
			return e.n
		}
	}
	if n := t.parent; t.bridged && !n.gone && n.offered.has(t.id) {
		return n
	}
	// Gateways that share neighbours then agree on one.
	limit := uint64(math.MaxUint64)
	for _, n := range br.neighbours.all {
		if d := t.id.distance(n.at); d < limit && n.routes() && n.offered.has(t.id) {
			best, limit = n, d
		}
	}
	return best
}

func (br *bridges) takeOffers(n *neighbour, offers topicSet) {
	n.offered = offers
	for _, e := range n.edges {
		if t := e.topic; t.parent == n && t.bridged {
			br.paths.touch(t)
		}
	}
	for _, id := range offers {
		if t := br.paths.topics.Get(topicID(id)); t != nil && t.gateway && t.parent != nil && !t.bridged {
			br.paths.reroute(t)
		}
	}
}

// keep links the neighbours that ask for a bridge to the closest
// subscriber, and withdraws at once an offer that no longer holds.
func (br *bridges) keep(t *topic) {
	if t.bridge = nil; !t.asked(asksBridge) {
		return
	}
	t.bridge = br.paths.closestSubscriber(t, math.MaxUint64)
	for _, e := range t.edges {
		n := e.n
		if !e.heard.is(asksBridge) || t.bridge != nil && t.bridge.reachOf(t.id) < t.id.distance(n.at) {
			continue
		}
		if i, found := slices.BinarySearch(n.offers, uint32(t.id)); found {
			br.offer(n, slices.Concat(n.offers[:i], n.offers[i+1:]))
		}
	}
	br.paths.extend(t, t.bridge)
}

func (br *bridges) offer(n *neighbour, offers topicSet) {
	if !slices.Equal(n.offers, offers) {
		n.offers, n.newOffers = offers, true
		br.profiles.schedule(n)
	}
}

// updateOffers finds, for each neighbour, the topics that it is a gateway of and
// that another neighbour has a better reach for.
func (br *bridges) updateOffers() {
	if !br.offersStale {
		return
	}
	if br.offersStale = false; br.config.Design != Vitis || br.client() {
		return
	}
	repeated := br.repeatedTopics()
	nearest := map[uint32]uint64{}
	candidates := make([]topicSet, len(br.neighbours.all))
	for i, n := range br.neighbours.all {
		if !n.routes() {
			continue
		}
		for j, id := range n.topics {
			if !repeated.has(id) {
				continue
			}
			d := n.reachAt(j)
			if d == topicID(id).distance(n.at) {
				candidates[i] = append(candidates[i], id)
			}
			if least, ok := nearest[id]; !ok || d < least {
				nearest[id] = d
			}
		}
	}
	for i, n := range br.neighbours.all {
		br.offer(n, slices.DeleteFunc(candidates[i], func(id uint32) bool { return nearest[id] == topicID(id).distance(n.at) }))
	}
}

// bitmap is a set of topics that may hold a few more than were added.
type bitmap [1024]uint64

func (b *bitmap) has(id uint32) bool { return b[id/64%uint32(len(b))]&(1<<(id%64)) != 0 }
func (b *bitmap) add(id uint32)      { b[id/64%uint32(len(b))] |= 1 << (id % 64) }

// repeatedTopics returns the topics that more than one neighbour has.
func (br *bridges) repeatedTopics() (twice bitmap) {
	var once bitmap
	for _, n := range br.neighbours.all {
		for _, id := range n.topics {
			if once.has(id) {
				twice.add(id)
			}
			once.add(id)
		}
	}
	return twice
}

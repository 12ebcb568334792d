package vitis

import (
	"bytes"
	"math"
	"slices"
)

// A subscriber's reach for a topic is the distance of its gateway, which is as
// close as events get through it without a relay. All its neighbours are told,
// in one byte a topic. A reach that has gone stale can cut a cluster off until
// the next heartbeat, which delays events and loses none.

// reachBounds are the distances that the bytes stand for: 2 to the power of a
// quarter of each, nearly, in integers so that all peers agree.
var reachBounds = func() (bounds [256]uint64) {
	for i := range bounds {
		bounds[i] = [...]uint64{16, 19, 23, 27}[i%4] << 59 >> (63 - i/4)
	}
	return bounds
}()

const noReach = math.MaxUint8

// encodeReach rounds up, so that a peer never seems closer than it is.
func encodeReach(distance uint64) byte {
	i, _ := slices.BinarySearch(reachBounds[:], distance)
	return byte(i)
}

// announceReach tells the neighbours if the node's reach has changed.
func (in *interests) announceReach() {
	if in.config.Design != Vitis {
		return
	}
	reach := make([]byte, len(in.topics))
	for i, t := range in.topics {
		if reach[i] = noReach; t.interest != nil && !t.gateway {
			reach[i] = t.interest.reach
		}
	}
	if bytes.Equal(reach, in.reach) {
		return
	}
	in.reach = reach
	for _, n := range in.neighbours.all {
		if !n.client {
			n.newReach = true
			in.profiles.schedule(n)
		}
	}
}

// takeReach ignores a list that is not for the topics that the node knows of.
func (ps *paths) takeReach(n *neighbour, reach []byte) {
	if n.reach = nil; len(reach) == len(n.topics) {
		n.reach = reach
	}
	n.newcomer, ps.neighbours.changed = ps.formation.phase == formed, true
	for _, e := range n.edges {
		if t := e.topic; t.bridge == n || t.parent == n {
			ps.touch(t)
		}
	}
}

// reachAt is the neighbour's reach for its i-th topic.
func (n *neighbour) reachAt(i int) uint64 {
	own := topicID(n.topics[i]).distance(n.at)
	if len(n.reach) == 0 {
		return own
	}
	return min(own, reachBounds[n.reach[i]])
}

// reachOf is the greatest distance if the neighbour doesn't subscribe.
func (n *neighbour) reachOf(t topicID) uint64 {
	if n.sketch.mayHave(t) {
		if i, found := slices.BinarySearch(n.topics, uint32(t)); found {
			return n.reachAt(i)
		}
	}
	return math.MaxUint64
}

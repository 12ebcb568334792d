package vitis

import (
	"math/bits"
	"slices"
	"time"
)

const (
	// A friend gives way to a peer that is better by margin; or by formingMargin
	// while the table is being formed, when a swap costs no message.
	margin        = 1.3
	formingMargin = 1.02
	// maxSwaps bounds the friends replaced after one exchange.
	maxSwaps = 2
	// Counts of events halve every halfLife. A topic is as good as silent until
	// it has had quietCount of them, so that a stray event moves no link.
	halfLife   = time.Minute
	quietCount = 4
	// A rate is a power of two up to maxRate. Each neighbour that covers a topic
	// halves the worth of another, at most maxDiscount times.
	maxRate     = 24
	maxDiscount = 6
)

// interest is a topic that the node subscribes to.
type interest struct {
	name          string
	subscriptions []*subscription
	count         uint32 // of recent events
	rate          uint8  // the base-2 logarithm of its weight
	reach         byte
}

// interests are the node's topics, in the order of its descriptor.
type interests struct {
	*Protocol
	topics      []*topic
	intersector intersector
	covered     []int16 // by how many neighbours
	rates       []uint8
	reach       []byte  // as announced
	total       float64 // the sum of the weights
	count       int     // of topics, those not yet announced included
	changed     bool
	nextDecay   time.Duration
}

func (in *interests) cover(shared []uint16, by int16) {
	for _, i := range shared {
		in.covered[i] += by
	}
}

// announce brings the node's descriptor up to date. A client, and a
// design without clusters, keep their topics to themselves.
func (in *interests) announce() {
	if !in.changed {
		return
	}
	if in.changed = false; in.client() || !in.config.clusters() {
		return
	}
	var set topicSet
	for id, t := range in.paths.topics.All() {
		if t.interest != nil {
			set = append(set, uint32(id))
		}
	}
	slices.Sort(set)
	for _, n := range in.neighbours.all {
		in.unmatch(n)
	}
	in.topics, in.covered, in.rates = make([]*topic, len(set)), make([]int16, len(set)), make([]uint8, len(set))
	for i, id := range set {
		in.topics[i] = in.paths.topics.Get(topicID(id))
	}
	in.intersector, in.reach = newIntersector(set), nil
	in.weigh()
	for _, n := range in.neighbours.all {
		in.match(n)
	}
	in.profiles.describeSelf(in.self.wire.Contact, set)
	in.gossip.hurry()
}

// match works out the topics that the node shares with a neighbour.
func (in *interests) match(n *neighbour) {
	in.unmatch(n)
	n.shared = in.intersector.appendShared(n.shared, n.topics)
	in.cover(n.shared, 1)
	if !n.routes() {
		return
	}
	for _, i := range n.shared {
		if t := in.topics[i]; t.interest != nil {
			t.addEdge(n).inCluster = true
			in.paths.touch(t)
		}
	}
}

func (in *interests) unmatch(n *neighbour) {
	in.cover(n.shared, -1)
	n.shared = n.shared[:0]
	for _, e := range n.edges {
		if e.inCluster {
			e.inCluster = false
			in.paths.touch(e.topic)
		}
	}
}

// estimateRates weighs each topic by its recent events.
func (in *interests) estimateRates(now time.Duration) {
	decay, rose := now >= in.nextDecay, false
	if decay {
		in.nextDecay = now + halfLife
	}
	for _, t := range in.topics {
		if it := t.interest; it != nil {
			if decay {
				it.count /= 2
			}
			// A rate falls only by two steps or more, or it would swing with each halving.
			if rate := uint8(min(bits.Len32(it.count/quietCount), maxRate)); rate > it.rate {
				it.rate, rose = rate, true
			} else if rate+1 < it.rate || it.count == 0 {
				it.rate = rate
			}
		}
	}
	if in.weigh(); rose {
		in.gossip.hurry()
	}
}

func (in *interests) weigh() {
	in.total = 0
	for i, t := range in.topics {
		if t.interest != nil {
			in.rates[i] = t.interest.rate
		}
		in.total += float64(uint64(1) << in.rates[i])
	}
}

// worth is the base-2 logarithm of what a neighbour with topic i brings, when so
// many others have it too.
func (in *interests) worth(i int, others int16) uint8 {
	if in.config.Design == AsPublished {
		others = 0
	}
	return in.rates[i] + maxDiscount - uint8(min(others, maxDiscount))
}

// utility is the paper's equation 1: the rate of the shared topics over the
// rate of all topics of either peer. Topics that this node doesn't see count as
// quiet. counted is 1 if the peer is among those that cover its topics.
func (in *interests) utility(shared []uint16, topics int, counted int16) float64 {
	var sum uint64
	for _, i := range shared {
		sum += 1 << in.worth(int(i), in.covered[i]-counted)
	}
	return ratio(sum, in.total, topics-len(shared))
}

func ratio(shared uint64, own float64, unshared int) float64 {
	if shared == 0 {
		return 0
	}
	return float64(shared) / (1 << maxDiscount) / (own + float64(unshared))
}

// chooseFriends takes the best candidates while there is room, or a worse
// friend to give way. It reports whether the table changed.
func (tb *table) chooseFriends(candidates []descriptor) (changed bool) {
	_, room := tb.config.slots()
	margin := margin
	if tb.formation.phase == choosing {
		margin = formingMargin
	}
	shared := make([][]uint16, len(candidates))
	for i := range candidates {
		shared[i] = tb.interests.intersector.appendShared(nil, candidates[i].topics)
	}
	for swaps := 0; swaps < maxSwaps; {
		best, gain := -1, 0.0
		for i := range candidates {
			if u := tb.interests.utility(shared[i], len(candidates[i].topics), 0); u > gain && tb.neighbours.available(candidates[i].id) {
				best, gain = i, u
			}
		}
		if best < 0 {
			break
		}
		if len(tb.friends) >= room {
			if swaps++; !tb.dropFriendBelow(gain / margin) {
				break
			}
		}
		if n := tb.neighbours.choose(&candidates[best], friend); n != nil {
			tb.friends, changed = append(tb.friends, n), true
		}
		shared[best] = nil
	}
	return changed
}

// dropFriendBelow drops the worst friend, if its utility is below a bar.
func (tb *table) dropFriendBelow(bar float64) bool {
	worst := -1
	for i, n := range tb.friends {
		if u := tb.interests.utility(n.shared, len(n.topics), 1); u < bar {
			worst, bar = i, u
		}
	}
	if worst >= 0 {
		tb.neighbours.release(tb.friends[worst], friend)
		tb.friends = slices.Delete(tb.friends, worst, worst+1)
	}
	return worst >= 0
}

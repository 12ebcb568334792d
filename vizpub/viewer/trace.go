package viewer

import (
	"cmp"
	"slices"

	"github.com/smartpubsub/smartpubsub/vizpub"
	"github.com/smartpubsub/smartpubsub/vizpub/internal/extsort"
)

// A fate says what became of a copy of an event.
type fate int32

const (
	fateFirst     fate = iota // the first to reach its node
	fateDuplicate             // its node had the event already
	fateLost                  // sent, and never received
)

var fateNames = [...]string{"first", "duplicate", "lost"}

// An eventCopy is one crossing of one link.
type eventCopy struct {
	from, to, hop, interval int32
	fate                    fate
}

// A visit is what an event meant to one node.
type visit struct {
	node int32
	// hop is that of the first copy: 0 at the author, none if none came.
	hop                         int32
	copies                      int32
	owed, delivered, deliveries int32
	// filter is the text of one subscription that the event was owed to.
	filter int32
	// first is the place of the first copy in the trace's copies.
	first int32
}

// A trace is the whole journey of one event.
type trace struct {
	number int32
	copies []eventCopy
	visits []visit
}

// tracer builds traces, and reuses its tables from one to the next.
type tracer struct {
	*survey
	trace
	// places has, for each node, 1 + its place in visits, or 0.
	places []int32
	// pairs counts by sender and receiver while copies are paired, and by node and
	// filter while deliveries are.
	pairs map[[2]int32]int32
}

func newTracer(s *survey) *tracer {
	return &tracer{survey: s, places: make([]int32, len(s.nodes.list)), pairs: map[[2]int32]int32{}}
}

// build returns a trace that is valid until the next call.
func (t *tracer) build(number int32, rows []extsort.Row) *trace {
	for _, v := range t.visits {
		t.places[v.node] = 0
	}
	t.trace = trace{number: number, copies: t.copies[:0], visits: t.visits[:0]}
	e := t.events[number]
	if e.author != none {
		t.at(e.author).hop = 0
	}
	t.addReceived(e, rows)
	t.addLost(rows)
	t.numberHops()
	t.addDeliveries(e, rows)
	return &t.trace
}

func (t *tracer) at(node int32) *visit {
	if t.places[node] == 0 {
		t.visits = append(t.visits, visit{node: node, hop: none, first: none})
		t.places[node] = int32(len(t.visits))
	}
	return &t.visits[t.places[node]-1]
}

// resetPairs drops a map that has grown, which would be slow to clear for
// every small event after it.
func (t *tracer) resetPairs() {
	if len(t.pairs) > 256 {
		t.pairs = map[[2]int32]int32{}
	}
	clear(t.pairs)
}

func (t *tracer) addReceived(e event, rows []extsort.Row) {
	t.resetPairs()
	for _, r := range rows {
		s := stepOf(r)
		if s.kind != int32(vizpub.Received) {
			continue
		}
		t.at(s.other)
		v := t.at(s.node)
		c := eventCopy{from: s.other, to: s.node, hop: s.hops, interval: s.interval, fate: fateDuplicate}
		if v.copies++; v.first == none && s.node != e.author {
			c.fate, v.first = fateFirst, int32(len(t.copies))
		}
		t.copies = append(t.copies, c)
		t.pairs[[2]int32{c.from, c.to}]++
	}
}

// addLost pairs each copy sent with one received, and counts the rest as lost. It
// leaves out copies to a peer that was not recorded, which may well have got them.
func (t *tracer) addLost(rows []extsort.Row) {
	for _, r := range rows {
		s := stepOf(r)
		if s.kind != int32(vizpub.Sent) {
			continue
		}
		if link := [2]int32{s.node, s.other}; t.pairs[link] > 0 {
			t.pairs[link]--
		} else if t.reports[s.other] {
			t.at(s.node)
			t.at(s.other)
			t.copies = append(t.copies, eventCopy{from: s.node, to: s.other, interval: s.interval, fate: fateLost})
		}
	}
}

// numberHops fills in the hop counts that were not reported: a copy has crossed one
// link more than the first copy that its sender got. Where the chain of senders
// breaks off or loops, the count starts again from there.
func (t *tracer) numberHops() {
	var chain []*visit
	for i := range t.visits {
		v := &t.visits[i]
		for chain = chain[:0]; v.hop == none && v.first != none; {
			c := t.copies[v.first]
			if v.hop = c.hop; c.hop == 0 {
				chain, v = append(chain, v), t.at(c.from)
			}
		}
		hop := max(v.hop, 0)
		for _, v := range slices.Backward(chain) {
			hop++
			v.hop = hop
		}
	}
	for i := range t.copies {
		c := &t.copies[i]
		if c.fate == fateFirst {
			c.hop = t.at(c.to).hop
		}
		c.hop = cmp.Or(c.hop, max(t.at(c.from).hop, 0)+1)
	}
}

// addDeliveries settles each owed subscription with at most one delivery, so
// that a repeat or an unwanted event can't make up for a miss elsewhere.
func (t *tracer) addDeliveries(e event, rows []extsort.Row) {
	owed := stepMatched
	if e.stated {
		owed = stepOwed
	}
	t.resetPairs()
	for _, r := range rows {
		if s := stepOf(r); s.kind == owed {
			v := t.at(s.node)
			v.owed, v.filter = v.owed+1, s.other
			t.pairs[[2]int32{s.node, s.other}]++
		}
	}
	for _, r := range rows {
		s := stepOf(r)
		if s.kind != int32(vizpub.Delivered) {
			continue
		}
		v := t.at(s.node)
		v.deliveries++
		// The empty filter, on either side, stands for any.
		pair, open := [2]int32{s.node, s.other}, [2]int32{s.node, 0}
		if t.pairs[pair] <= 0 {
			pair = open
		}
		if v.delivered < v.owed && (t.pairs[pair] > 0 || s.other == 0) {
			t.pairs[pair]--
			v.delivered++
		}
	}
}

func (t *trace) clone() *trace {
	return &trace{t.number, slices.Clone(t.copies), slices.Clone(t.visits)}
}

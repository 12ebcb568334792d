package filtertable

import (
	"cmp"
	"container/heap"
	"slices"

	"github.com/smartpubsub/smartpubsub/predicate"
)

const (
	// allPairsUpTo is the most filters of which every pair is weighed.
	allPairsUpTo = 64
	// neighbours is how many of those next in line a filter is weighed against
	// when there are more.
	neighbours = 3
)

// widen merges the cheapest pairs of filters, and reports whether it found any.
// It goes only part of the way to limit, since a merged filter may cover others
// and spare more merges.
func widen(filters []predicate.Predicate, limit int, s scales) ([]predicate.Predicate, bool) {
	w := widening{scales: s, groups: make([]group, len(filters))}
	for i, filter := range filters {
		w.groups[i] = group{filter: filter, box: s.box(filter), into: i}
	}
	goal := 1
	if len(filters) <= allPairsUpTo {
		w.offerAllPairs()
	} else {
		w.offerNeighbours(filters)
		goal = (len(filters) - limit + 1) / 2
	}
	heap.Init(&w.pairs)
	for w.merges < goal && len(w.pairs) > 0 {
		w.takeCheapest()
	}
	filters = filters[:0]
	for i, g := range w.groups {
		if g.into == i {
			filters = append(filters, g.filter)
		}
	}
	return filters, w.merges > 0
}

type widening struct {
	scales scales
	groups []group
	pairs  pairs
	merges int
}

// A group is a filter and all that were merged into it.
type group struct {
	filter  predicate.Predicate
	box     box
	into    int // the group that took this one in, or its own index
	changed int // the count of merges when it last took one in
}

func (w *widening) weigh(a, b int) (pair, bool) {
	cost, ok := added(w.groups[a].box, w.groups[b].box)
	if len(w.groups) > allPairsUpTo {
		// Two small boxes in line merge into a sliver that adds next to nothing,
		// however far apart. But slivers then merge into stripes across everything.
		cost += apart(w.groups[a].box, w.groups[b].box)
	}
	return pair{cost: cost, a: a, b: b, weighed: w.merges}, ok && a != b
}

func (w *widening) offer(a, b int) {
	if p, ok := w.weigh(a, b); ok {
		w.pairs = append(w.pairs, p)
	}
}

func (w *widening) offerAllPairs() {
	for a := range w.groups {
		for b := range a {
			w.offer(b, a)
		}
	}
}

// offerNeighbours lines up the filters that have a name, for each name. So while
// any two filters can be merged, some pair is on offer.
func (w *widening) offerNeighbours(filters []predicate.Predicate) {
	places := make([]uint64, len(filters))
	for i, g := range w.groups {
		places[i] = g.box.zOrder()
	}
	offered := make(map[[2]int]bool, neighbours*len(filters))
	for _, mentions := range mentionsByName(filters) {
		slices.SortFunc(mentions, func(a, b mention) int {
			if c := compareNames(filters[a.filter], filters[b.filter]); c != 0 {
				return c
			}
			return cmp.Or(cmp.Compare(places[a.filter], places[b.filter]), cmp.Compare(a.filter, b.filter))
		})
		w.offerLine(mentions, offered)
	}
}

func (w *widening) offerLine(line []mention, offered map[[2]int]bool) {
	for i, m := range line {
		for _, next := range line[i+1 : min(i+1+neighbours, len(line))] {
			if key := [2]int{m.filter, next.filter}; !offered[key] {
				offered[key] = true
				w.offer(m.filter, next.filter)
			}
		}
	}
}

func compareNames(p, q predicate.Predicate) int {
	for i := range min(p.Len(), q.Len()) {
		if a, b := p.At(i).Name(), q.At(i).Name(); a != b {
			return cmp.Compare(a, b)
		}
	}
	return cmp.Compare(p.Len(), q.Len())
}

// takeCheapest merges the first pair, or weighs it again if either side has grown.
func (w *widening) takeCheapest() {
	p := w.pairs[0]
	a, b := w.root(p.a), w.root(p.b)
	if max(w.groups[a].changed, w.groups[b].changed) > p.weighed {
		fresh, ok := w.weigh(a, b)
		if !ok {
			heap.Pop(&w.pairs)
			return
		}
		if fresh.cost > p.cost {
			w.pairs[0] = fresh
			heap.Fix(&w.pairs, 0)
			return
		}
	}
	heap.Pop(&w.pairs)
	w.merges++
	merged := predicate.Merge(w.groups[a].filter, w.groups[b].filter)
	w.groups[a] = group{filter: merged, box: w.scales.box(merged), into: a, changed: w.merges}
	w.groups[b].into = a
}

func (w *widening) root(i int) int {
	for w.groups[i].into != i {
		w.groups[i].into = w.groups[w.groups[i].into].into
		i = w.groups[i].into
	}
	return i
}

// A pair is a merge on offer.
type pair struct {
	cost    float64
	a, b    int
	weighed int // the count of merges when cost was worked out
}

// pairs is a heap, cheapest first.
type pairs []pair

func (h pairs) Len() int           { return len(h) }
func (h pairs) Less(i, j int) bool { return h[i].cost < h[j].cost }
func (h pairs) Swap(i, j int)      { h[i], h[j] = h[j], h[i] }
func (h *pairs) Push(p any)        { *h = append(*h, p.(pair)) }

// Pop returns nil, to spare an allocation: callers read the first pair in place.
func (h *pairs) Pop() any {
	*h = (*h)[:len(*h)-1]
	return nil
}

package filtertable

import (
	"cmp"
	"container/heap"
	"slices"

	"github.com/smartpubsub/smartpubsub/predicate"
)

const (
	// allPairsUpTo is the most filters for which every pair is a candidate.
	allPairsUpTo = 64
	// neighbours is how many of the next filters in Z-order each one is paired
	// with when there are more than that.
	neighbours = 3
)

// widen merges the cheapest pairs of filters, and reports whether it found any.
// It goes only part of the way to limit, since a merged filter may cover others
// and spare more merges.
func widen(filters []predicate.Predicate, limit int, s scales) ([]predicate.Predicate, bool) {
	w := widening{scales: s, groups: make([]group, len(filters))}
	for i, filter := range filters {
		w.groups[i] = group{filter: filter, box: s.box(filter), parent: i}
	}
	goal := 1
	if len(filters) <= allPairsUpTo {
		w.addAllPairs()
	} else {
		w.addNeighbours(filters)
		goal = (len(filters) - limit + 1) / 2
	}
	heap.Init(&w.pairs)
	for w.merges < goal && len(w.pairs) > 0 {
		w.mergeCheapest()
	}
	filters = filters[:0]
	for i, g := range w.groups {
		if g.parent == i {
			filters = append(filters, g.filter)
		}
	}
	return filters, w.merges > 0
}

// widening is the state of one call of widen: a union-find forest of filters, and
// a heap of candidate merges.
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
	parent  int // the index of the group that absorbed this one, or its own
	changed int // the count of merges when it last absorbed another
}

// evaluate computes the cost of merging two groups, and reports false if they
// can't be merged.
func (w *widening) evaluate(a, b int) (pair, bool) {
	cost, ok := addedVolume(w.groups[a].box, w.groups[b].box)
	if len(w.groups) > allPairsUpTo {
		// Two small aligned boxes merge into a thin one that adds almost no volume,
		// however far apart they are. Such boxes would later merge into stripes across
		// the whole space, so distance has a cost of its own.
		cost += gapPenalty(w.groups[a].box, w.groups[b].box)
	}
	return pair{cost: cost, a: a, b: b, evaluatedAt: w.merges}, ok && a != b
}

func (w *widening) addPair(a, b int) {
	if p, ok := w.evaluate(a, b); ok {
		w.pairs = append(w.pairs, p)
	}
}

func (w *widening) addAllPairs() {
	for a := range w.groups {
		for b := range a {
			w.addPair(b, a)
		}
	}
}

// addNeighbours sorts the filters that have a name, for each name, and pairs those
// that are close in that order. So while any two filters can be merged, some pair
// is a candidate.
func (w *widening) addNeighbours(filters []predicate.Predicate) {
	zOrders := make([]uint64, len(filters))
	for i, g := range w.groups {
		zOrders[i] = g.box.zOrder()
	}
	seen := make(map[[2]int]bool, neighbours*len(filters))
	for _, refs := range attrsByName(filters) {
		slices.SortFunc(refs, func(a, b attrRef) int {
			if c := compareNames(filters[a.filter], filters[b.filter]); c != 0 {
				return c
			}
			return cmp.Or(cmp.Compare(zOrders[a.filter], zOrders[b.filter]), cmp.Compare(a.filter, b.filter))
		})
		w.addAdjacent(refs, seen)
	}
}

func (w *widening) addAdjacent(sorted []attrRef, seen map[[2]int]bool) {
	for i, m := range sorted {
		for _, next := range sorted[i+1 : min(i+1+neighbours, len(sorted))] {
			if key := [2]int{m.filter, next.filter}; !seen[key] {
				seen[key] = true
				w.addPair(m.filter, next.filter)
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

// mergeCheapest merges the first pair, unless one side has grown and made it
// dearer. Then the pair goes back on the heap at its new cost.
func (w *widening) mergeCheapest() {
	p := w.pairs[0]
	a, b := w.root(p.a), w.root(p.b)
	if max(w.groups[a].changed, w.groups[b].changed) > p.evaluatedAt {
		fresh, ok := w.evaluate(a, b)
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
	w.groups[a] = group{filter: merged, box: w.scales.box(merged), parent: a, changed: w.merges}
	w.groups[b].parent = a
}

// root returns the group that now holds group i.
func (w *widening) root(i int) int {
	for w.groups[i].parent != i {
		w.groups[i].parent = w.groups[w.groups[i].parent].parent
		i = w.groups[i].parent
	}
	return i
}

// A pair is a candidate merge of two groups.
type pair struct {
	cost        float64
	a, b        int
	evaluatedAt int // the count of merges when cost was computed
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

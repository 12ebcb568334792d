package filtertable

import (
	"github.com/google/btree"

	"github.com/smartpubsub/smartpubsub/predicate"
)

// minIntervalSet is the length at which a node's list of filters with no step left
// becomes an intervalSet.
const minIntervalSet = 32

// An intervalSet holds many filters whose ranges fell in one cell of a grid, such as
// price[0,1000] to price[0,2000], like a node of a centred interval tree. All the
// ranges contain that cell's line, so a value can miss them on one side only. The
// order of the bounds on that side then gives just the ranges that hold it.
type intervalSet[O any] struct {
	name             string // the name of the last bounded range, which all the filters share
	byLower, byUpper *btree.BTreeG[endpoint[O]]
}

// An endpoint is one bound of an entry's range.
type endpoint[O any] struct {
	bound predicate.Bound
	entry *entry[O]
}

// newIntervalSet returns nil if the filters have no bounded range, and so are all alike.
func newIntervalSet[O any](list []*entry[O]) *intervalSet[O] {
	filter, name := list[0].filter, ""
	for i := range filter.Len() {
		if a := filter.At(i); shapeOf(a) == boundedShape {
			name = a.Name()
		}
	}
	if name == "" {
		return nil
	}
	less := func(a, b endpoint[O]) bool {
		c := a.bound.Compare(b.bound)
		return c < 0 || c == 0 && a.entry.id < b.entry.id
	}
	s := &intervalSet[O]{name: name, byLower: newTree(less), byUpper: newTree(less)}
	for _, e := range list {
		s.insert(e)
	}
	return s
}

func (s *intervalSet[O]) isEmpty() bool { return s.byLower.Len() == 0 }

func (s *intervalSet[O]) insert(e *entry[O]) {
	a, _ := e.filter.Lookup(s.name)
	s.byLower.ReplaceOrInsert(endpoint[O]{a.Lower(), e})
	s.byUpper.ReplaceOrInsert(endpoint[O]{a.Upper(), e})
}

func (s *intervalSet[O]) remove(e *entry[O]) {
	a, _ := e.filter.Lookup(s.name)
	s.byLower.Delete(endpoint[O]{a.Lower(), e})
	s.byUpper.Delete(endpoint[O]{a.Upper(), e})
}

func (s *intervalSet[O]) search(event *probe, visit func(*entry[O]) bool) bool {
	a, _ := event.lookup(s.name)
	more := true
	if last, _ := s.byLower.Max(); a.Lower().Compare(last.bound) < 0 {
		s.byLower.Ascend(func(e endpoint[O]) bool {
			if e.bound.Compare(a.Lower()) > 0 {
				return false
			}
			more = visit(e.entry)
			return more
		})
		return more
	}
	s.byUpper.Descend(func(e endpoint[O]) bool {
		if e.bound.Compare(a.Upper()) < 0 {
			return false
		}
		more = visit(e.entry)
		return more
	})
	return more
}

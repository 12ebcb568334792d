package filtertable

import (
	"github.com/google/btree"

	"github.com/smartpubsub/smartpubsub/predicate"
)

// crowded is the length at which a list of filters with no step left is sorted.
const crowded = 32

// A crowd holds many filters whose ranges fell in one cell of a grid, such as
// price[0,1000] to price[0,2000]. They all hold that cell's line, so a value can
// miss them on one side only, and one of two orders gives just those it hits.
type crowd[O any] struct {
	name             string // of the last bounded range, the same in every filter
	byLower, byUpper *btree.BTreeG[end[O]]
}

type end[O any] struct {
	bound predicate.Bound
	entry *entry[O]
}

// newCrowd returns nil if the filters have no bounded range, and so are all alike.
func newCrowd[O any](list []*entry[O]) *crowd[O] {
	filter, name := list[0].filter, ""
	for i := range filter.Len() {
		if a := filter.At(i); shapeOf(a) == boundedShape {
			name = a.Name()
		}
	}
	if name == "" {
		return nil
	}
	less := func(a, b end[O]) bool {
		c := a.bound.Compare(b.bound)
		return c < 0 || c == 0 && a.entry.id < b.entry.id
	}
	c := &crowd[O]{name: name, byLower: newTree(less), byUpper: newTree(less)}
	for _, e := range list {
		c.insert(e)
	}
	return c
}

func (c *crowd[O]) isEmpty() bool { return c.byLower.Len() == 0 }

func (c *crowd[O]) insert(e *entry[O]) {
	a, _ := e.filter.Lookup(c.name)
	c.byLower.ReplaceOrInsert(end[O]{a.Lower(), e})
	c.byUpper.ReplaceOrInsert(end[O]{a.Upper(), e})
}

func (c *crowd[O]) remove(e *entry[O]) {
	a, _ := e.filter.Lookup(c.name)
	c.byLower.Delete(end[O]{a.Lower(), e})
	c.byUpper.Delete(end[O]{a.Upper(), e})
}

func (c *crowd[O]) search(event predicate.Predicate, visit func(*entry[O]) bool) bool {
	a, _ := event.Lookup(c.name)
	more := true
	if last, _ := c.byLower.Max(); a.Lower().Compare(last.bound) < 0 {
		c.byLower.Ascend(func(e end[O]) bool {
			if e.bound.Compare(a.Lower()) > 0 {
				return false
			}
			more = visit(e.entry)
			return more
		})
		return more
	}
	c.byUpper.Descend(func(e end[O]) bool {
		if e.bound.Compare(a.Upper()) < 0 {
			return false
		}
		more = visit(e.entry)
		return more
	})
	return more
}

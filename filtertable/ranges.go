package filtertable

import (
	"encoding/binary"
	"math"
	"slices"

	"github.com/google/btree"

	"github.com/smartpubsub/smartpubsub/predicate"
)

// degree gives B-tree nodes of 15 to 31 items: a few cache lines to search or shift.
const degree = 16

// newTree makes a B-tree without the free list of 32 nodes that btree.NewG gives each tree.
func newTree[T any](less btree.LessFunc[T]) *btree.BTreeG[T] {
	return btree.NewWithFreeListG(degree, less, btree.NewFreeListG[T](0))
}

// ranges holds the children of one branch, with a B-tree for each class of range.
//
// No single order finds the ranges that hold a value. But if the ranges are of
// similar width, those that hold it all start just below it.
// So a bounded range is filed on a grid, at the first line that it holds. The
// grid's spacing is the power of 4 that is at most the range's width and over a
// quarter of it. A search then looks at five lines of each grid.
//
// Texts have no width. A range of them is filed under the prefix that its two ends
// share, and a search looks at one prefix of each length.
type ranges[O any] struct {
	classes []class[O]
}

// A class holds ranges that can share one order: those with the same classKey.
type class[O any] struct {
	classKey
	cells *btree.BTreeG[cell[O]]
}

type classKey struct {
	shape   shape
	kind    kind
	shift   uint8 // as in step
	spacing int16 // log2 of the grid's spacing, for boundedShape; for texts, the prefix's length
}

// spacingsPerRange bounds a range's width, in spacings of its grid.
const spacingsPerRange = 4

// A cell is an item of a class's B-tree, and leads to the filters filed there.
type cell[O any] struct {
	line  int64           // for a bounded range, or a bound with its low bits shifted out
	bound predicate.Bound // otherwise
	child *node[O]
}

func (r *ranges[O]) isEmpty() bool { return len(r.classes) == 0 }

// A kind is what an attribute's values are. Those of different kinds never match.
type kind uint8

const (
	numbers kind = iota
	times
	texts
)

func kindOf(a predicate.Attribute) kind {
	if _, ok := a.Lower().Time(); ok {
		return times
	}
	if _, ok := a.Lower().Text(); ok {
		return texts
	}
	return numbers
}

// prefixLine numbers the cell of a prefix. Two that share a number cost only near misses.
func prefixLine(prefix string) int64 {
	const fnvPrime = 1099511628211
	line := int64(len(prefix))
	for i := range len(prefix) {
		line = (line ^ int64(prefix[i])) * fnvPrime
	}
	return line
}

func sharedPrefix(a predicate.Attribute) string {
	lower, _ := a.Lower().Text()
	upper, _ := a.Upper().Text()
	n := 0
	for n < min(len(lower), len(upper)) && lower[n] == upper[n] {
		n++
	}
	return lower[:n]
}

// position maps a bound to a float, keeping their order though perhaps not every
// difference. Numbers are halved so that no width overflows.
func position(b predicate.Bound) float64 {
	if f, ok := b.Number(); ok {
		return f / 2
	}
	if text, ok := b.Text(); ok {
		var first [8]byte
		copy(first[:], text)
		return float64(binary.BigEndian.Uint64(first[:]))
	}
	t, _ := b.Time()
	return float64(t.Unix()) + float64(t.Nanosecond())/1e9
}

// firstLine returns the number of the first grid line at or above x.
func firstLine(x float64, spacing int16) float64 { return math.Ceil(math.Ldexp(x, -int(spacing))) }

// cellOf returns the cell of one bound, for any class but a grid.
func cellOf[O any](b predicate.Bound, shift uint8) cell[O] {
	if shift == 0 {
		return cell[O]{bound: b}
	}
	x := position(b)
	bits := int64(math.Float64bits(math.Abs(x))) // these sort as the floats do
	if x < 0 {
		bits = -bits
	}
	return cell[O]{line: bits >> shift}
}

// locate returns the class and the cell in which a range is filed.
func locate[O any](a step) (classKey, cell[O]) {
	key := classKey{shape: shapeOf(a.Attribute), kind: kindOf(a.Attribute), shift: a.shift}
	switch key.shape {
	case boundedShape:
		if key.kind == texts {
			prefix := sharedPrefix(a.Attribute)
			key.spacing = int16(len(prefix))
			return key, cell[O]{line: prefixLine(prefix)}
		}
		lower := position(a.Lower())
		// The grid is never finer than the floats near the range, so that the number
		// of its line fits an int64.
		width := max(position(a.Upper())-lower, math.Abs(lower)*0x1p-52, math.SmallestNonzeroFloat64)
		key.spacing = int16(math.Ilogb(width) &^ 1)
		return key, cell[O]{line: int64(firstLine(lower, key.spacing))}
	case upToShape:
		return key, cellOf[O](a.Upper(), a.shift)
	}
	return key, cellOf[O](a.Lower(), a.shift)
}

func (r *ranges[O]) find(key classKey) int {
	return slices.IndexFunc(r.classes, func(c class[O]) bool { return c.classKey == key })
}

// child returns the node for ranges like a, making it if need be.
func (r *ranges[O]) child(a step) *node[O] {
	key, c := locate[O](a)
	i := r.find(key)
	if i < 0 {
		less := func(a, b cell[O]) bool { return a.bound.Compare(b.bound) < 0 }
		if key.shape == boundedShape || key.shift > 0 {
			less = func(a, b cell[O]) bool { return a.line < b.line }
		}
		i = len(r.classes)
		r.classes = append(r.classes, class[O]{key, newTree(less)})
	}
	if old, ok := r.classes[i].cells.Get(c); ok {
		return old.child
	}
	c.child = &node[O]{}
	r.classes[i].cells.ReplaceOrInsert(c)
	return c.child
}

// prune deletes the node for ranges like a.
func (r *ranges[O]) prune(a step) {
	key, c := locate[O](a)
	i := r.find(key)
	if r.classes[i].cells.Delete(c); r.classes[i].cells.Len() == 0 {
		r.classes = swapRemove(r.classes, i)
	}
}

// search goes down to the children whose ranges may hold a, the event's attribute.
func (r *ranges[O]) search(a predicate.Attribute, event *probe, visit func(*entry[O]) bool) bool {
	more := true
	descend := func(c cell[O]) bool {
		more = c.child.search(event, visit)
		return more
	}
	kind, x := kindOf(a), position(a.Lower())
	for _, class := range r.classes {
		if class.kind != kind {
			continue
		}
		switch class.shape {
		case valueShape:
			if c, ok := class.cells.Get(cell[O]{bound: a.Lower()}); ok {
				descend(c)
			}
		case fromShape:
			class.cells.DescendLessOrEqual(cellOf[O](a.Lower(), class.shift), descend)
		case upToShape:
			class.cells.AscendGreaterOrEqual(cellOf[O](a.Upper(), class.shift), descend)
		default:
			if text, ok := a.Lower().Text(); ok {
				if c, ok := class.cells.Get(cell[O]{line: prefixLine(text[:min(len(text), int(class.spacing))])}); ok {
					descend(c)
				}
			} else if line := firstLine(x, class.spacing); math.Abs(line) < 1<<60 {
				class.cells.AscendRange(cell[O]{line: int64(line) - spacingsPerRange}, cell[O]{line: int64(line) + 1}, descend)
			}
		}
		if !more {
			return false
		}
	}
	return true
}

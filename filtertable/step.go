package filtertable

import "github.com/smartpubsub/smartpubsub/predicate"

// A shape is the form of an attribute. Each has its own way into the index.
type shape uint8

// Shapes that tell filters apart most cheaply come first.
const (
	topicShape   shape = iota // x: by name alone
	valueShape                // x=1: looked up
	boundedShape              // x[1,2]: in a cell of a grid that suits its width
	fromShape                 // x>=1: in order of lower bound
	upToShape                 // x<=1: in order of upper bound
)

func shapeOf(a predicate.Attribute) shape {
	switch {
	case a.IsTopic():
		return topicShape
	case a.IsValue():
		return valueShape
	case a.Upper().IsUnbounded():
		return fromShape
	case a.Lower().IsUnbounded():
		return upToShape
	}
	return boundedShape
}

// A step is what a filter is filed under at one depth of the index.
type step struct {
	predicate.Attribute
	shift uint8 // how many low bits of a one-ended range's bound to ignore
}

// shifts lists the rounds in which a filter's one-ended ranges are indexed, if it
// has several. Half of all filters may pass x>=a, so indexing x exactly and then y
// would visit half the table. Alternating between them at growing precision makes
// a quadtree. The first round sees a float's exponent, each later one three more
// bits, and the last the exact bound.
var shifts = [...]uint8{52, 49, 46, 43, 40, 37, 34, 31, 0}

// stepAt returns the filter's step at a depth, or false if it has none left.
// Attributes come in order of shape, then of name.
func stepAt(filter predicate.Predicate, depth int) (step, bool) {
	var shapes [predicate.MaxAttributes]shape
	oneEnded := 0
	for i := range filter.Len() {
		if shapes[i] = shapeOf(filter.At(i)); shapes[i] >= fromShape {
			oneEnded++
		}
	}
	var shift uint8
	if first := filter.Len() - oneEnded; oneEnded > 1 && depth >= first {
		round := (depth - first) / oneEnded
		if round >= len(shifts) {
			return step{}, false
		}
		shift, depth = shifts[round], depth-round*oneEnded
	}
	for s := topicShape; s <= upToShape; s++ {
		for i := range filter.Len() {
			if shapes[i] != s {
				continue
			}
			if depth == 0 {
				return step{filter.At(i), shift}, true
			}
			depth--
		}
	}
	return step{}, false
}

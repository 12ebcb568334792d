package filtertable

import (
	"slices"

	"github.com/smartpubsub/smartpubsub/predicate"
)

// A node knows nothing of the events to come, so widening is judged on a model:
// an event has each name with the same small chance, and its values are spread
// evenly over the interval that the filters span, and as far again on each side.
// A filter's volume is the share of such events that it matches.
const (
	// nameProbability is small enough that losing a name costs more than any gap.
	nameProbability = 1.0 / 8
	// axisLength is those three intervals, and room for the widest valueWidth.
	axisLength = 4
)

// An axis is the numbers, the times or the texts of one name.
type axis struct {
	name string
	kind kind
}

// A scale maps the bounds that were seen on an axis to 0..1.
type scale struct {
	from, length float64
	valueWidth   float64 // the width given to a single value, so that its volume is not zero
	// texts are those seen, in order. The distance of two is the difference of their ranks.
	texts []string
}

type scales map[axis]scale

func newScales(filters []predicate.Predicate) scales {
	var axes []axis
	seen := map[axis][]predicate.Bound{}
	for _, filter := range filters {
		for i := range filter.Len() {
			a := filter.At(i)
			for _, b := range [...]predicate.Bound{a.Lower(), a.Upper()} {
				if b.IsUnbounded() {
					continue
				}
				on := axis{a.Name(), kindOf(a)}
				if seen[on] == nil {
					axes = append(axes, on)
				}
				seen[on] = append(seen[on], b)
			}
		}
	}
	s := make(scales, len(axes))
	for _, on := range axes {
		s[on] = newScale(seen[on])
	}
	return s
}

func newScale(bounds []predicate.Bound) (s scale) {
	for _, b := range bounds {
		if text, ok := b.Text(); ok {
			s.texts = append(s.texts, text)
		}
	}
	slices.Sort(s.texts)
	s.texts = slices.Compact(s.texts)
	xs := make([]float64, len(bounds))
	for i, b := range bounds {
		xs[i] = s.position(b)
	}
	slices.Sort(xs)
	xs = slices.Compact(xs)
	s.from, s.length, s.valueWidth = xs[0], xs[len(xs)-1]-xs[0], 1/float64(len(xs))
	return s
}

func (s scale) position(b predicate.Bound) float64 {
	if text, ok := b.Text(); ok {
		rank, _ := slices.BinarySearch(s.texts, text)
		return float64(rank)
	}
	return position(b)
}

func (s scale) normalise(b predicate.Bound, ifUnbounded float64) float64 {
	switch {
	case b.IsUnbounded():
		return ifUnbounded
	case s.length == 0:
		return 0
	}
	return (s.position(b) - s.from) / s.length
}

// A box is a filter in the model: a side for each attribute, sorted by name.
type box []side

type side struct {
	axis
	isTopic, isField         bool
	lower, upper, valueWidth float64
}

func (s scales) box(filter predicate.Predicate) box {
	b := make(box, filter.Len())
	for i := range b {
		a := filter.At(i)
		b[i] = side{axis: axis{a.Name(), kindOf(a)}, isTopic: a.IsTopic(), isField: a.IsField()}
		if !a.IsTopic() {
			sc := s[b[i].axis]
			b[i].lower, b[i].upper, b[i].valueWidth = sc.normalise(a.Lower(), -1), sc.normalise(a.Upper(), 2), sc.valueWidth
		}
	}
	return b
}

// share returns the fraction of events that pass this side.
func (s side) share() float64 {
	switch {
	case s.isTopic:
		return nameProbability
	case s.upper < s.lower:
		return 0
	}
	return (s.upper - s.lower + s.valueWidth) * (nameProbability / axisLength)
}

// shares returns the share of the smallest side that holds s and t, and the share
// that they have in common.
func (s side) shares(t side) (hull, common float64) {
	switch {
	case s.isTopic || t.isTopic:
		return nameProbability, min(s.share(), t.share())
	case s.kind != t.kind, s.kind == texts && !s.isField && s.lower != t.lower:
		return nameProbability, 0
	}
	outer := side{lower: min(s.lower, t.lower), upper: max(s.upper, t.upper), valueWidth: s.valueWidth}
	inner := side{lower: max(s.lower, t.lower), upper: min(s.upper, t.upper), valueWidth: s.valueWidth}
	return outer.share(), inner.share()
}

func (b box) volume() float64 {
	v := 1.0
	for _, s := range b {
		v *= s.share()
	}
	return v
}

// addedVolume returns the volume that the merge of p and q has and neither of them
// has, or false if they share no name of an attribute, by which to route it.
func addedVolume(p, q box) (float64, bool) {
	merged, both, shared := 1.0, 1.0, false
	for i, j := 0, 0; i < len(p) || j < len(q); {
		switch {
		case i < len(p) && j < len(q) && p[i].name == q[j].name:
			hull, common := p[i].shares(q[j])
			merged, both, shared = merged*hull, both*common, shared || !p[i].isField
			i, j = i+1, j+1
		case j == len(q) || i < len(p) && p[i].name < q[j].name:
			both *= p[i].share()
			i++
		default:
			both *= q[j].share()
			j++
		}
	}
	return merged - p.volume() - q.volume() + both, shared
}

// gapPenalty returns the volume of a square whose side is the widest gap between p
// and q. It is on the scale of addedVolume, and 0 for boxes that overlap.
func gapPenalty(p, q box) float64 {
	unit, gap := 1.0, 0.0
	for _, s := range p {
		i := slices.IndexFunc(q, func(t side) bool { return t.name == s.name })
		switch {
		case i < 0:
		case s.isTopic || q[i].isTopic || s.kind != q[i].kind:
			unit *= nameProbability
		default:
			unit *= nameProbability / axisLength
			gap = max(gap, s.lower-q[i].upper, q[i].lower-s.upper)
		}
	}
	return unit * gap * gap
}

// zOrder interleaves the bits of the box's centre, so that boxes which are near
// each other on every axis mostly get near numbers.
func (b box) zOrder() uint64 {
	centres := make([]uint64, 0, predicate.MaxAttributes)
	for _, s := range b {
		if !s.isTopic {
			centre := (max(s.lower, 0) + min(s.upper, 1)) / 2
			centres = append(centres, uint64(centre*(1<<62))<<1)
		}
	}
	var z uint64
	for bit := 0; bit < 64 && len(centres) > 0; bit++ {
		c := &centres[bit%len(centres)]
		z, *c = z<<1|*c>>63, *c<<1
	}
	return z
}

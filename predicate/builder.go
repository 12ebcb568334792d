package predicate

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"time"
)

// A Builder puts a predicate together from names and values, which it takes
// literally. Each method returns a new Builder, so one can be the start of many
// predicates. The first mistake is kept for Build to return.
type Builder struct {
	attrs  []Attribute // sorted by name
	topics []string    // in the order given
	err    error
}

// Of starts a predicate with any number of topics.
func Of(topics ...string) Builder {
	var b Builder
	for _, name := range topics {
		b = b.Topic(name)
	}
	return b
}

// Topic adds a bare name.
func (b Builder) Topic(name string) Builder {
	return b.with(name, func(_ *parser, name string) (Attribute, error) { return topic(name), nil })
}

// Text adds a name with a text, which is compared byte for byte.
func (b Builder) Text(name, text string) Builder {
	return b.with(name, func(p *parser, name string) (Attribute, error) {
		if err := (&parser{text: text}).checkText(); err != nil {
			return Attribute{}, err
		}
		return p.textAttribute(0, name, text)
	})
}

// Number adds a name with a number, which must be finite.
func (b Builder) Number(name string, value float64) Builder {
	return b.with(name, func(p *parser, name string) (Attribute, error) {
		if math.IsNaN(value) || math.IsInf(value, 0) {
			return Attribute{}, p.errorf(0, "%v is not a value that can be compared: leave the attribute out", value)
		}
		return valueAt(name, beforeNumber(value)), nil
	})
}

// Between adds a name with a range of numbers that includes both ends. An infinite
// end leaves that side open.
func (b Builder) Between(name string, least, most float64) Builder {
	return b.with(name, func(p *parser, name string) (Attribute, error) {
		a := Attribute{name: name}
		_, a.lower = ordered(minNumber, beforeNumber(least))
		a.upper, _ = ordered(maxNumber, beforeNumber(most).justAfter())
		if math.IsNaN(least) || math.IsNaN(most) || !a.lower.less(a.upper) {
			return Attribute{}, p.errorf(0, "empty range: nothing lies from %v to %v", least, most)
		}
		return a, nil
	})
}

// Time adds a name with an instant of the years 0000 to 9999.
func (b Builder) Time(name string, at time.Time) Builder {
	return b.with(name, func(p *parser, name string) (Attribute, error) {
		before := beforeTime(at)
		if before.less(minTime) || !before.less(maxTime) {
			return Attribute{}, p.errorf(0, "%v is outside the years 0000 to 9999", at)
		}
		return valueAt(name, before), nil
	})
}

// Build returns the predicate, or the first mistake. If that is in a name or a
// value, the error wraps a [*SyntaxError].
func (b Builder) Build() (Predicate, error) {
	switch {
	case b.err != nil:
		return Predicate{}, fmt.Errorf("building a predicate: %w", b.err)
	case len(b.attrs) == 0:
		return Predicate{}, errors.New("building a predicate: it needs at least one attribute")
	}
	return assemble(b.attrs, firstStillTopic(b.attrs, b.topics), ""), nil
}

// with adds the attribute that build makes of the normalised name.
func (b Builder) with(name string, build func(p *parser, name string) (Attribute, error)) Builder {
	if b.err != nil {
		return b
	}
	p := &parser{text: name}
	var a Attribute
	if b.err = p.checkText(); b.err == nil {
		name, b.err = p.normalName(0, name)
	}
	if b.err == nil {
		a, b.err = build(p, name)
	}
	if b.err == nil {
		b.attrs, b.err = p.conjoin(slices.Clone(b.attrs), a, 0)
	}
	if b.err == nil && a.IsTopic() {
		b.topics = append(slices.Clip(b.topics), name)
	}
	return b
}

package predicate

import (
	"errors"
	"fmt"
)

// Matches reports whether the event has every attribute of the subscription p,
// each inside p's range. It does not allocate.
func (p Predicate) Matches(event Predicate) bool {
	rest := event.attrs
	for i := range p.attrs {
		want := &p.attrs[i]
		for len(rest) > 0 && rest[0].name != want.name {
			rest = rest[1:]
		}
		if len(rest) == 0 || !want.contains(&rest[0]) {
			return false
		}
		rest = rest[1:]
	}
	return !p.IsZero()
}

// Mismatch returns nil if the event matches the subscription p. Otherwise the
// error names the first attribute that fails, and says why.
func (p Predicate) Mismatch(event Predicate) error {
	if p.IsZero() {
		return errors.New("the subscription is empty, so it matches nothing")
	}
	for _, want := range p.attrs {
		name := topic(want.name)
		i, ok := search(event.attrs, want.name)
		if !ok {
			return fmt.Errorf("%s: the event has no such attribute", name)
		}
		switch got := event.attrs[i]; {
		case want.contains(&got):
		case got.IsTopic():
			return fmt.Errorf("%s: the event has it as a bare topic, and %s needs a value", name, want)
		case got.lower.kind != want.lower.kind:
			return fmt.Errorf("%s: the event's %s is a %s, and %s needs a %s",
				name, got, got.lower.kind.noun(), want, want.lower.kind.noun())
		case got.lower.kind == textual:
			return fmt.Errorf("%s: the event has %s, and not %s", name, got, want)
		case got.lower.less(want.upper) && want.lower.less(got.upper):
			return fmt.Errorf("%s: the event's %s lies only partly inside %s", name, got, want)
		default:
			return fmt.Errorf("%s: the event's %s lies outside %s", name, got, want)
		}
	}
	return nil
}

// Covers reports whether p matches every event that q matches. It is false if
// either is zero.
func (p Predicate) Covers(q Predicate) bool {
	// The widest event that q matches is q itself.
	return p.Matches(q)
}

// Merge returns the tightest single predicate that covers both p and q: the
// names that they share, each with the smallest range that holds both of
// theirs. Values of two kinds merge into a topic, and so do two texts. The result
// is zero if they share no name, since no predicate then covers both.
func Merge(p, q Predicate) Predicate {
	switch {
	case p.Covers(q):
		return p
	case q.Covers(p):
		return q
	}
	attrs := make([]Attribute, 0, min(p.Len(), q.Len()))
	for _, a := range p.attrs {
		if i, ok := search(q.attrs, a.name); ok {
			attrs = append(attrs, hull(a, q.attrs[i]))
		}
	}
	if len(attrs) == 0 {
		return Predicate{}
	}
	return assemble(attrs, firstTopicOf(attrs), "")
}

// hull returns the smallest attribute that contains a and b, which share a name.
func hull(a, b Attribute) Attribute {
	// Only an expression can say that a text lies in a range.
	if a.lower.kind != b.lower.kind || a.lower.kind == textual && a != b && !a.IsField() {
		return topic(a.name)
	}
	a.lower, _ = ordered(a.lower, b.lower)
	_, a.upper = ordered(a.upper, b.upper)
	return a
}

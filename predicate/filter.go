package predicate

import (
	"slices"
	"strings"
)

// A Filter is what a subscription asks of an event: attributes, which choose the
// trees that it joins, and an expression, which narrows within them. A part that is
// zero asks nothing.
type Filter struct {
	Attributes Predicate
	Where      Where
}

// Matches reports whether an event passes both parts. The payload is read only if
// the attributes match and there is an expression.
func (f Filter) Matches(attributes Predicate, payload *Payload) bool {
	return f.admits(attributes) && f.Where.Matches(payload)
}

// MayMatch is Matches with the bound of [Where.MayMatch].
func (f Filter) MayMatch(attributes Predicate, payload *Payload) bool {
	return f.admits(attributes) && f.Where.MayMatch(payload)
}

func (f Filter) admits(attributes Predicate) bool {
	return f.Attributes.IsZero() || f.Attributes.Matches(attributes)
}

// Equal reports whether f and g have the same canonical texts.
func (f Filter) Equal(g Filter) bool {
	return f.Attributes.Equal(g.Attributes) && f.Where.text == g.Where.text
}

// Covers reports whether f plainly matches every event that g matches. It does not
// try to prove that one expression implies another.
func (f Filter) Covers(g Filter) bool {
	return f.admits(g.Attributes) && (f.Where.IsZero() || f.Where.text == g.Where.text)
}

// String returns the two canonical texts, for people to read.
func (f Filter) String() string {
	if f.Where.IsZero() {
		return f.Attributes.text
	}
	return strings.TrimPrefix(f.Attributes.text+" WHERE ", " ") + f.Where.text
}

// Conditions returns the filter as an index can hold it: from 1 to 64 predicates, of
// which every matching event satisfies at least one. Each has the filter's
// attributes, and some that stand for conditions on the payload: see
// [Attribute.IsField]. Together they may match more than the filter, and never less.
//
// They can be compared and merged as any predicates can, but their text does not
// parse: [FilterOf] turns one back into a filter.
func (f Filter) Conditions() []Predicate {
	if f.Where.IsZero() {
		return []Predicate{f.Attributes}
	}
	// Each predicate repeats the attributes, so many attributes leave room for few.
	const roomForAttributes = 8 << 10
	terms := f.Where.root.terms(true).within(max(1, roomForAttributes/(len(f.Attributes.text)+1)))
	if len(terms) == 0 {
		return []Predicate{f.Attributes} // Nothing matches, so any will do.
	}
	conditions := make([]Predicate, len(terms))
	for i, t := range terms {
		attrs := slices.Concat(f.Attributes.attrs, t[:min(len(t), MaxAttributes-f.Attributes.Len())])
		conditions[i] = assemble(attrs, "", "")
	}
	return conditions
}

// FilterOf returns the filter that matches what one of [Filter.Conditions], or a
// merger of them, stands for.
func FilterOf(conditions Predicate) Filter {
	split := slices.IndexFunc(conditions.attrs, Attribute.IsField)
	if split < 0 {
		return Filter{Attributes: conditions}
	}
	var tests []string
	for _, a := range conditions.attrs[split:] {
		tests = a.appendTests(tests)
	}
	attrs := slices.Clone(conditions.attrs[:split])
	where, _ := ParseWhere(strings.Join(tests, " AND ")) // to fail would only widen the filter
	return Filter{assemble(attrs, firstTopicOf(attrs), ""), where}
}

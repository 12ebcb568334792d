package predicate

import (
	"slices"
	"strings"
)

// A payload's fields stand beside an event's attributes under names that start with
// a mark. A mark is not UTF-8, so no real name has one, and it sorts after them all.
const (
	// fieldMark precedes a path. The attribute is the field's number or text, or a
	// topic for a field that is only known not to be null.
	fieldMark = "\xff."
	// factMark precedes a whole test that is true, such as paid = true or 'red' IN tags.
	// The attribute is a topic.
	factMark   = "\xff="
	markLength = len(fieldMark)
)

// IsField reports whether a is about the payload. Only [Filter.Conditions] and
// [Payload.Fields] give such attributes.
func (a Attribute) IsField() bool { return a.name != "" && a.name[0] == fieldMark[0] }

func booleanFact(field string, value scalar) string { return factMark + field + " = " + value.String() }
func elementFact(field string, value scalar) string {
	return factMark + value.String() + " IN " + field
}

// Fields returns what is true of the payload, as attributes for the predicates of
// [Filter.Conditions] to match. They are sorted by name, and must not be changed.
func (p *Payload) Fields() []Attribute {
	if !p.hasFields && p.Err() == nil {
		p.hasFields = true
		p.attributes = p.root.appendMembers(slices.Grow(p.attributes, len(p.root.members)), fieldMark)
		slices.SortFunc(p.attributes, func(a, b Attribute) int { return strings.Compare(a.name, b.name) })
	}
	return p.attributes
}

// appendMembers leaves out names over MaxNameLength, as conditions do. Otherwise one
// long key above many short ones would take quadratic room.
func (f *field) appendMembers(attrs []Attribute, prefix string) []Attribute {
	addFact := func(name string) {
		if len(name) <= MaxNameLength {
			attrs = append(attrs, topic(name))
		}
	}
	for i := range f.members {
		member := &f.members[i]
		name, value := prefix+quoteField(member.name), member.scalar()
		if len(name) > MaxNameLength || value.typ == jsonNull {
			continue
		}
		if bound, ok := value.bound(); ok {
			attrs = append(attrs, valueAt(name, bound))
			continue
		}
		switch attrs = append(attrs, topic(name)); value.typ {
		case jsonBool:
			addFact(booleanFact(name[markLength:], *value))
		case jsonArray:
			for _, element := range member.elements().elements {
				addFact(elementFact(name[markLength:], element))
			}
		case jsonObject:
			attrs = member.appendMembers(attrs, name+".")
		}
	}
	return attrs
}

// bound returns the place just before a number or a text.
func (s *scalar) bound() (Bound, bool) {
	if s.typ == jsonText {
		return beforeText(s.text), true
	}
	return beforeNumber(s.nearest), s.typ == jsonNumber
}

func literalAt(b Bound) string {
	if text, ok := b.Text(); ok {
		return textScalar(text).String()
	}
	return string(appendValue(nil, b))
}

// appendTests writes an attribute that IsField as the tests of an expression.
func (a Attribute) appendTests(tests []string) []string {
	name := a.name[markLength:]
	switch {
	case strings.HasPrefix(a.name, factMark):
		return append(tests, name)
	case a.IsValue():
		return append(tests, name+" = "+literalAt(a.lower))
	case a.lower.IsUnbounded() && a.upper.IsUnbounded():
		return append(tests, name+" IS NOT NULL")
	}
	if !a.lower.IsUnbounded() {
		tests = append(tests, name+string(appendEither(nil, !a.lower.IsAfter(), " >= ", " > "))+literalAt(a.lower))
	}
	if !a.upper.IsUnbounded() {
		tests = append(tests, name+string(appendEither(nil, a.upper.IsAfter(), " <= ", " < "))+literalAt(a.upper))
	}
	return tests
}

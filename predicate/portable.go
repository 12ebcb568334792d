package predicate

import (
	"slices"
	"strings"
	"unicode/utf8"
)

// spaceDigits are the digits, in base 4, in which Portable writes text values.
const spaceDigits = " \t\n\r"

// HasText reports whether any attribute of p has a text value.
func (p Predicate) HasText() bool {
	for i := range p.attrs {
		if p.attrs[i].lower.kind == textual {
			return true
		}
	}
	return false
}

// Portable returns p as it travels between peers. Without a text value, that is
// the canonical text.
//
// The first release knows no text values, and drops a whole message over one
// predicate that it can't parse. An event is signed, so nobody can translate it on
// the way. So a text attribute is written as its bare name, and the values follow
// as white space, which that release skips. It then stores, routes and matches the
// event correctly for every filter that it can express.
func (p Predicate) Portable() string {
	if !p.HasText() {
		return p.text
	}
	attrs := slices.Clone(p.attrs)
	var values []byte // for each: the attribute's index, the text's length, and the text
	for i, a := range attrs {
		if text, ok := a.lower.Text(); ok {
			values = append(append(values, byte(i), byte(len(text))), text...)
			attrs[i] = topic(a.name)
		}
	}
	out := appendAttributes(nil, attrs)
	for _, c := range values {
		out = append(out, spaceDigits[c>>6], spaceDigits[c>>4&3], spaceDigits[c>>2&3], spaceDigits[c&3])
	}
	return string(out)
}

// ParsePortable reverses [Predicate.Portable]. White space that spells no values is
// ignored, so that peers of all versions accept the same texts.
func ParsePortable(text string) (Predicate, error) {
	p, err := Parse(text)
	spaces := text[len(strings.TrimRight(text, spaceDigits)):]
	if err != nil || spaces == "" || len(spaces)%4 != 0 {
		return p, err
	}
	values := make([]byte, len(spaces)/4)
	for i := range len(spaces) {
		values[i/4] = values[i/4]<<2 | byte(strings.IndexByte(spaceDigits, spaces[i]))
	}
	attrs := slices.Clone(p.attrs)
	for len(values) > 0 {
		if len(values) < 2 || int(values[0]) >= len(attrs) || int(values[1]) > len(values)-2 {
			return p, nil
		}
		a, value := &attrs[values[0]], values[2:2+int(values[1])]
		if !a.IsTopic() || !utf8.Valid(value) || len(a.name)+len(value) > MaxNameLength {
			return p, nil
		}
		*a, values = valueAt(a.name, beforeText(string(value))), values[2+len(value):]
	}
	return assemble(attrs, firstTopicOf(attrs), ""), nil
}

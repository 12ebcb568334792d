package predicate

import (
	"slices"
	"strings"
	"time"
)

const (
	// MaxAttributes is the most names that one predicate may have.
	MaxAttributes = 32
	// MaxNameLength is the most bytes in a name, once it is normalised, together
	// with its text value if it has one.
	MaxNameLength = 256
	// MaxLength is the most bytes that Parse reads. The canonical text of every
	// predicate fits, even if each byte of each name needs an escape.
	MaxLength = 36 << 10
)

// A Predicate describes an event, or the events that a subscription wants. It is
// immutable and safe to share. The zero Predicate has no attribute; it matches
// nothing and nothing matches it.
type Predicate struct {
	text  string      // canonical
	attrs []Attribute // sorted by name, each name once
	first int         // 1 + the index in attrs of the first topic written, or 0
}

// Topic returns the predicate of one topic. The name is taken literally, so it
// needs no quotes, and is normalised as Parse would. The error, for a name that
// is blank, too long or not UTF-8, is a [*SyntaxError].
func Topic(name string) (Predicate, error) {
	p := parser{text: name}
	if err := p.checkText(); err != nil {
		return Predicate{}, err
	}
	name, err := p.normalName(0, name)
	if err != nil {
		return Predicate{}, err
	}
	return assemble([]Attribute{topic(name)}, name, name), nil
}

// assemble makes a Predicate, and takes ownership of attrs, which are sorted. It
// shares the memory of written if that is canonical already, as all text from
// other peers is.
func assemble(attrs []Attribute, firstTopic, written string) Predicate {
	var buf [256]byte
	text := appendAttributes(buf[:0], attrs)
	p := Predicate{text: written, attrs: attrs}
	if string(text) != written {
		p.text = string(text)
	}
	if i, ok := search(attrs, firstTopic); ok {
		p.first = i + 1
	}
	return p
}

// search returns the index of a name in the sorted attrs, or where it would go.
func search(attrs []Attribute, name string) (int, bool) {
	for i := range attrs {
		if c := strings.Compare(attrs[i].name, name); c >= 0 {
			return i, c == 0
		}
	}
	return len(attrs), false
}

// String returns the canonical text, which parses back to an equal predicate
// and holds no control character. It is empty for the zero Predicate.
func (p Predicate) String() string { return p.text }

// IsZero reports whether p is the zero Predicate.
func (p Predicate) IsZero() bool { return len(p.attrs) == 0 }

// Equal reports whether p and q mean the same, however they were written.
func (p Predicate) Equal(q Predicate) bool { return p.text == q.text }

// Len returns the number of attributes.
func (p Predicate) Len() int { return len(p.attrs) }

// At returns attribute i in canonical order, which is by name. Like indexing a
// slice, it panics unless 0 <= i < Len().
func (p Predicate) At(i int) Attribute { return p.attrs[i] }

// Lookup returns the attribute of that name, in any letter case or normal form.
func (p Predicate) Lookup(name string) (Attribute, bool) {
	i, ok := search(p.attrs, name)
	if !ok {
		if i, ok = search(p.attrs, normalise(name)); !ok {
			return Attribute{}, false
		}
	}
	return p.attrs[i], true
}

// Has reports whether p has an attribute of that name, with or without a value.
func (p Predicate) Has(name string) bool {
	_, ok := p.Lookup(name)
	return ok
}

// Number returns the named attribute's value, or false unless that is one number.
func (p Predicate) Number(name string) (float64, bool) { return p.valueOf(name).Number() }

// Text returns the named attribute's value, or false unless that is a text.
func (p Predicate) Text(name string) (string, bool) { return p.valueOf(name).Text() }

// Time returns the named attribute's value in UTC, or false unless that is one
// instant or one date. A date gives the start of its day.
func (p Predicate) Time(name string) (time.Time, bool) { return p.valueOf(name).Time() }

// valueOf returns a bound of no kind if the attribute is absent, a topic or a range.
func (p Predicate) valueOf(name string) Bound {
	if a, ok := p.Lookup(name); ok && (a.IsValue() || a.isDate()) {
		return a.lower
	}
	return Bound{}
}

// FirstTopic returns the normalised name of the topic that was written first,
// or false if p has no topic. The written order is no part of Equal or String,
// so it does not survive a trip through the canonical text.
func (p Predicate) FirstTopic() (string, bool) {
	if p.first == 0 {
		return "", false
	}
	return p.attrs[p.first-1].name, true
}

// MarshalText returns the canonical text. For the zero Predicate that is empty,
// which UnmarshalText refuses: tag an optional JSON field with omitzero.
func (p Predicate) MarshalText() ([]byte, error) { return []byte(p.text), nil }

// UnmarshalText parses text into p, and leaves p as it was on an error.
func (p *Predicate) UnmarshalText(text []byte) error {
	q, err := Parse(string(text))
	if err == nil {
		*p = q
	}
	return err
}

// firstTopicOf returns the name of the first topic in attrs, or "".
func firstTopicOf(attrs []Attribute) string {
	if i := slices.IndexFunc(attrs, Attribute.IsTopic); i >= 0 {
		return attrs[i].name
	}
	return ""
}

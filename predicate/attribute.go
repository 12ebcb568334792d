package predicate

import (
	"cmp"
	"math"
	"time"
)

// An Attribute is one condition of a predicate: a name, and the interval between
// two bounds. A value is the interval from just before it to just after it, and
// a topic is the interval that contains all others.
type Attribute struct {
	name         string
	lower, upper Bound // lower < upper, and of one kind unless this is a topic
}

func topic(name string) Attribute {
	return Attribute{name: name, lower: Bound{kind: belowAll}, upper: Bound{kind: aboveAll}}
}

// Name returns the normalised name, without quotes.
func (a Attribute) Name() string { return a.name }

// IsTopic reports whether a is a bare name, with no value or range.
func (a Attribute) IsTopic() bool { return a.lower.kind == belowAll }

// IsValue reports whether a is a single number, instant or text. A date is not:
// it is the range of its whole day.
func (a Attribute) IsValue() bool { return !a.IsTopic() && a.lower.justAfter() == a.upper }

// Lower returns the bound where a starts.
func (a Attribute) Lower() Bound { return a.lower }

// Upper returns the bound where a ends.
func (a Attribute) Upper() Bound { return a.upper }

// Covers reports whether b has a's name and lies inside a.
func (a Attribute) Covers(b Attribute) bool { return a.name == b.name && a.contains(&b) }

// contains reports whether b's interval lies inside a's, whatever their names.
func (a *Attribute) contains(b *Attribute) bool {
	return !b.lower.less(a.lower) && !a.upper.less(b.upper)
}

// String returns the canonical text of a alone.
func (a Attribute) String() string {
	if a.name == "" {
		return ""
	}
	return string(appendAttributes(nil, []Attribute{a}))
}

// A Bound is a place just before or just after a number, a time or a text, so that
// open and closed ends compare like any others: x>=1 starts just before 1, and x>1
// just after it. A range with no end stops at an infinity, or at the edge of
// the years 0000 to 9999. Bounds are comparable with ==.
type Bound struct {
	major int64  // a number's bits, arranged to sort as it does; or Unix seconds
	minor uint32 // nanoseconds, shifted left; the low bit means "just after"
	kind  kind
	text  string // if the kind is textual
}

// Kinds are in the order of their bounds. A topic runs from belowAll to
// aboveAll, so one comparison of bounds serves topics and all values alike.
type kind uint8

const (
	belowAll kind = iota
	number
	instant
	textual
	aboveAll
)

const secondsPerDay = 24 * 60 * 60

var (
	minNumber = beforeNumber(math.Inf(-1)).justAfter()
	maxNumber = beforeNumber(math.Inf(1))
	minTime   = beforeTime(time.Date(0, 1, 1, 0, 0, 0, 0, time.UTC))
	maxTime   = beforeTime(time.Date(10000, 1, 1, 0, 0, 0, 0, time.UTC))
	minText   = beforeText("")
	maxText   = Bound{kind: textual, major: 1}
)

// extremes returns the bounds of the range that holds every value of the kind.
func (k kind) extremes() (lower, upper Bound) {
	switch k {
	case instant:
		return minTime, maxTime
	case textual:
		return minText, maxText
	}
	return minNumber, maxNumber
}

func (k kind) noun() string {
	switch k {
	case instant:
		return "time"
	case textual:
		return "text"
	}
	return "number"
}

func beforeNumber(f float64) Bound {
	major := int64(math.Float64bits(math.Abs(f)))
	if f < 0 {
		major = -major
	}
	return Bound{kind: number, major: major}
}

func beforeTime(t time.Time) Bound {
	return Bound{kind: instant, major: t.Unix(), minor: uint32(t.Nanosecond()) << 1}
}

func beforeText(s string) Bound { return Bound{kind: textual, text: s} }

func (b Bound) justAfter() Bound {
	b.minor |= 1
	return b
}

// Number returns the number that b lies just before or after. It reports false
// if b is not a bound of numbers.
func (b Bound) Number() (float64, bool) {
	switch {
	case b.kind != number:
		return 0, false
	case b.major < 0:
		return -math.Float64frombits(uint64(-b.major)), true
	}
	return math.Float64frombits(uint64(b.major)), true
}

// Time returns the time that b lies just before or after, in UTC. It reports false
// if b is not a bound of times.
func (b Bound) Time() (time.Time, bool) {
	if b.kind != instant {
		return time.Time{}, false
	}
	return time.Unix(b.major, int64(b.minor>>1)).UTC(), true
}

// Text returns the text that b lies just before or after. It reports false if b
// is not a bound of texts.
func (b Bound) Text() (string, bool) { return b.text, b.kind == textual }

// IsAfter reports whether b is just after its value, as an open lower
// end and a closed upper end are, rather than just before it.
func (b Bound) IsAfter() bool { return b.minor&1 == 1 }

// IsUnbounded reports whether b is the missing end of a range or of a topic.
func (b Bound) IsUnbounded() bool {
	lower, upper := b.kind.extremes()
	return b == lower || b == upper || b.kind == belowAll || b.kind == aboveAll
}

// Compare returns -1, 0 or 1 as b lies before, at or after c. All numbers lie
// before all times, and those before all texts. A topic's bounds lie outside them.
func (b Bound) Compare(c Bound) int {
	switch {
	case b.kind != c.kind:
		return cmp.Compare(b.kind, c.kind)
	case b.major != c.major:
		return cmp.Compare(b.major, c.major)
	case b.kind == textual && b.text != c.text:
		return cmp.Compare(b.text, c.text)
	}
	return cmp.Compare(b.minor, c.minor)
}

func (b Bound) less(c Bound) bool {
	if b.kind != c.kind {
		return b.kind < c.kind
	}
	if b.kind == textual {
		return b.Compare(c) < 0
	}
	return b.major < c.major || b.major == c.major && b.minor < c.minor
}

func ordered(b, c Bound) (earlier, later Bound) {
	if c.less(b) {
		return c, b
	}
	return b, c
}

package predicate

import (
	"math"
	"strconv"
	"time"
	"unicode/utf8"
)

// appendAttributes writes the canonical text. Events are signed over it, so a
// change here is a change of the wire format.
func appendAttributes(b []byte, attrs []Attribute) []byte {
	for i := range attrs {
		a := &attrs[i]
		if i > 0 {
			b = append(b, '/')
		}
		// After a value, a name of one or two digits could read as part of a date.
		datelike := i > 0 && !attrs[i-1].IsTopic() && len(a.name) <= 2 && digits(a.name) == len(a.name)
		if a.IsField() {
			b = appendQuoted(append(b, a.name[:markLength]...), a.name[markLength:])
		} else if datelike || needsQuotes(a.name) || !a.IsTopic() && endsLikeOperator(a.name) {
			b = appendQuoted(b, a.name)
		} else {
			b = append(b, a.name...)
		}
		if !a.IsTopic() {
			b = appendCondition(b, a)
		}
	}
	return b
}

func appendQuoted(b []byte, name string) []byte {
	b = append(b, '"')
	for _, r := range name {
		switch {
		case r == '"' || r == '\\':
			b = append(b, '\\', byte(r))
		case !isInvisible(r):
			b = utf8.AppendRune(b, r)
		case r < utf8.RuneSelf:
			b = appendHex(append(b, `\x`...), r, 2)
		case r <= 0xffff:
			b = appendHex(append(b, `\u`...), r, 4)
		default:
			b = appendHex(append(b, `\U`...), r, 8)
		}
	}
	return append(b, '"')
}

func appendHex(b []byte, r rune, width int) []byte {
	for i := width - 1; i >= 0; i-- {
		b = append(b, "0123456789abcdef"[r>>(4*i)&15])
	}
	return b
}

func appendCondition(b []byte, a *Attribute) []byte {
	if a.IsValue() {
		return appendValue(append(b, '='), a.lower)
	}
	lowerClosed := !a.lower.IsAfter()
	upperClosed := a.upper.IsAfter() || a.upper.isMidnight()
	switch {
	case a.isDate():
		return appendLower(append(b, '='), a.lower)
	case a.lower == minNumber && a.upper == maxNumber:
		return append(b, "(-inf,inf)"...)
	case a.upper.IsUnbounded():
		return appendLower(appendEither(b, lowerClosed, ">=", ">"), a.lower)
	case a.lower.IsUnbounded():
		return appendUpper(appendEither(b, upperClosed, "<=", "<"), a.upper)
	}
	b = appendLower(appendEither(b, lowerClosed, "[", "("), a.lower)
	return appendEither(appendUpper(append(b, ','), a.upper), upperClosed, "]", ")")
}

func appendEither(b []byte, closed bool, ifClosed, ifOpen string) []byte {
	if closed {
		return append(b, ifClosed...)
	}
	return append(b, ifOpen...)
}

func (a *Attribute) isDate() bool {
	return a.lower.isMidnight() && a.upper.isMidnight() && a.upper.major-a.lower.major == secondsPerDay
}

// isMidnight reports whether b lies between two days, and so is written as a date.
func (b Bound) isMidnight() bool {
	return b.kind == instant && b.minor == 0 && b.major%secondsPerDay == 0
}

func appendLower(b []byte, lower Bound) []byte {
	if t, _ := lower.Time(); lower.isMidnight() {
		return t.AppendFormat(b, time.DateOnly)
	}
	return appendValue(b, lower)
}

func appendUpper(b []byte, upper Bound) []byte {
	if t, _ := upper.Time(); upper.isMidnight() {
		return t.Add(-24*time.Hour).AppendFormat(b, time.DateOnly)
	}
	return appendValue(b, upper)
}

func appendValue(b []byte, v Bound) []byte {
	f, ok := v.Number()
	switch size := math.Abs(f); {
	case v.kind == textual:
		return appendQuoted(b, v.text)
	case !ok:
		t, _ := v.Time()
		return t.AppendFormat(b, time.RFC3339Nano)
	case size < maxExact && f == math.Trunc(f):
		return strconv.AppendInt(b, int64(f), 10)
	case size < 1e-6 || size >= 1e21:
		return strconv.AppendFloat(b, f, 'e', -1, 64)
	case size >= maxExact:
		// Write every digit, since the shortest form padded with zeros is another integer.
		return strconv.AppendFloat(b, f, 'f', 0, 64)
	}
	return strconv.AppendFloat(b, f, 'f', -1, 64)
}

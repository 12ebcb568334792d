package predicate

import (
	"math"
	"strconv"
	"strings"
)

// A value is the interval that one written number, time or date stands for.
type value struct{ start, end Bound }

func point(before Bound) value { return value{before, before.justAfter()} }

func (v value) isInfinite() bool { return v.start == v.end }

func (v value) asLower(closed bool) Bound {
	if closed {
		return v.start
	}
	return v.end
}

func (v value) asUpper(closed bool) Bound {
	if closed {
		return v.end
	}
	return v.start
}

func (p *parser) value(t token) (value, error) {
	if n, ok := smallInteger(t.text); ok {
		return point(beforeNumber(n)), nil
	}
	unsigned := trimSign(t.text)
	switch {
	case t.text == "":
		return value{}, p.errorf(t.offset, "a number or a time is missing; for a range with no end use < or >")
	case t.text[0] == '"':
		return value{}, p.errorf(t.offset, `a text can't be the end of a range: it only follows =, as in status="paid"`)
	case isDecimal(unsigned):
		return p.number(t)
	case hasPattern(t.text, datePattern):
		return p.dateOrTime(t)
	case isInfinity(unsigned) && t.text[0] == '-':
		return value{minNumber, minNumber}, nil
	case isInfinity(unsigned):
		return value{maxNumber, maxNumber}, nil
	case strings.EqualFold(unsigned, "nan"):
		return value{}, p.errorf(t.offset, "NaN is not a number that can be compared: leave the attribute out")
	case strings.Contains(unsigned, ",") && strings.Trim(unsigned, "0123456789,.eE+-") == "":
		return value{}, p.errorf(t.offset+strings.IndexByte(t.text, ','),
			"comma in %s: write a decimal comma as a point, and leave out thousands separators", excerpt(t.text))
	case looksLikeDate(t.text):
		return value{}, p.ambiguousDate(t)
	}
	return value{}, p.errorf(t.offset,
		`%s is not a number, a date or a time; put text in double quotes, as in country="PT", or use a topic, as in country:pt`, excerpt(t.text))
}

func (p *parser) quotedValue(name string) (Attribute, error) {
	start := p.pos
	text, err := p.quoted()
	if err != nil {
		return Attribute{}, err
	}
	return p.textAttribute(start, name, text)
}

// textAttribute counts the text towards the limit of the name, so that every
// predicate still fits in MaxLength.
func (p *parser) textAttribute(offset int, name, text string) (Attribute, error) {
	if n := len(name) + len(text); n > MaxNameLength {
		return Attribute{}, p.errorf(offset, "the name and its text have %d bytes, and the limit is %d: put long text in the payload", n, MaxNameLength)
	}
	return valueAt(name, beforeText(text)), nil
}

func valueAt(name string, before Bound) Attribute {
	return Attribute{name: name, lower: before, upper: before.justAfter()}
}

func isDigit(c byte) bool { return '0' <= c && c <= '9' }

// digits returns how many digits s starts with.
func digits(s string) int {
	n := 0
	for n < len(s) && isDigit(s[n]) {
		n++
	}
	return n
}

func trimSign(s string) string {
	if s != "" && (s[0] == '+' || s[0] == '-') {
		return s[1:]
	}
	return s
}

func isInfinity(s string) bool {
	return strings.EqualFold(s, "inf") || strings.EqualFold(s, "infinity") || s == "∞"
}

// smallInteger is the fast path: a float64 holds every integer of 15 digits.
func smallInteger(s string) (float64, bool) {
	unsigned := trimSign(s)
	if unsigned == "" || len(unsigned) > 15 {
		return 0, false
	}
	var n int64
	for i := range len(unsigned) {
		if !isDigit(unsigned[i]) {
			return 0, false
		}
		n = n*10 + int64(unsigned[i]-'0')
	}
	if s[0] == '-' {
		n = -n
	}
	return float64(n), true
}

// isDecimal is stricter than strconv, which also reads hexadecimal and "1_000".
func isDecimal(s string) bool {
	n := digits(s)
	s = s[n:]
	if fraction, ok := strings.CutPrefix(s, "."); ok {
		n += digits(fraction)
		s = fraction[digits(fraction):]
	}
	if n == 0 || s == "" {
		return n > 0
	}
	exponent := trimSign(s[1:])
	return (s[0] == 'e' || s[0] == 'E') && exponent != "" && digits(exponent) == len(exponent)
}

// maxExact is the size from which a float64 no longer holds every integer.
const maxExact = 1 << 53

// maxNumberLength leaves room for every digit of the largest float64. Beyond
// 800 digits strconv drops some, and can misplace the point.
const maxNumberLength = 400

func (p *parser) number(t token) (value, error) {
	if len(t.text) > maxNumberLength {
		return value{}, p.errorf(t.offset, "the number has %d characters, and the limit is %d", len(t.text), maxNumberLength)
	}
	f, err := strconv.ParseFloat(t.text, 64)
	switch {
	case err != nil:
		return value{}, p.errorf(t.offset, "%s is too large for a float64: use a larger unit", excerpt(t.text))
	case f == 0 && significand(t.text) != "":
		return value{}, p.errorf(t.offset, "%s is too small for a float64, which would round it to 0: use a smaller unit", excerpt(t.text))
	case math.Abs(f) >= maxExact && !isLossless(t.text, f):
		return value{}, p.errorf(t.offset,
			"a float64 would round the integer %s: write an identifier as a topic, as in id:123, and a time in RFC 3339", excerpt(t.text))
	}
	return point(beforeNumber(f)), nil
}

// isLossless reports whether text is exactly the integer f or, like 1e300, the
// shortest way to write f with an exponent, which no other number shares.
func isLossless(text string, f float64) bool {
	written := significand(text)
	return written == significand(strconv.FormatFloat(f, 'f', 0, 64)) ||
		strings.ContainsAny(text, "eE") && written == significand(strconv.FormatFloat(f, 'e', -1, 64))
}

// significand returns a decimal's digits from the first to the last that isn't 0.
func significand(decimal string) string {
	if e := strings.IndexAny(decimal, "eE"); e >= 0 {
		decimal = decimal[:e]
	}
	return strings.Trim(strings.Replace(trimSign(decimal), ".", "", 1), "0")
}

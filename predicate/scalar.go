package predicate

import (
	"cmp"
	"math"
	"math/big"
	"strconv"
	"strings"
)

// jsonType is the type of a literal, or of a payload's field.
type jsonType uint8

const (
	jsonNull jsonType = iota // also a field that is missing
	jsonBool
	jsonNumber
	jsonText
	jsonArray
	jsonObject
	// jsonOverlong is a number with too many digits to read. It compares with nothing.
	jsonOverlong
)

func (t jsonType) noun() string {
	return [...]string{"null", "a boolean", "a number", "a text", "an array", "an object", "a number with too many digits"}[t]
}

// A scalar is a literal, or the value of a field. Of an array or an object it has
// only the type. Equal values are ==.
type scalar struct {
	text string
	// A number is nearest + rest. rest is what a float64 loses of a 64-bit integer,
	// so that ordering by the two in turn is exact. A boolean is 0 or 1.
	nearest float64
	rest    int16
	typ     jsonType
}

func boolScalar(b bool) scalar {
	if b {
		return scalar{typ: jsonBool, nearest: 1}
	}
	return scalar{typ: jsonBool}
}

func textScalar(s string) scalar { return scalar{typ: jsonText, text: s} }

// numberScalar reads a decimal number. It reports false if that is beyond a float64,
// and then gives the largest of its sign.
func numberScalar(decimal string) (s scalar, fits bool) {
	if len(decimal) > maxNumberLength {
		return scalar{typ: jsonOverlong}, false
	}
	f, err := strconv.ParseFloat(decimal, 64)
	s = scalar{typ: jsonNumber, nearest: max(-math.MaxFloat64, min(f, math.MaxFloat64))}
	if size := math.Abs(f); size >= maxExact {
		if n, err := strconv.ParseUint(trimSign(decimal), 10, 64); err == nil {
			// The float is even, and may be 1<<64, which wraps to the right difference.
			if s.rest = int16(n - uint64(size/2)*2); f < 0 {
				s.rest = -s.rest
			}
		}
	}
	return s, err == nil
}

// compare orders two values of one type. It reports false for any others, and for
// values that have no order.
func (s *scalar) compare(t *scalar) (order int, known bool) {
	switch {
	case s.typ != t.typ:
		return 0, false
	case s.typ == jsonText:
		return strings.Compare(s.text, t.text), true
	}
	return cmp.Or(cmp.Compare(s.nearest, t.nearest), cmp.Compare(s.rest, t.rest)), s.typ == jsonNumber || s.typ == jsonBool
}

// String returns s as a literal that reads back the same.
func (s scalar) String() string {
	switch s.typ {
	case jsonNull:
		return "NULL"
	case jsonBool:
		return strconv.FormatBool(s.nearest == 1)
	case jsonText:
		return "'" + strings.ReplaceAll(s.text, "'", "''") + "'"
	case jsonNumber:
		if s.rest == 0 {
			return string(appendValue(nil, beforeNumber(s.nearest)))
		}
		n, _ := big.NewFloat(s.nearest).Int(nil)
		return n.Add(n, big.NewInt(int64(s.rest))).String()
	}
	return s.typ.noun()
}

package predicate

import (
	"slices"
	"strings"
)

const (
	// MaxWhereLength is the most bytes in an expression, with its arguments in place.
	MaxWhereLength = 16 << 10
	// MaxWhereLiterals is the most literals and arguments in an expression.
	MaxWhereLiterals = 1024
	// MaxWhereDepth is the most levels of parentheses and NOT, and of a nested field.
	MaxWhereDepth = 32
)

// A Where is an expression about a payload that is a JSON object, written as SQL's
// WHERE is:
//
//	total > 100 AND customer.country IN ('PT', 'ES') AND 'gift' NOT IN tags
//
// Logic has three values. A comparison with null, with a missing field or with a
// value of another type is unknown, and only true matches.
//
// A Where is immutable and safe to share. The zero Where is no expression, and
// every payload passes it.
type Where struct {
	text string
	root *expression
}

// IsZero reports whether w is no expression.
func (w Where) IsZero() bool { return w.root == nil }

// String returns the canonical text, with the arguments as literals. It parses back
// to the same expression, and is empty for the zero Where. If the canonical
// spacing would take it over MaxWhereLength, it is the text as written.
func (w Where) String() string { return w.text }

// MarshalText returns the text of String.
func (w Where) MarshalText() ([]byte, error) { return []byte(w.text), nil }

// UnmarshalText parses text into w, and leaves w as it was on an error. The empty
// text is the zero Where.
func (w *Where) UnmarshalText(text []byte) error {
	if len(text) == 0 {
		*w = Where{}
		return nil
	}
	parsed, err := ParseWhere(string(text))
	if err == nil {
		*w = parsed
	}
	return err
}

type operator uint8

// The operators that join expressions are in the order of their precedence.
const (
	opOr operator = iota
	opAnd
	opNot
	opCompare  // field < literal
	opBetween  // field BETWEEN literal AND literal
	opIn       // field IN (literals)
	opContains // literal IN field
	opLike     // field LIKE literal ESCAPE literal
	opIsNull   // field IS NULL
)

// A relation is the set of orders for which a comparison holds.
type relation uint8

const (
	less relation = 1 << iota
	equal
	greater
	anyOrder = less | equal | greater
)

var relationSigns = [...]string{less: "<", equal: "=", greater: ">", less | equal: "<=", greater | equal: ">=", less | greater: "<>"}

// holds takes an order of -1, 0 or 1.
func (r relation) holds(order int) bool { return r&(1<<(order+1)) != 0 }

// mirrored returns the relation with its two sides exchanged.
func (r relation) mirrored() relation { return r&equal | r&less<<2 | r&greater>>2 }

// An expression joins operands, or else tests one field.
type expression struct {
	op       operator
	negated  bool // as in NOT IN and IS NOT NULL
	relation relation
	operands []*expression
	field    path
	literals []scalar
	pattern  pattern
}

// A path names a field, from the outermost object inwards.
type path []string

func (p path) String() string {
	names := make([]string, len(p))
	for i, name := range p {
		names[i] = quoteField(name)
	}
	return strings.Join(names, ".")
}

// quoteField leaves only ASCII bare, since which other characters are letters
// depends on a peer's version of Unicode.
func quoteField(name string) string {
	odd := func(r rune) bool { return r > '~' || !isWordRune(r) }
	if name == "" || isDigit(name[0]) || strings.ContainsFunc(name, odd) || isKeyword(name) {
		return `"` + strings.ReplaceAll(name, `"`, `""`) + `"`
	}
	return name
}

var keywords = []string{"and", "or", "not", "in", "is", "null", "like", "between", "true", "false"}

func isKeyword(word string) bool {
	return slices.ContainsFunc(keywords, func(keyword string) bool { return isWord(word, keyword) })
}

// isWord compares lengths too, since EqualFold alone takes ſ for s.
func isWord(word, keyword string) bool {
	return len(word) == len(keyword) && strings.EqualFold(word, keyword)
}

func (e *expression) String() string {
	if e.op > opNot {
		return e.testString()
	}
	operands := make([]string, len(e.operands))
	for i, operand := range e.operands {
		if operands[i] = operand.String(); operand.op < e.op {
			operands[i] = "(" + operands[i] + ")"
		}
	}
	switch e.op {
	case opOr:
		return strings.Join(operands, " OR ")
	case opAnd:
		return strings.Join(operands, " AND ")
	}
	return "NOT " + operands[0]
}

func (e *expression) testString() string {
	field, not := e.field.String(), " "
	if e.negated {
		not = " NOT "
	}
	literals := make([]string, len(e.literals))
	for i, literal := range e.literals {
		literals[i] = literal.String()
	}
	switch e.op {
	case opCompare:
		return field + " " + relationSigns[e.relation] + " " + literals[0]
	case opBetween:
		return field + not + "BETWEEN " + strings.Join(literals, " AND ")
	case opIn:
		return field + not + "IN (" + strings.Join(literals, ", ") + ")"
	case opContains:
		return literals[0] + not + "IN " + field
	case opLike:
		return field + not + "LIKE " + strings.Join(literals, " ESCAPE ")
	}
	return field + " IS" + not + "NULL"
}

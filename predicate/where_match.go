package predicate

import (
	"errors"
	"fmt"
	"math"
	"strings"
)

// MayMatch spends at most so many steps on LIKE, for one expression and for one
// payload. A step is a few nanoseconds. Every other test takes time in proportion
// to its own length, whatever the payload's.
const (
	expressionSteps = 4 << 20
	payloadSteps    = 32 << 20
)

// Matches reports whether the expression is true of the payload. A payload that is
// not a JSON object matches none but the zero Where.
func (w Where) Matches(payload *Payload) bool {
	return w.IsZero() || payload.Err() == nil && exactly(payload).is(w.root, true)
}

// MayMatch is Matches for a peer that evaluates other people's expressions. Once
// patterns have searched several mebibytes of text, it gives the remaining ones the
// benefit of the doubt. So it is true whenever Matches is, and rarely otherwise.
func (w Where) MayMatch(payload *Payload) bool {
	if w.IsZero() || payload.Err() != nil {
		return w.IsZero()
	}
	allowed := min(expressionSteps, payloadSteps-payload.likeSteps)
	v := evaluation{payload, allowed}
	matches := v.is(w.root, true)
	payload.likeSteps += allowed - v.steps
	return matches
}

type evaluation struct {
	payload *Payload
	steps   int // that patterns may still take
}

func exactly(payload *Payload) *evaluation { return &evaluation{payload, math.MaxInt} }

// is reports whether e has the truth value want. What is unknown has neither.
func (v *evaluation) is(e *expression, want bool) bool {
	switch e.op {
	case opNot:
		return v.is(e.operands[0], !want)
	case opAnd, opOr:
		all := e.needsAll(want)
		for _, operand := range e.operands {
			if v.is(operand, want) != all {
				return !all
			}
		}
		return all
	}
	return v.test(e, want != e.negated)
}

// needsAll reports whether AND or OR has a truth value only if all operands have it.
// Otherwise one is enough.
func (e *expression) needsAll(want bool) bool { return (e.op == opAnd) == want }

// test is is for the test of one field, without its NOT.
func (v *evaluation) test(e *expression, want bool) bool {
	f := v.payload.lookup(e.field)
	value := f.scalar()
	compares := func(r relation, literal int) bool {
		order, known := value.compare(&e.literals[literal])
		return known && r.holds(order) == want
	}
	switch e.op {
	case opCompare:
		return compares(e.relation, 0)
	case opBetween:
		if want {
			return compares(greater|equal, 0) && compares(less|equal, 1)
		}
		return compares(greater|equal, 0) || compares(less|equal, 1)
	case opIn:
		for i := range e.literals {
			if compares(equal, i) == want {
				return want
			}
		}
		return !want
	case opContains:
		return value.typ == jsonArray && e.literals[0].typ != jsonNull && f.elements().has[e.literals[0]] == want
	case opLike:
		if value.typ != jsonText {
			return false
		}
		steps := e.pattern.steps(value.text)
		if steps > v.steps {
			return true
		}
		v.steps -= steps
		return e.pattern.matches(value.text) == want
	}
	return (value.typ == jsonNull) == want
}

// Mismatch returns nil if the payload matches. Otherwise the error names the
// conditions that stand in the way, with what the payload has.
func (w Where) Mismatch(payload *Payload) error {
	if w.Matches(payload) {
		return nil
	}
	if err := payload.Err(); err != nil {
		return err
	}
	const most = 4
	reasons := exactly(payload).whyNot(w.root, true, nil)
	if more := len(reasons) - most; more > 0 {
		reasons = append(reasons[:most], fmt.Sprintf("and %d more", more))
	}
	return errors.New(strings.Join(reasons, "; "))
}

// whyNot appends the reasons why e lacks the truth value want.
func (v *evaluation) whyNot(e *expression, want bool, reasons []string) []string {
	if e.op == opNot {
		return v.whyNot(e.operands[0], !want, reasons)
	}
	if e.op > opNot {
		test := shortened(e.String())
		if !want {
			test = "NOT " + test
		}
		return append(reasons, test+": "+v.finding(e))
	}
	for _, operand := range e.operands {
		if !v.is(operand, want) {
			if reasons = v.whyNot(operand, want, reasons); e.needsAll(want) {
				break
			}
		}
	}
	return reasons
}

// finding says what a test found in the payload.
func (v *evaluation) finding(e *expression) string {
	f, name := v.payload.lookup(e.field), shortened(e.field.String())
	if f == nil {
		return "the payload has no field " + name + v.payload.nearMiss(e.field)
	}
	value := f.scalar()
	found := name + " is " + shortened(value.String())
	for _, literal := range e.literals {
		switch {
		case literal.typ == jsonNull:
			return found + ", and a comparison with NULL is never true: write IS NULL or IS NOT NULL"
		case e.op == opContains && value.typ == jsonArray:
			return name + " is " + shortened(string(f.raw))
		case e.op == opContains:
			return found + ", and not an array"
		case value.typ != literal.typ && value.typ != jsonNull:
			return found + ", which can't be compared with " + literal.typ.noun()
		}
	}
	return found
}

// nearMiss suggests a field that differs from a missing one in letter case alone, or
// that has the dots in its name.
func (p *Payload) nearMiss(at path) string {
	if dotted := strings.Join(at, "."); p.root.member(dotted) != nil {
		return ", but it has " + shortened(quoteField(dotted))
	}
	if parent := p.lookup(at[:len(at)-1]); parent != nil {
		for i := range parent.members {
			if name := parent.members[i].name; strings.EqualFold(name, at[len(at)-1]) {
				return ", but it has " + shortened(quoteField(name))
			}
		}
	}
	return ""
}

// shortened is excerpt without the quotes.
func shortened(s string) string {
	const maxRunes = 80
	short := fmt.Sprintf("%.*s", maxRunes, s)
	if len(short) < len(s) {
		short += "..."
	}
	return strings.Map(func(r rune) rune {
		if isInvisible(r) {
			return ' '
		}
		return r
	}, short)
}

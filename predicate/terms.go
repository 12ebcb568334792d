package predicate

import (
	"cmp"
	"math"
	"slices"
	"strings"
	"unicode/utf8"
)

// These bound the conditions of one expression. What doesn't fit is widened.
const (
	maxTerms      = 64
	maxTermLength = 8
	maxBoundText  = 128 // bytes
)

// A term is an AND of attributes that are fields, sorted by name. The empty term
// is always true.
type term []Attribute

// terms is an OR. With no term it is never true.
type terms []term

var always = terms{nil}

// terms returns conditions that every payload satisfies for which e has the truth
// value want.
func (e *expression) terms(want bool) terms {
	switch {
	case e.op == opNot:
		return e.operands[0].terms(!want)
	case e.op > opNot:
		return e.testTerms(want != e.negated).within(maxTerms)
	case e.needsAll(want):
		all := always
		for _, operand := range e.operands {
			all = all.and(operand.terms(want))
		}
		return all
	}
	var some terms
	for _, operand := range e.operands {
		some = append(some, operand.terms(want)...)
	}
	return some.within(maxTerms)
}

// testTerms is terms for the test of one field, without its NOT.
func (e *expression) testTerms(want bool) terms {
	field := e.field.String()
	present := only(topic(fieldMark + field))
	switch {
	case e.op == opIsNull && want:
		return always
	case e.op == opCompare && want:
		return comparisonTerms(field, e.relation, e.literals[0])
	case e.op == opCompare:
		return comparisonTerms(field, anyOrder&^e.relation, e.literals[0])
	case e.op == opBetween && want:
		return comparisonTerms(field, greater|equal, e.literals[0]).and(comparisonTerms(field, less|equal, e.literals[1]))
	case e.op == opBetween:
		return slices.Concat(comparisonTerms(field, less, e.literals[0]), comparisonTerms(field, greater, e.literals[1]))
	case !want:
		return present
	case e.op == opContains:
		return only(topic(elementFact(field, e.literals[0])))
	case e.op == opIn:
		var some terms
		for _, literal := range e.literals {
			some = append(some, comparisonTerms(field, equal, literal)...)
		}
		return some
	}
	prefix, whole := e.pattern.prefix()
	if whole {
		return comparisonTerms(field, equal, textScalar(prefix))
	}
	prefix = cutText(prefix)
	return only(Attribute{fieldMark + field, beforeText(prefix), afterPrefix(prefix)})
}

// only returns the terms of one condition.
func only(a Attribute) terms {
	switch {
	case len(a.name) > MaxNameLength:
		return always
	case !a.lower.less(a.upper):
		return nil
	}
	return terms{{a}}
}

func comparisonTerms(field string, r relation, literal scalar) terms {
	before, ordinal := literal.bound()
	switch {
	case literal.typ == jsonNull:
		return nil
	case literal.typ == jsonBool && r == equal:
		return only(topic(booleanFact(field, literal)))
	case literal.typ == jsonBool && r == less|greater:
		return only(topic(booleanFact(field, boolScalar(literal.nearest == 0))))
	case !ordinal || r == less|greater:
		return only(topic(fieldMark + field))
	}
	at, closed := point(before), r&equal != 0
	switch f := literal.nearest; {
	case math.Abs(f) >= maxExact:
		// Several integers share this float. Its neighbours lie beyond them all,
		// whether a field is rounded for an index or compared exactly.
		_, at.start = ordered(minNumber, beforeNumber(math.Nextafter(f, math.Inf(-1))))
		at.end, _ = ordered(maxNumber, beforeNumber(math.Nextafter(f, math.Inf(1))).justAfter())
		closed = true
	case len(literal.text) > maxBoundText:
		prefix := cutText(literal.text)
		at, closed = value{beforeText(prefix), afterPrefix(prefix)}, true
	}
	a := Attribute{name: fieldMark + field}
	a.lower, a.upper = before.kind.extremes()
	if r&less == 0 {
		a.lower = at.asLower(closed)
	}
	if r&greater == 0 {
		a.upper = at.asUpper(closed)
	}
	return only(a)
}

// cutText returns the whole characters among the first maxBoundText bytes.
func cutText(text string) string {
	return strings.ToValidUTF8(text[:min(len(text), maxBoundText)], "")
}

// afterPrefix returns a bound after all texts that start with the prefix.
func afterPrefix(prefix string) Bound {
	for prefix != "" {
		r, size := utf8.DecodeLastRuneInString(prefix)
		if prefix = prefix[:len(prefix)-size]; utf8.ValidRune(r + 1) {
			return beforeText(prefix + string(r+1))
		}
	}
	return maxText
}

func (ts terms) and(us terms) terms {
	if len(ts) < len(us) {
		ts, us = us, ts
	}
	var products terms
	for _, u := range us.within(maxTerms / max(len(ts), 1)) {
		for _, t := range ts {
			if both, possible := t.and(u); possible {
				products = append(products, both)
			}
		}
	}
	return products
}

func (t term) and(u term) (both term, possible bool) {
	both = slices.Clone(t)
	for _, a := range u {
		i, found := search(both, a.name)
		if !found {
			both = slices.Insert(both, i, a)
			continue
		}
		_, both[i].lower = ordered(both[i].lower, a.lower)
		if both[i].upper, _ = ordered(both[i].upper, a.upper); !both[i].lower.less(both[i].upper) {
			return nil, false
		}
	}
	for len(both) > maxTermLength {
		// A value says more than a range or a topic does.
		i := max(0, slices.IndexFunc(both, func(a Attribute) bool { return !a.IsValue() }))
		both = slices.Delete(both, i, i+1)
	}
	return both, true
}

// or returns the tightest term that both t and u imply.
func (t term) or(u term) (either term) {
	for _, a := range t {
		if i, ok := search(u, a.name); ok {
			either = append(either, hull(a, u[i]))
		}
	}
	return either
}

// within returns at most limit terms that ts imply, by merging runs of neighbours.
func (ts terms) within(limit int) terms {
	if slices.ContainsFunc(ts, func(t term) bool { return len(t) == 0 }) {
		return always
	}
	if len(ts) <= limit {
		return ts
	}
	ts = slices.SortedStableFunc(slices.Values(ts), func(t, u term) int {
		return slices.CompareFunc(t, u, func(a, b Attribute) int { return cmp.Or(cmp.Compare(a.name, b.name), a.lower.Compare(b.lower)) })
	})
	merged := make(terms, limit)
	for i := range merged {
		run := ts[i*len(ts)/limit : (i+1)*len(ts)/limit]
		merged[i] = run[0]
		for _, t := range run[1:] {
			merged[i] = merged[i].or(t)
		}
	}
	return merged.within(limit)
}

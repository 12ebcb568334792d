package predicate_test

import (
	"strings"
	"testing"

	"github.com/smartpubsub/smartpubsub/predicate"
)

// The tests of package filtertable compare Matches, Covers and Merge with a naive
// matcher on random predicates. The tests here cover the edge cases.

func TestAnEventMatchesOrIsToldWhyNot(t *testing.T) {
	for _, c := range []struct{ sub, event, why string }{
		{"price", "price=5", ""},
		{"price>1", "price", "price: the event has it as a bare topic"},
		{"x(-inf,inf)", "x", "bare topic"},
		{"surf/bali", "surf/x=1", "bali: the event has no such attribute"},
		{"x[0,10]", "x(0,10)", ""},
		{"x(0,10)", "x[0,5]", "only partly inside"},
		{"x>0", "x=-0", "outside"},
		{"x>0", "x=5e-324", ""},
		{"x>0", "x=2026-01-31", "is a time, and x>0 needs a number"},
		{"x<2026-01-31", "x=5", "is a number"},
		{"day<=2026-01-31", "day=2026-01-31T23:59:59.999999999Z", ""},
		{"day<=2026-01-31", "day=2026-01-31T23:00:00-01:00", "outside"},
		{"day>2026-01-31", "day=2026-01-31T10:00:00Z", "outside"},
		{"at>=2026-01-31T10:00:00Z", "at=2026-01-31", "only partly inside"},
		{"at>2026-01-31T10:00:00Z", "at=2026-01-31T10:00:00.000000001Z", ""},
	} {
		sub, event := predicate.MustParse(c.sub), predicate.MustParse(c.event)
		matches, err := sub.Matches(event), sub.Mismatch(event)
		if matches != (c.why == "") || matches != (err == nil) || err != nil && !strings.Contains(err.Error(), c.why) {
			t.Errorf("%s against %s: %v, %v; want %q", c.event, c.sub, matches, err, c.why)
		}
	}
}

func TestTheZeroPredicateTakesPartInNothing(t *testing.T) {
	var zero predicate.Predicate
	p := predicate.MustParse("a")
	for _, c := range [][2]predicate.Predicate{{zero, p}, {p, zero}, {zero, zero}, {p, predicate.MustParse("b")}} {
		if c[0].Matches(c[1]) || c[0].Covers(c[1]) || c[0].Mismatch(c[1]) == nil || !predicate.Merge(c[0], c[1]).IsZero() {
			t.Errorf("%q and %q", c[0], c[1])
		}
	}
}

func TestMatchesDoesNotAllocate(t *testing.T) {
	sub, event := predicate.MustParse("surf/price<=1500"), predicate.MustParse("surf/bali/price=1050")
	if n := testing.AllocsPerRun(100, func() { sub.Matches(event) }); n != 0 {
		t.Errorf("%v allocations", n)
	}
}

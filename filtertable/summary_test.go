package filtertable

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/smartpubsub/smartpubsub/predicate"
)

func TestSummariseWidensNoMoreThanItMust(t *testing.T) {
	for _, c := range []struct {
		filters string
		limit   int
		want    string
	}{
		{"", 4, ""},
		{"t/x>5 t t/u t", 4, "t"},
		{"x[0,1) x[1,2] x(2,3) x(3,4]", 4, "x(3,4] x[0,3)"},
		{"x<1 x>=1 x>2026-01-01", 4, "x(-inf,inf) x>=2026-01-02"},
		{"d=2026-01-01 d=2026-01-02", 4, "d[2026-01-01,2026-01-02]"},
		{"x[0,1]/y[0,1] x[1,2]/y[0,1] x[0,1]/y[1,2] x[1,2]/y[1,2]", 4, "x[0,2]/y[0,2]"},
		{"x[0,1]/y[0,1] x[1,2]/y[1,2]", 4, "x[0,1]/y[0,1] x[1,2]/y[1,2]"},
		{"x[0,1] x[2,3] x[100,101]", 2, "x[0,3] x[100,101]"},
		{"x<0 x=90 x>100", 2, "x<0 x>=90"},
		{"t/a/x=1 t/a/x=100 t/b/x=1", 2, "a/t/x[1,100] b/t/x=1"},
		{"t/a/u t/b/v t/c/u", 2, "b/t/v t/u"},
		{"x=1 x=2026-01-01", 0, "x"},
		{"a b c/x=1 c/x=2", 1, "a b c/x[1,2]"},
	} {
		got := Summarise(append(parseAll(strings.Fields(c.filters)...), predicate.Predicate{}), c.limit)
		if fmt.Sprint(got) != "["+c.want+"]" {
			t.Errorf("%s to %d: got %v, want %s", c.filters, c.limit, got, c.want)
		}
	}
}

func TestSummariseFindsClustersAmongManyFilters(t *testing.T) {
	var filters, want []predicate.Predicate
	for c := range 16 {
		x, y := c%4*1000, c/4*1000
		for i := range 100 {
			filters = append(filters, predicate.MustParse(fmt.Sprintf("t/x=%d/y=%d", x+i, y+i*37%100)))
		}
		want = append(want, predicate.MustParse(fmt.Sprintf("t/x[%d,%d]/y[%d,%d]", x, x+99, y, y+99)))
	}
	slices.SortFunc(want, byText)
	if got := Summarise(filters, 16); !slices.EqualFunc(got, want, predicate.Predicate.Equal) {
		t.Errorf("got %v\nwant %v", got, want)
	}
}

func drawFilters(t *rapid.T, g generator) (samples []sample, filters []predicate.Predicate) {
	for range rapid.SampledFrom([]int{3, 20, 300}).Draw(t, "filters") {
		f := g.sample(2+g.IntN(2), 10)
		samples, filters = append(samples, f), append(filters, f.Predicate)
	}
	return samples, filters
}

func TestSummariseNeverNarrowsAndKeepsItsLimit(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		g := drawGenerator(t)
		samples, filters := drawFilters(t, g)
		limit := rapid.IntRange(1, 80).Draw(t, "limit")
		before := fmt.Sprint(filters)
		summary := Summarise(filters, limit)
		expect(t, "input", fmt.Sprint(filters), before)
		expect(t, "sorted", slices.IsSortedFunc(summary, byText), true)
		for i, s := range summary {
			for j, other := range summary {
				if i != j && (s.Covers(other) || len(summary) > limit && !predicate.Merge(s, other).IsZero()) {
					t.Fatalf("%s and %s both remain among %d", s, other, len(summary))
				}
			}
		}
		for _, f := range filters {
			expect(t, "covers "+f.String(), Covered(summary, f), true)
		}
		for range 100 {
			event := g.event()
			if slices.ContainsFunc(samples, func(f sample) bool { return f.matches(event.naive) }) {
				expect(t, "matches "+event.String(), Covered(summary, event.Predicate), true)
			}
		}
		g.Shuffle(len(filters), func(i, j int) { filters[i], filters[j] = filters[j], filters[i] })
		expect(t, "shuffled", fmt.Sprint(Summarise(filters, limit)), fmt.Sprint(summary))
	})
}

func TestSummaryWithinItsLimitMatchesTheSameValues(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		g := drawGenerator(t)
		samples, filters := drawFilters(t, g)
		summary := Summarise(filters, len(filters))
		for range 100 {
			event := g.sample(4, 1<<30)
			want := slices.ContainsFunc(samples, func(f sample) bool { return f.matches(event.naive) })
			expect(t, event.String(), Covered(summary, event.Predicate), want)
		}
	})
}

func TestMatchingCoveringAndMergingAgreeWithANaiveMatcher(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		g := drawGenerator(t)
		for range 100 {
			p, q, event := g.filter(), g.filter(), g.event()
			expect(t, "Matches", p.Matches(event.Predicate), p.matches(event.naive))
			expect(t, "Mismatch", p.Mismatch(event.Predicate) == nil, p.matches(event.naive))
			expect(t, "Covers", p.Covers(q.Predicate), p.matches(q.naive))
			var hull []string
			for name, a := range p.naive {
				if b, ok := q.naive[name]; ok {
					hull = append(hull, g.hullText(name, a, b))
				}
			}
			want, _ := predicate.Parse(strings.Join(hull, "/")) // zero if they share no name
			expect(t, "Merge", predicate.Merge(p.Predicate, q.Predicate).String(), want.String())
		}
	})
}

func (g generator) hullText(name string, a, b condition) string {
	c := condition{topic: a.topic || b.topic || a.timed != b.timed, timed: a.timed, from: min(a.from, b.from), to: max(a.to, b.to)}
	if !c.topic && c.timed && c.from == noStart && c.to == noEnd {
		return name + ">=0000-01-01"
	}
	return g.text(name, c)
}

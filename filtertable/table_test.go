package filtertable

import (
	"fmt"
	"maps"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/smartpubsub/smartpubsub/predicate"
)

// modelTable is a Table beside a naive model of it.
type modelTable struct {
	table   Table[int]
	order   []int
	filters map[int]map[string]sample
	expires map[int]time.Time
}

func (m *modelTable) open(route int) {
	if m.filters[route] == nil {
		m.order = append(m.order, route)
		m.filters[route] = map[string]sample{}
	}
}

func (m *modelTable) forget(route int) {
	m.order = slices.DeleteFunc(m.order, func(r int) bool { return r == route })
	delete(m.filters, route)
	delete(m.expires, route)
}

func expect[T comparable](t *rapid.T, what string, got, want T) {
	if got != want {
		t.Fatalf("%s: got %v, want %v", what, got, want)
	}
}

func (m *modelTable) change(t *rapid.T, g generator, route int, f sample, now time.Time) {
	_, had := m.filters[route][f.String()]
	expires := now.Add(time.Duration(g.IntN(2000)))
	switch n := g.IntN(100); {
	case n < 60:
		expect(t, "Add", m.table.Add(route, f.Predicate), !had)
		m.open(route)
		m.filters[route][f.String()] = f
	case n < 90:
		if held := m.table.Filters(route); len(held) > 0 && n < 85 {
			f, had = m.filters[route][held[g.IntN(len(held))].String()], true
		}
		expect(t, "Drop", m.table.Drop(route, f.Predicate), had)
		delete(m.filters[route], f.String())
	case n < 94:
		m.open(route)
		next := append(m.table.Filters(route), f.Predicate, predicate.Predicate{}, f.Predicate)
		next = next[g.IntN(len(next))/2:]
		m.table.Set(route, next, expires)
		m.filters[route][f.String()], m.expires[route] = f, expires
		maps.DeleteFunc(m.filters[route], func(_ string, s sample) bool { return !slices.ContainsFunc(next, s.Equal) })
	case n < 97:
		expect(t, "Refresh", m.table.Refresh(route, expires), m.filters[route] != nil)
		if m.filters[route] != nil {
			m.expires[route] = expires
		}
	case n < 98:
		expect(t, "Remove", m.table.Remove(route), m.filters[route] != nil)
		m.forget(route)
	default:
		m.expire(t, now)
	}
	expect(t, "Filters", fmt.Sprint(m.table.Filters(route)), fmt.Sprint(slices.Sorted(maps.Keys(m.filters[route]))))
	expect(t, "FilterCount", m.table.FilterCount(route), len(m.filters[route]))
	expect(t, "Has", m.table.Has(route), m.filters[route] != nil)
}

func (m *modelTable) expire(t *rapid.T, now time.Time) {
	var want []int
	for _, route := range slices.Clone(m.order) {
		if at, ok := m.expires[route]; ok && at.Compare(now) <= 0 {
			want = append(want, route)
			m.forget(route)
		}
	}
	expect(t, "Expire", fmt.Sprint(m.table.Expire(now)), fmt.Sprint(want))
}

func (m *modelTable) match(t *rapid.T, event sample) {
	want := []int{-1}
	for _, route := range m.order {
		for _, f := range m.filters[route] {
			if f.matches(event.naive) {
				want = append(want, route)
				break
			}
		}
	}
	if got := m.table.Match(event.Predicate, []int{-1}); !slices.Equal(got, want) {
		t.Fatalf("%s matches routes %v, want %v", event.Predicate, got, want)
	}
}

func TestTableAgreesWithANaiveMatcherUnderAddsAndRemoves(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		g := drawGenerator(t)
		routes := rapid.SampledFrom([]int{2, 20, 400}).Draw(t, "routes")
		m := modelTable{filters: map[int]map[string]sample{}, expires: map[int]time.Time{}}
		for step := range rapid.SampledFrom([]int{30, 300, 1500}).Draw(t, "steps") {
			m.change(t, g, g.IntN(routes), g.filter(), time.Unix(0, int64(step)))
			if step%5 == 0 {
				m.match(t, g.event())
			}
		}
		expect(t, "Routes", fmt.Sprint(m.table.Routes()), fmt.Sprint(m.order))
		for len(m.order) > 0 {
			route := m.order[g.IntN(len(m.order))]
			m.table.Remove(route)
			m.forget(route)
			m.match(t, g.event())
			expect(t, "Len", m.table.Len(), len(m.order))
		}
		expect(t, "index is empty", m.table.index.isEmpty(), true)
	})
}

func TestManyRangesInOneCellAgreeWithANaiveMatcher(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		g := drawGenerator(t)
		g.names = g.names[:min(2, len(g.names))]
		m := modelTable{filters: map[int]map[string]sample{}}
		var pool []sample
		for range 12 {
			pool = append(pool, g.sample(2, 0))
		}
		for route := range 400 {
			f := pool[g.IntN(1+g.IntN(len(pool)))]
			m.table.Add(route, f.Predicate)
			m.open(route)
			m.filters[route][f.String()] = f
		}
		for i, route := range g.Perm(400) {
			if i%10 == 0 {
				m.match(t, g.event())
			}
			m.table.Remove(route)
			m.forget(route)
		}
		expect(t, "index is empty", m.table.index.isEmpty(), true)
	})
}

func TestMatchDoesNotAllocate(t *testing.T) {
	var table Table[int]
	for i := range 500 {
		for j, format := range []string{"t/x=%d", "t/x>%d", "t/x<%d/y>0", "x[0,1%03d]", "t%d"} {
			table.Add(5*i+j, predicate.MustParse(fmt.Sprintf(format, i)))
		}
	}
	event, into := predicate.MustParse("t/t7/x=250/y=1"), make([]int, 0, table.Len())
	if n := testing.AllocsPerRun(10, func() { into = table.Match(event, into[:0]) }); n != 0 || len(into) != 1001 {
		t.Errorf("%v allocations for %d matches", n, len(into))
	}
}

// Counting the filters looked at shows that the index is no scan, without a clock.
func TestSearchLooksAtFewFiltersWhateverTheSize(t *testing.T) {
	for _, p := range workloads {
		for _, n := range []int{2000, 20_000} {
			var table Table[int]
			table.Set(0, generate(n, n, 1, p.filter), time.Time{})
			looked := 0
			for _, event := range generate(200, n, 2, p.event) {
				table.index.search(&probe{attributes: event}, func(*entry[*route[int]]) bool { looked++; return true })
			}
			if t.Logf("%s, %d filters: %d an event", p.name, n, looked/200); looked > 200*150 {
				t.Error("want at most 150")
			}
		}
	}
}

package filtertable

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/smartpubsub/smartpubsub/internal/wheretest"
	"github.com/smartpubsub/smartpubsub/predicate"
)

var (
	textFilters = parseAll("t", "t", "t", `t/s="a"`, `t/s="A"`, `t/s=""`, "t/s", "t/s>1")
	textEvents  = parseAll("t", `t/s="a"`, `t/s="A"`, `t/s=""`, "t/s=2")
)

func randomFilters(g wheretest.Generator, n int) []predicate.Filter {
	filters := make([]predicate.Filter, n)
	for i := range filters {
		filters[i].Attributes = textFilters[i%len(textFilters)]
		if i%19 != 3 || filters[i].Attributes.Len() == 1 {
			filters[i].Where = predicate.MustParseWhere(g.Expression().Where)
		}
	}
	return filters
}

func TestTheIndexFindsTheExpressionsThatAScanFinds(t *testing.T) {
	g := wheretest.New(1)
	filters := randomFilters(g, 1500)
	var table Table[int]
	for route, f := range filters {
		table.AddFilter(route, f)
	}
	for i := range 200 {
		// Filters leave meanwhile, in each of the three ways.
		gone := len(filters) - 3
		table.DropFilter(gone, filters[gone])
		table.SetFilters(gone+1, nil, time.Time{})
		table.Remove(gone + 2)
		filters = filters[:gone]

		attributes, record := textEvents[i%len(textEvents)], []byte(g.Record())
		var want []int
		payload := predicate.NewPayload(record)
		for route, f := range filters {
			if f.Matches(attributes, payload) {
				want = append(want, route)
			}
		}
		if got := table.MatchEvent(attributes, predicate.NewPayload(record), nil); !slices.Equal(got, want) {
			t.Fatalf("%s %s: got %v, want %v", attributes, record, got, want)
		}
	}
	for _, route := range table.Routes() {
		table.Remove(route)
	}
	if !table.index.isEmpty() {
		t.Error("the emptied table still has an index")
	}
}

func TestSummariesOfExpressionsNeverHoldAMatchBack(t *testing.T) {
	for seed := range uint64(150) {
		g, limit := wheretest.New(seed), 1+int(seed%20)
		filters := randomFilters(g, 1+int(seed%7))
		// A relay further up summarises the summary.
		first := SummariseFilters(filters, limit)
		second := SummariseFilters(append(randomFilters(g, 1), first...), (limit+1)/2)
		if len(first) > limit || len(second) > (limit+1)/2 {
			t.Fatalf("seed %d: %d and %d filters, with a limit of %d", seed, len(first), len(second), limit)
		}
		for i := range 100 {
			record := g.Record()
			payload := predicate.NewPayload([]byte(record))
			matches := func(f predicate.Filter) bool { return f.Matches(textEvents[i%len(textEvents)], payload) }
			if slices.ContainsFunc(filters, matches) && (!slices.ContainsFunc(first, matches) || !slices.ContainsFunc(second, matches)) {
				t.Fatalf("seed %d: %s matches %v, and not %v or %v", seed, record, filters, first, second)
			}
		}
	}
}

func TestASummaryKeepsExpressionsWhileTheyFitAndThenTheirConditions(t *testing.T) {
	var filters []predicate.Filter
	for _, text := range []string{"c = 'PT' AND n LIKE '%x'", "c = 'PL'", "total > 5", "total > 9 AND paid = true"} {
		filters = append(filters, predicate.Filter{Attributes: predicate.MustParse("t"), Where: predicate.MustParseWhere(text)})
	}
	for limit, want := range map[int]string{
		4: "[t WHERE c = 'PL' t WHERE c = 'PT' AND n LIKE '%x' t WHERE total > 5 t WHERE total > 9 AND paid = true]",
		2: "[t WHERE c >= 'PL' AND c <= 'PT' t WHERE total > 5]",
		1: "[t]",
	} {
		if got := fmt.Sprint(SummariseFilters(filters, limit)); got != want {
			t.Errorf("limit %d: got %s", limit, got)
		}
	}
}

// expressionWorkloads give expression i, and the field of a record that about one matches.
var expressionWorkloads = []struct{ name, where, field string }{
	{"number", "id = %[1]d", `"id":%d`},
	{"text", "customer.name = 'c%07[1]d' AND field3 < 100", `"customer":{"name":"c%07d"}`},
	{"range", "total BETWEEN %[1]d AND %[1]d.9 AND note LIKE '%%x%%'", `"note":"xyz","total":%d.5`},
	{"text-range", "sku >= 'sku-%07[1]d-a' AND sku < 'sku-%07[1]d-n'", `"sku":"sku-%07d-f"`},
	{"element", "'tag%[1]d' IN tags", `"tags":["new","tag%d"]`},
}

func loadExpressions(where, field string, n int) (table *Table[int], records [][]byte) {
	table = new(Table[int])
	for i := range n {
		table.AddFilter(i, predicate.Filter{Attributes: predicate.MustParse("t"), Where: predicate.MustParseWhere(fmt.Sprintf(where, i))})
	}
	r := rand.New(rand.NewPCG(1, 0))
	for range min(n, 1<<14) {
		records = append(records, fmt.Appendf(nil, `{"field1":"one","field2":true,"field3":3,`+field+"}", r.IntN(n)))
	}
	return table, records
}

func TestAnEventIsTriedOnFewOfManyExpressions(t *testing.T) {
	for _, w := range expressionWorkloads {
		table, records := loadExpressions(w.where, w.field, 2000)
		tried := 0
		for _, record := range records[:100] {
			table.index.search(&probe{textEvents[0], predicate.NewPayload(record)}, func(*entry[*route[int]]) bool {
				tried++
				return true
			})
		}
		if tried < 100 || tried > 100*maxScan {
			t.Errorf("%s: 100 events are tried on %d expressions", w.name, tried)
		}
	}
}

func TestAPayloadIsNotReadUntilAnExpressionAsks(t *testing.T) {
	var table Table[int]
	for i := range 100 {
		table.Add(i, predicate.MustParse(fmt.Sprintf("t/x>%d", i)))
		table.AddFilter(i, predicate.Filter{Attributes: predicate.MustParse("other"), Where: predicate.MustParseWhere("x = ?", i)})
	}
	payload := predicate.NewPayload([]byte(`{"x":1}`))
	if got := table.MatchEvent(predicate.MustParse("t/x=5"), payload, nil); len(got) != 5 || payload.Work() != 0 {
		t.Errorf("%d matches took %d steps", len(got), payload.Work())
	}
	if got := table.MatchEvent(predicate.MustParse("other"), payload, nil); len(got) != 1 || payload.Work() != len(`{"x":1}`) {
		t.Errorf("%d matches took %d steps", len(got), payload.Work())
	}
}

func BenchmarkMatchExpressions(b *testing.B) {
	for _, w := range expressionWorkloads {
		for _, n := range []int{1000, 100_000} {
			b.Run(fmt.Sprintf("%s/%d", w.name, n), func(b *testing.B) {
				table, records := loadExpressions(w.where, w.field, n)
				var (
					into    []int
					payload predicate.Payload
				)
				for i := 0; b.Loop(); i++ {
					payload.Reset(records[i%len(records)])
					if into = table.MatchEvent(textEvents[0], &payload, into[:0]); len(into) != 1 {
						b.Fatalf("%d matches", len(into))
					}
				}
			})
		}
	}
}

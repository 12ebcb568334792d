package filtertable

import (
	"fmt"
	"math"
	"math/rand/v2"
	"runtime"
	"slices"
	"testing"
	"time"

	"github.com/smartpubsub/smartpubsub/predicate"
)

// A workload makes filters and events for a table of n filters. The space grows
// with n, so that an event has about as many matches at every size.
type workload struct {
	name          string
	filter, event func(r *rand.Rand, n int) string
}

// span writes a range inside 0..size, 1 to 32 wide.
func span(r *rand.Rand, name string, size int) string {
	from := r.IntN(size)
	return fmt.Sprintf("%s[%d,%d]", name, from, from+1+r.IntN(32))
}

func edge(n int) int { return int(8 * math.Sqrt(float64(n))) }

var workloads = []workload{
	{
		"topics", // a hundred filters a topic, with one to three ranges of every shape
		func(r *rand.Rand, n int) string {
			rest := []string{"", fmt.Sprintf("/ups>=%d", r.IntN(100)), fmt.Sprintf("/ups<%d/", r.IntN(100)) + span(r, "size", 100)}
			return fmt.Sprintf("t%d/%s%s", r.IntN(n/100), span(r, "price", 200), rest[r.IntN(len(rest))])
		},
		func(r *rand.Rand, n int) string {
			return fmt.Sprintf("t%d/price=%d/size=%d/ups=%d", r.IntN(n/100), r.IntN(200), r.IntN(100), r.IntN(100))
		},
	},
	{
		"one-topic",
		func(r *rand.Rand, n int) string {
			return fmt.Sprintf("t/%s/ups>=%d", span(r, "price", 2*n), r.IntN(100))
		},
		func(r *rand.Rand, n int) string { return fmt.Sprintf("t/price=%d/ups=%d", r.IntN(2*n), r.IntN(100)) },
	},
	{
		"one-topic-boxes", // neither range is selective alone
		func(r *rand.Rand, n int) string { return "t/" + span(r, "x", edge(n)) + "/" + span(r, "y", edge(n)) },
		func(r *rand.Rand, n int) string { return fmt.Sprintf("t/x=%d/y=%d", r.IntN(edge(n)), r.IntN(edge(n))) },
	},
	{
		"one-topic-nested", // every range holds 0, and events fall near the edges
		func(r *rand.Rand, n int) string { return fmt.Sprintf("t/x[%d,%d]", -r.IntN(100*n), r.IntN(100*n)) },
		func(r *rand.Rand, n int) string { return fmt.Sprintf("t/x=%d", (100*n-r.IntN(1000))*(2*r.IntN(2)-1)) },
	},
	{
		"one-topic-open", // two ranges with one end each, neither selective alone
		func(r *rand.Rand, n int) string {
			x := r.IntN(n)
			return fmt.Sprintf("t/x>=%d/y>=%d", x, n-x-r.IntN(8))
		},
		func(r *rand.Rand, n int) string {
			x := r.IntN(n)
			return fmt.Sprintf("t/x=%d/y=%d", x, n-x)
		},
	},
}

func generate(count, n int, seed uint64, text func(*rand.Rand, int) string) []predicate.Predicate {
	r := rand.New(rand.NewPCG(seed, 0))
	out := make([]predicate.Predicate, count)
	for i := range out {
		out[i] = predicate.MustParse(text(r, n))
	}
	return out
}

// A loaded table has one filter a route, so no match is cut short.
type loaded struct {
	table           Table[int]
	filters, events []predicate.Predicate
	next, matches   int
	into            []int
}

func load(p workload, n int) *loaded {
	l := &loaded{filters: generate(n, n, 1, p.filter), events: generate(1<<16, n, 2, p.event)}
	for route, filter := range l.filters {
		l.table.Add(route, filter)
	}
	return l
}

// match times count events. It goes round many, so that they don't stay in cache.
func (l *loaded) match(count int) time.Duration {
	start := time.Now()
	for range count {
		l.into = l.table.Match(l.events[l.next%len(l.events)], l.into[:0])
		l.next, l.matches = l.next+1, l.matches+len(l.into)
	}
	return time.Since(start)
}

func (l *loaded) scan(b *testing.B, event predicate.Predicate) time.Duration {
	var want []int
	start := time.Now()
	for route, filter := range l.filters {
		if filter.Matches(event) {
			want = append(want, route)
		}
	}
	took := time.Since(start)
	if got := l.table.Match(event, nil); !slices.Equal(got, want) {
		b.Fatalf("%s: the index gives %v, a scan %v", event, got, want)
	}
	return took
}

// BenchmarkMatch takes turns between 100,000 filters, 1,000,000, and a scan of
// those, so that a change in the machine's load falls on all three.
func BenchmarkMatch(b *testing.B) {
	for _, p := range workloads {
		b.Run(p.name, func(b *testing.B) {
			small, large := load(p, 100_000), load(p, 1_000_000)
			runtime.GC()
			const batch = 10_000
			var smallTime, largeTime, scanTime time.Duration
			for i := 0; b.Loop(); i++ {
				smallTime += small.match(batch)
				largeTime += large.match(batch)
				scanTime += large.scan(b, large.events[i%len(large.events)])
			}
			events := float64(large.next)
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(float64(smallTime)/events, "ns/100k")
			b.ReportMetric(float64(largeTime)/events, "ns/1M")
			b.ReportMetric(float64(small.matches)/events, "matches/100k")
			b.ReportMetric(float64(large.matches)/events, "matches/1M")
			b.ReportMetric(float64(largeTime)/float64(smallTime), "1M:100k")
			b.ReportMetric(float64(scanTime)*batch/float64(largeTime), "scan:index")
		})
	}
}

// BenchmarkAddDrop adds one filter to a route that holds all the others, and drops it.
func BenchmarkAddDrop(b *testing.B) {
	for _, p := range workloads {
		for n := 1000; n <= 1_000_000; n *= 10 {
			b.Run(fmt.Sprintf("%s/%d", p.name, n), func(b *testing.B) {
				var table Table[int]
				table.Set(0, generate(n, n, 1, p.filter), time.Time{})
				extra := slices.DeleteFunc(generate(1<<16, n, 3, p.filter), func(f predicate.Predicate) bool {
					return table.routes.get(0).filters.get(f.String()) != nil
				})
				runtime.GC()
				for i := 0; b.Loop(); i++ {
					table.Add(0, extra[i%len(extra)])
					table.Drop(0, extra[i%len(extra)])
				}
			})
		}
	}
}

func BenchmarkSummarise(b *testing.B) {
	for _, p := range workloads {
		for _, n := range []int{40, 1000, 10_000, 100_000} {
			b.Run(fmt.Sprintf("%s/%d", p.name, n), func(b *testing.B) {
				filters := generate(n, max(n, 1000), 1, p.filter)
				for b.Loop() {
					Summarise(filters, 32)
				}
			})
		}
	}
}

func BenchmarkTinyTable(b *testing.B) {
	filters := parseAll("politics/ups>=10", "politics/ups<0")
	b.ReportAllocs()
	for b.Loop() {
		new(Table[string]).Set("child", filters, time.Time{})
	}
}

package filtertable

import (
	"errors"
	"flag"
	"fmt"
	"math"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/smartpubsub/smartpubsub/predicate"
)

// The naive twin keeps conditions as they were drawn, and shares no code with
// the predicate package. Values are places 0..lastPlace on a ruler.

const lastPlace = 12

// Rulers give each place its text, from plain to the edges of what floats hold.
var rulers = []func(place int) string{
	func(i int) string { return fmt.Sprint(i - 4) },
	func(i int) string { return fmt.Sprint(math.Pow(3, float64(i-6))) },
	func(i int) string { return fmt.Sprint(1 + float64(i)*0x1p-52) },
	func(i int) string { return fmt.Sprint(float64(i-6) * math.SmallestNonzeroFloat64) },
	func(i int) string {
		return strings.Fields("-1.7976931348623157e308 -1e308 -1e200 -1 -1e-300 -5e-324 0 5e-324 1e-300 4 1e200 1e308 1.7976931348623157e308")[i]
	},
}

type condition struct {
	topic, timed bool
	// In half places: place i is 2i, and an open end stops at an odd neighbour.
	from, to int
}

const (
	noStart = -1 << 20
	noEnd   = 1 << 20
)

type naive map[string]condition

func (sub naive) matches(event naive) bool {
	for name, want := range sub {
		got, ok := event[name]
		if !ok || !want.topic && (got.topic || got.timed != want.timed || got.from < want.from || got.to > want.to) {
			return false
		}
	}
	return true
}

// A sample is one predicate in both forms.
type sample struct {
	naive
	predicate.Predicate
}

type world struct {
	*rand.Rand
	ruler    func(int) string
	tick     time.Duration
	names    []string
	oneEnded int // extra odds of a range with one end
}

func drawWorld(t *rapid.T) world {
	return world{
		Rand:     rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "seed"), 0)),
		ruler:    rulers[rapid.IntRange(0, len(rulers)-1).Draw(t, "ruler")],
		tick:     rapid.SampledFrom([]time.Duration{1, 200, time.Second, 24 * time.Hour}).Draw(t, "tick"),
		oneEnded: rapid.SampledFrom([]int{0, 0, 20}).Draw(t, "oneEnded"),
		names:    strings.Fields("m a x b y c d e f g h i")[:rapid.SampledFrom([]int{1, 2, 3, 4, 12}).Draw(t, "names")],
	}
}

func (w world) condition(valueOdds int) condition {
	a, b := w.IntN(lastPlace+1), w.IntN(lastPlace+1)
	c := condition{timed: w.IntN(6) == 0, from: 2 * min(a, b), to: 2 * max(a, b)}
	if a != b {
		c.from, c.to = c.from+w.IntN(2), c.to-w.IntN(2)
	}
	switch n := w.IntN(10+valueOdds+w.oneEnded) - w.oneEnded; {
	case n == 0:
		c.topic = true
	case n == 1 || n < 0 && n%2 == 0:
		c.from = noStart
	case n == 2 || n < 0:
		c.to = noEnd
	case n >= 9:
		c.from, c.to = 2*a, 2*a
	}
	return c
}

func (w world) text(name string, c condition) string {
	place := func(half int) string {
		switch {
		case half == noStart:
			return "-inf"
		case half == noEnd+1:
			return "inf"
		case c.timed:
			return time.Date(2026, 1, 31, 0, 0, 0, 0, time.UTC).Add(time.Duration(half/2) * w.tick).Format(time.RFC3339Nano)
		}
		return w.ruler(half / 2)
	}
	if c.topic {
		return name
	}
	return fmt.Sprintf("%s%c%s,%s%c", name, "[("[c.from&1], place(c.from), place(c.to+1), "])"[c.to&1])
}

func (w world) sample(names, valueOdds int) sample {
	n := naive{}
	var parts []string
	for _, i := range w.Perm(len(w.names))[:min(names, len(w.names))] {
		n[w.names[i]] = w.condition(valueOdds)
		parts = append(parts, w.text(w.names[i], n[w.names[i]]))
	}
	return sample{n, predicate.MustParse(strings.Join(parts, "/"))}
}

func (w world) filter() sample { return w.sample(1+w.IntN(3), 0) }
func (w world) event() sample  { return w.sample(1+w.IntN(8), 20) }

// TestMain fixes the seed of the properties. Pass -rapid.seed=0 for random ones.
func TestMain(m *testing.M) {
	if err := errors.Join(flag.Set("rapid.seed", "1"), flag.Set("rapid.nofailfile", "true")); err != nil {
		panic(err)
	}
	m.Run()
}

func parseAll(texts ...string) []predicate.Predicate {
	filters := make([]predicate.Predicate, len(texts))
	for i, text := range texts {
		filters[i] = predicate.MustParse(text)
	}
	return filters
}

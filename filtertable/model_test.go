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

// The naive model keeps conditions as they were drawn, and shares no code with
// the predicate package. Its values are the integers 0..lastPlace, called places.

const lastPlace = 12

// Each of the numberings writes the places as increasing numbers, from plain ones
// to the edges of what floats hold.
var numberings = []func(place int) string{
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
	// The ends count half places: place i is 2i, and an open end is the odd number
	// next to it.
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

// A generator draws random predicates over one set of names and values.
type generator struct {
	*rand.Rand
	numbering func(int) string
	tick      time.Duration
	names     []string
	oneEnded  int // extra odds of a range with one end
}

func drawGenerator(t *rapid.T) generator {
	return generator{
		Rand:      rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "seed"), 0)),
		numbering: numberings[rapid.IntRange(0, len(numberings)-1).Draw(t, "numbering")],
		tick:      rapid.SampledFrom([]time.Duration{1, 200, time.Second, 24 * time.Hour}).Draw(t, "tick"),
		oneEnded:  rapid.SampledFrom([]int{0, 0, 20}).Draw(t, "oneEnded"),
		names:     strings.Fields("m a x b y c d e f g h i")[:rapid.SampledFrom([]int{1, 2, 3, 4, 12}).Draw(t, "names")],
	}
}

func (g generator) condition(valueOdds int) condition {
	a, b := g.IntN(lastPlace+1), g.IntN(lastPlace+1)
	c := condition{timed: g.IntN(6) == 0, from: 2 * min(a, b), to: 2 * max(a, b)}
	if a != b {
		c.from, c.to = c.from+g.IntN(2), c.to-g.IntN(2)
	}
	switch n := g.IntN(10+valueOdds+g.oneEnded) - g.oneEnded; {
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

func (g generator) text(name string, c condition) string {
	place := func(half int) string {
		switch {
		case half == noStart:
			return "-inf"
		case half == noEnd+1:
			return "inf"
		case c.timed:
			return time.Date(2026, 1, 31, 0, 0, 0, 0, time.UTC).Add(time.Duration(half/2) * g.tick).Format(time.RFC3339Nano)
		}
		return g.numbering(half / 2)
	}
	if c.topic {
		return name
	}
	return fmt.Sprintf("%s%c%s,%s%c", name, "[("[c.from&1], place(c.from), place(c.to+1), "])"[c.to&1])
}

func (g generator) sample(names, valueOdds int) sample {
	n := naive{}
	var parts []string
	for _, i := range g.Perm(len(g.names))[:min(names, len(g.names))] {
		n[g.names[i]] = g.condition(valueOdds)
		parts = append(parts, g.text(g.names[i], n[g.names[i]]))
	}
	return sample{n, predicate.MustParse(strings.Join(parts, "/"))}
}

func (g generator) filter() sample { return g.sample(1+g.IntN(3), 0) }
func (g generator) event() sample  { return g.sample(1+g.IntN(8), 20) }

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

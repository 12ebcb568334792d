package viewer

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/smartpubsub/smartpubsub/vizpub"
)

// story records nodes a to d, with the given filters, for two intervals.
func story(t *testing.T, filters map[string][]string, first, second func(c *vizpub.Collector, n map[string]*vizpub.Tally)) string {
	return record(t, "", func(c *vizpub.Collector, collect func()) {
		nodes := map[string]*vizpub.Tally{}
		for _, id := range []string{"a", "b", "c", "d"} {
			nodes[id] = &vizpub.Tally{}
			c.Add(nodes[id].Reporter(id, func() vizpub.State { return vizpub.State{Filters: filters[id]} }))
		}
		first(c, nodes)
		collect()
		second(c, nodes)
		collect()
	})
}

func TestHitsArePairsOfSubscriptionAndEvent(t *testing.T) {
	filters := map[string][]string{"a": {"surf"}, "b": {"surf", "surf", "price<9"}, "c": {"surf/price>9"}, "d": {"surf"}}
	for name, test := range map[string]struct {
		owed                [][]vizpub.Receiver
		expected, delivered int
	}{
		"derived from the filters":   {nil, 5, 3},
		"stated as none":             {[][]vizpub.Receiver{nil}, 0, 0},
		"stated in parts":            {[][]vizpub.Receiver{{{Node: "a", Filter: "SURF"}}, {{Node: "b", Filter: "price<9"}}}, 2, 1},
		"stated without the filters": {[][]vizpub.Receiver{{{Node: "b"}, {Node: "b"}, {Node: "never seen"}}}, 3, 2},
	} {
		path := story(t, filters, func(_ *vizpub.Collector, n map[string]*vizpub.Tally) {
			n["a"].Published("e", "surf/price=5")
			n["a"].Delivered("e", "surf")
		}, func(c *vizpub.Collector, n map[string]*vizpub.Tally) {
			// Neither b's repeat nor c's unwanted event makes up for a miss.
			for range 3 {
				n["b"].Delivered("e", "Surf ")
			}
			n["c"].Delivered("e", "surf/price>9")
			for _, receivers := range test.owed {
				must(t, c.Owe("e", receivers))
			}
		})
		dir, s := export(t, Options{}, path)
		if s.Expected != test.expected || s.Delivered != test.delivered {
			t.Errorf("%s: %d of %d, want %d of %d", name, s.Delivered, s.Expected, test.delivered, test.expected)
		}
		if m := readMetrics(t, dir); m["delivered"][0] != fmt.Sprint(test.delivered) || m["hit_ratio"][1] != "" {
			t.Errorf("%s: hits belong to the interval of publication: %q, %q", name, m["delivered"], m["hit_ratio"])
		}
	}
}

func TestPathsFollowTheSendersWhereHopsAreUnknown(t *testing.T) {
	path := story(t, nil, func(_ *vizpub.Collector, n map[string]*vizpub.Tally) {
		n["d"].Published("e", "surf")
		n["d"].Sent("e", "c")
		n["d"].Sent("e", "a")
		n["d"].Sent("e", "not recorded")
		n["a"].Received("e", "b", 0)
		n["a"].Delivered("e", "")
		n["b"].Received("e", "c", 0)
		// An event with no known author, whose senders form a loop.
		n["a"].Received("loop", "b", 0)
		n["b"].Received("loop", "a", 0)
	}, func(_ *vizpub.Collector, n map[string]*vizpub.Tally) {
		n["c"].Received("e", "d", 0)
		n["c"].Received("e", "a", 0)
		n["c"].Delivered("e", "")
		n["d"].Received("e", "b", 0)
	})
	dir, _ := export(t, Options{}, path)
	m := readMetrics(t, dir)
	for key, want := range map[string][]string{
		"path_length_mean": {"2", ""}, "path_length_max": {"3", ""}, "duplicates": {"0", "2"}, "copies_lost": {"1", "0"},
	} {
		if !slices.Equal(m[key], want) {
			t.Errorf("%s is %q, want %q", key, m[key], want)
		}
	}
}

// Reporters may contradict themselves and each other in any way.
func TestNonsenseExportsWithSaneTotals(t *testing.T) {
	words := []string{"", "a", "b", "c", "a/b", "a>1", "a=2", "\xff"}
	for seed := range uint64(25) {
		random := rand.New(rand.NewPCG(seed, 0))
		word := func() string { return words[random.IntN(len(words))] }
		script := func(c *vizpub.Collector, collect func()) {
			var tally vizpub.Tally
			state := func() vizpub.State {
				return vizpub.State{Topics: []string{word()}, Neighbours: []vizpub.Neighbour{{ID: word(), Topic: word()}}}
			}
			acts := []func(){
				collect,
				func() { c.Add(tally.Reporter(word(), state)) },
				func() { c.Remove(word()) },
				func() { tally.Published(word(), word()) },
				func() { tally.Sent(word(), word()) },
				func() { tally.Received(word(), word(), random.IntN(3)*40_000) },
				func() { tally.Delivered(word(), word()) },
				func() { must(t, c.Owe(word(), []vizpub.Receiver{{Node: word(), Filter: word()}})) },
			}
			for range random.IntN(200) {
				acts[random.IntN(len(acts))]()
			}
			collect()
		}
		s, err := Export(t.Context(), []string{record(t, "", script), record(t, "", script)}[:1+seed%2], t.TempDir(), Options{})
		if err != nil || s.Delivered > s.Expected || len(s.Warnings) > 0 {
			t.Fatalf("seed %d: %+v, %v", seed, s, err)
		}
	}
}

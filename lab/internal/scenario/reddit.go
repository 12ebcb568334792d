package scenario

import (
	"math"
	"slices"
	"sort"

	"github.com/smartpubsub/smartpubsub/lab/internal/workload"
)

// redditScenarios are generated to the shape of the Reddit trace of 2007 in the
// Pulsarcast paper's test harness (João Antunes, pulsarcast-test-harness). Only
// its statistics are here.
func redditScenarios() []Scenario {
	all := []Scenario{
		{Name: "reddit", About: "the shape of a Reddit trace: 23 topics, four of them read by everyone", Write: func(d *Draft) { reddit(d, false) }},
		{Name: "reddit-ranges", About: "reddit with a score in each event and a range in each subscription", Write: func(d *Draft) { reddit(d, true) }},
	}
	for i := range all {
		all[i].Nodes, all[i].Events, all[i].Rate = 100, 17_611, workload.DefaultRate
	}
	return all
}

// forums holds, for each topic of the trace, its number of events and the
// percentage of nodes that read it.
var forums = []struct{ events, readers float64 }{
	{10559, 100}, {3195, 100}, {2095, 100}, {1270, 100}, {103, 69}, {93, 56}, {78, 57}, {55, 43}, {54, 38}, {35, 29}, {22, 20},
	{10, 10}, {10, 9}, {7, 7}, {5, 5}, {4, 3}, {3, 3}, {3, 3}, {3, 3}, {3, 3}, {2, 2}, {1, 1}, {1, 1},
}

// scores holds quantiles of the trace's scores.
var scores = []struct{ share, score float64 }{
	{0, -20}, {0.01, -7}, {0.03, -3}, {0.05, -1}, {0.1, 0}, {0.2, 1}, {0.5, 1}, {0.6, 2}, {0.7, 3}, {0.8, 5},
	{0.9, 10}, {0.95, 17}, {0.98, 32}, {0.99, 47}, {0.999, 119}, {1, 300},
}

var scoreRanges = []string{"<0", "[4,6]", ">5", "(7,50]", ">=10", ">=25"}

// reddit has every node publish, and only in topics that it reads.
func reddit(d *Draft, ranges bool) {
	readers, sums, total := make([][]int, len(forums)), make([]float64, len(forums)), 0.0
	for f, forum := range forums {
		readers[f] = d.Pick(int(math.Ceil(forum.readers * float64(d.Nodes) / 100)))
		total += forum.events
		sums[f] = total
		for _, node := range slices.Sorted(slices.Values(readers[f])) {
			filter := d.Parse("forum-%d", f)
			if within := scoreRanges[d.Rand.IntN(len(scoreRanges))]; ranges {
				filter = d.Parse("forum-%d/ups%s", f, within)
			}
			d.Subscribe(node, filter, 0)
		}
	}
	for range d.EventCount {
		f := sort.SearchFloat64s(sums, d.Rand.Float64()*total)
		attributes := d.Parse("forum-%d", f)
		if score := scoreAt(d.Rand.Float64()); ranges {
			attributes = d.Parse("forum-%d/ups=%d", f, score)
		}
		d.Publish(readers[f][d.Rand.IntN(len(readers[f]))], attributes)
	}
}

func scoreAt(share float64) int {
	i := sort.Search(len(scores), func(i int) bool { return scores[i].share > share })
	low, high := scores[i-1], scores[i]
	return int(math.Round(low.score + (high.score-low.score)*(share-low.share)/(high.share-low.share)))
}

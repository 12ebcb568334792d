package papers

import (
	"math"
	"slices"

	"github.com/smartpubsub/smartpubsub/lab"
)

// Paper is one paper's headline experiments.
type Paper struct {
	Name   string `json:"paper"`
	Title  string `json:"title"`
	Credit string `json:"authors"`
	// Differences says how our set-up differs, and LeftOut what we don't reproduce.
	Differences []string `json:"differences"`
	LeftOut     []string `json:"left_out"`

	claims []claim
}

// All lists the papers. With full, runs have the papers' own sizes.
func All(full bool) []Paper {
	return []Paper{smartPubSub(), pulsarcast(full), vitis(full), vizPub()}
}

// Run is one experiment.
type Run struct {
	// Flags are those of the command run, with spaces between them.
	Flags string
	// Overlay is set if the run is to be recorded, and its overlay measured.
	Overlay bool
}

// Result is what a run measured.
type Result struct {
	*lab.Report
	// Overlay holds the mean of each of VizPub's metrics over the intervals.
	Overlay map[string]float64
}

// A claim is a figure of a paper, and how we measure ours.
type claim struct {
	group, what, source, unit string
	// says is the figure as the paper gives it, and value is that number, or the
	// weaker end of that range.
	says  string
	value float64
	aim   aim
	// loose is set where the set-ups differ too much for a better figure to mean much.
	loose bool
	runs  []Run
	// of gets the results of runs, in order. It returns NaN for what they didn't measure.
	of func([]Result) float64
}

// aim says what it takes to match a claim.
type aim int

const (
	forContext aim = iota
	atLeast
	atMost
	// sameSide is for a ratio, which matches if it lies on the paper's side of 1.
	sameSide
)

// Runs lists the runs that the paper's figures need, each once.
func (p Paper) Runs() []Run {
	var runs []Run
	for _, c := range p.claims {
		for _, r := range c.runs {
			if !slices.Contains(runs, r) {
				runs = append(runs, r)
			}
		}
	}
	return runs
}

func runsOf(flags ...string) []Run {
	runs := make([]Run, len(flags))
	for i := range flags {
		runs[i].Flags = flags[i]
	}
	return runs
}

// orNaN gives a figure that a run may not have measured.
func orNaN[T int64 | float64](figure *T) float64 {
	if figure == nil {
		return math.NaN()
	}
	return float64(*figure)
}

// deliveredShare is the per cent of all that the runs owed.
func deliveredShare(results []Result) float64 {
	delivered, expected := 0, 0
	for _, r := range results {
		delivered, expected = delivered+r.Delivered, expected+r.Expected
	}
	return 100 * float64(delivered) / float64(expected)
}

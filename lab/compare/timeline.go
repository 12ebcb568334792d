package compare

import (
	"fmt"
	"math"
	"slices"

	"github.com/smartpubsub/smartpubsub/lab/internal/oracle"
)

// A series is one way to draw a run's timeline.
type series struct {
	title, hint string
	log         bool
	// of gives a value for each step, or NaN.
	of func(*oracle.Timeline) []float64
}

var allSeries = []series{
	{"Deliveries outstanding", "Owed, and not yet made. A line that comes back to zero has caught up.", false, func(t *oracle.Timeline) []float64 {
		values := runningSum(t.Owed)
		for i, made := range runningSum(t.Delivered) {
			values[i] = max(0, values[i]-made)
		}
		return values
	}},
	{"Deliveries lost for good", "In all so far, by when the event was published. Lower is better.", false, func(t *oracle.Timeline) []float64 {
		return runningSum(t.Missing)
	}},
	{"Deliveries a second", "A dip is an outage, and a spike after it is the catching up.", false, func(t *oracle.Timeline) []float64 {
		values := make([]float64, len(t.Delivered))
		for i, count := range t.Delivered {
			values[i] = float64(count) * 1000 / t.Step
		}
		return values
	}},
	{"Slowest delivery, ms", "By when the event was published; lost ones don't count. Lower is better.", true, func(t *oracle.Timeline) []float64 {
		values := make([]float64, len(t.LatencyMax))
		for i, ms := range t.LatencyMax {
			if values[i] = math.NaN(); ms != nil && *ms > 0 {
				values[i] = *ms
			}
		}
		return values
	}},
}

func runningSum(counts []int) []float64 {
	sums, sum := make([]float64, len(counts)), 0
	for i, count := range counts {
		sum += count
		sums[i] = float64(sum)
	}
	return sums
}

// timelines returns those of a case's repeats that can be drawn. Older reports have
// none, and one that was read from a file may be damaged.
func (r *runs) timelines() []*oracle.Timeline {
	var all []*oracle.Timeline
	for _, report := range r.reports {
		if t := report.Timeline; t != nil && t.Step >= 1 && t.Step < 1e12 && len(t.Owed) == len(t.Delivered) {
			all = append(all, t)
		}
	}
	return all
}

// faults returns those of the first run, which the bold lines show.
func (s *section) faults() []oracle.Fault {
	for _, r := range s.cases {
		if all := r.timelines(); len(all) > 0 {
			return all[0].Faults
		}
	}
	return nil
}

// faintRepeats keeps a page with hundreds of repeats small and legible.
const faintRepeats = 9

func (s *section) timeChart(w series) (lineChart, bool) {
	chart := lineChart{Title: w.title, Hint: w.hint, XLabel: "seconds from the first event"}
	least, most, end := math.Inf(1), 0.0, 0.0 // all charts share the end, so that they line up
	for i, r := range s.cases {
		all := r.timelines()
		for repeat, t := range all[:min(len(all), 1+faintRepeats)] {
			end = max(end, float64(len(t.Owed))*t.Step/1000)
			l := line{style: styleOf(i), Label: r.label, Faint: repeat > 0}
			for step, v := range w.of(t) {
				if at := float64(step+1) * t.Step / 1000; !math.IsNaN(v) {
					l.Points = append(l.Points, point{at, v})
					least, most = min(least, v), max(most, v)
				}
			}
			chart.Lines = append(chart.Lines, l)
		}
	}
	if end == 0 || least > most {
		return chart, false
	}
	x, y := linearAxis(end), linearAxis(max(most, 4))
	if w.log {
		y = logAxis(least, most)
	}
	chart.fit(x, y)
	chart.Marks = marksOf(s.faults(), x)
	return chart, true
}

// A mark is a fault on a chart. Only a partition has a width.
type mark struct {
	Kind, Text string
	At, Width  float64
}

func marksOf(faults []oracle.Fault, x axis) []mark {
	place := func(f oracle.Fault) float64 { return min(x.place(f.At/1000, plotLeft, plotRight), plotRight) }
	var marks []mark
	for i, f := range faults {
		m := mark{Kind: f.Kind, At: place(f), Text: fmt.Sprintf("%s s: %s of %s", number(f.At/1000), f.Kind, plural(f.Nodes, "node"))}
		if f.Kind == "partition" {
			m.Width = plotRight - m.At
			if heal := slices.IndexFunc(faults[i:], func(g oracle.Fault) bool { return g.Kind == "heal" }); heal >= 0 {
				m.Width = round(place(faults[i+heal]) - m.At)
			}
		}
		marks = append(marks, m)
	}
	return marks
}

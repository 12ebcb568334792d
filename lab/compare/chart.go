package compare

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/smartpubsub/smartpubsub/lab"
	"github.com/smartpubsub/smartpubsub/lab/internal/oracle"
)

// style tells series apart by colour and, for lines, by dashes too.
type style struct{ Colour, Dashes string }

// The colours are Okabe and Ito's, which readers with colour blindness can tell apart.
var (
	colours = []string{"#0072b2", "#e69f00", "#cc79a7", "#56b4e9", "#009e73", "#d55e00", "#888888"}
	dashes  = []string{"none", "6 3", "2 3", "10 3 2 3"}
)

func styleOf(i int) style { return style{colours[i%len(colours)], dashes[i%len(dashes)]} }

// barChart has its lengths in per cent.
type barChart struct {
	Title, Hint string
	Bars        []bar
}

type bar struct {
	style
	Label, Text string
	Width       float64
	// Runs has a place for each repeat, if there are several.
	Runs []float64
}

func (s *section) barChart(m metric) barChart {
	chart, top := barChart{Title: m.name, Hint: m.about + "; " + m.direction() + "."}, math.SmallestNonzeroFloat64
	compared, differs := false, false
	for _, r := range s.cases {
		top = max(top, r.spread(m.of).most)
		if base := s.against(r); base != nil && r.spread(m.of).known && base.spread(m.of).known {
			compared, differs = true, differs || r.spread(m.of).against(base.spread(m.of)) != unclear
		}
	}
	if compared && !differs {
		chart.Hint += " No clear difference."
	}
	for i, r := range s.cases {
		v := r.spread(m.of)
		b := bar{style: styleOf(i), Label: r.label, Text: unknown, Width: round(v.median / top * 100)}
		if v.known {
			b.Text = number(v.median)
		}
		if len(v.values) > 1 {
			for _, value := range v.values {
				b.Runs = append(b.Runs, round(value/top*100))
			}
		}
		chart.Bars = append(chart.Bars, b)
	}
	return chart
}

func round(v float64) float64 { return math.Round(v*10) / 10 }

// The plot area of a line chart, within the view box of page.html.
const plotLeft, plotRight, plotTop, plotBottom = 56, 512, 18, 206

type lineChart struct {
	Title, Hint, XLabel string
	// Dotted is set if each point is drawn.
	Dotted         bool
	Marks          []mark
	XTicks, YTicks []tick
	Lines          []line
}

type tick struct {
	At   float64
	Text string
}

type line struct {
	style
	Label  string
	Points []point
	// Faint is set for the repeats after the first.
	Faint bool
}

type point struct{ X, Y float64 }

// Path gives the points as SVG writes them.
func (l line) Path() string {
	var path strings.Builder
	for _, p := range l.Points {
		fmt.Fprintf(&path, "%g,%g ", p.X, p.Y)
	}
	return path.String()
}

// axis holds its ticks, the first and last of which are its ends.
type axis struct {
	ticks []float64
	log   bool
}

func linearAxis(top float64) axis {
	top = max(top, 1e-3)
	step := math.Pow(10, math.Floor(math.Log10(top/5)))
	for _, times := range []float64{2, 2.5, 2} {
		if top/step > 5 {
			step *= times
		}
	}
	a := axis{ticks: []float64{0}}
	for i := 1.0; (i-1)*step < top; i++ {
		a.ticks = append(a.ticks, i*step)
	}
	return a
}

// logAxis spans whole powers of ten.
func logAxis(least, most float64) axis {
	a := axis{log: true}
	for power := math.Floor(math.Log10(least)); len(a.ticks) < 2 || power-1 < math.Log10(most); power++ {
		a.ticks = append(a.ticks, math.Pow(10, power))
	}
	return a
}

func (a axis) place(v, from, to float64) float64 {
	low, high := a.ticks[0], a.ticks[len(a.ticks)-1]
	if v = max(v, low); a.log {
		v, low, high = math.Log(v), math.Log(low), math.Log(high)
	}
	return round(from + (to-from)*(v-low)/(high-low))
}

// fit turns the lines' values into places.
func (c *lineChart) fit(x, y axis) {
	for _, v := range x.ticks {
		c.XTicks = append(c.XTicks, tick{x.place(v, plotLeft, plotRight), number(v)})
	}
	for _, v := range y.ticks {
		c.YTicks = append(c.YTicks, tick{y.place(v, plotBottom, plotTop), number(v)})
	}
	for _, l := range c.Lines {
		for i, p := range l.Points {
			l.Points[i] = point{x.place(p.X, plotLeft, plotRight), y.place(p.Y, plotBottom, plotTop)}
		}
	}
}

// latencyChart is the distribution. Its axis starts near the fastest twentieth,
// since a publisher's deliveries to itself take no time at all.
func (s *section) latencyChart() (lineChart, bool) {
	chart := lineChart{Title: "deliveries within a latency, %", Hint: "Further left is better.", XLabel: "latency, ms", Dotted: true}
	least, most := math.Inf(1), 0.0
	for i, r := range s.cases {
		l := line{style: styleOf(i), Label: r.label}
		for _, q := range oracle.Quantiles {
			v := r.spread(func(report *lab.Report) *float64 {
				if ms, ok := report.LatencyQuantiles[fmt.Sprint(q)]; ok {
					return &ms
				}
				return nil
			})
			if v.known {
				l.Points = append(l.Points, point{v.median, 100 * q})
			}
			if v.median > 0 && q >= 0.05 {
				least, most = min(least, v.median), max(most, v.median)
			}
		}
		chart.Lines = append(chart.Lines, l)
	}
	if most == 0 {
		return chart, false
	}
	chart.fit(logAxis(least, most), linearAxis(100))
	return chart, true
}

// sweepChart has a line for the cases that differ only in the swept setting.
func (s *section) sweepChart(w sweep, m metric) (lineChart, bool) {
	chart := lineChart{Title: m.name, Hint: "By " + w.long + "; " + m.direction() + ".", XLabel: w.long, Dotted: true}
	others := slices.DeleteFunc(s.swept(), func(o sweep) bool { return o.short == w.short })
	cases := slices.SortedStableFunc(slices.Values(s.cases), func(a, b *runs) int { return *w.of(&a.key) - *w.of(&b.key) })
	var x axis
	top := 0.0
	for _, r := range cases {
		v, at, label := r.spread(m.of), float64(*w.of(&r.key)), r.describe(others)
		if !v.known {
			continue
		}
		i := slices.IndexFunc(chart.Lines, func(l line) bool { return l.Label == label })
		if i < 0 {
			i = len(chart.Lines)
			chart.Lines = append(chart.Lines, line{style: styleOf(i), Label: label})
		}
		chart.Lines[i].Points = append(chart.Lines[i].Points, point{at, v.median})
		x.ticks, top = slices.Compact(append(x.ticks, at)), max(top, v.median)
	}
	if len(x.ticks) < 2 {
		return chart, false
	}
	chart.fit(x, linearAxis(top))
	return chart, true
}

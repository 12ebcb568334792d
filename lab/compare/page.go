package compare

import (
	"cmp"
	_ "embed"
	"fmt"
	"html/template"
	"io"
	"slices"

	"github.com/smartpubsub/smartpubsub/lab"
)

//go:embed page.html
var pageTemplate string

type pageSection struct {
	Title, Headline, Story string
	// Baseline is empty if no case has one.
	Baseline             string
	Costs, Broken, Notes []string
	Cards                []card
	// Faults holds the kinds that the charts over time mark.
	Faults      map[string]bool
	Repeated    bool
	Times, More []lineChart
	Bars        []barChart
	Rows        []row
}

// A card introduces a case.
type card struct {
	style
	Label, About        string
	Missing, Expected   string
	Range, Promise      string
	Lossy, BrokePromise bool
}

// A row is one figure for every case.
type row struct {
	Name, Better string
	Cells        []cell
}

type cell struct{ Value, Ratio, Class string }

// WriteHTML writes the comparison as one page, which needs no script and no
// other file.
func (c *Comparison) WriteHTML(w io.Writer) error {
	page, err := template.New("page").Parse(pageTemplate)
	if err != nil {
		return err
	}
	var sections []pageSection
	for _, s := range c.sections {
		sections = append(sections, s.page())
	}
	return page.Execute(w, sections)
}

func (s *section) page() pageSection {
	p := pageSection{Title: s.title(), Headline: s.headline(), Story: s.story(), Costs: s.costs(), Faults: map[string]bool{}}
	p.Broken, p.Notes = s.remarks()
	for i, r := range s.cases {
		p.Cards, p.Repeated = append(p.Cards, r.card(styleOf(i))), p.Repeated || len(r.reports) > 1
		if s.against(r) != nil {
			p.Baseline = s.baseline
		}
	}
	for _, f := range s.faults() {
		p.Faults[f.Kind] = true
	}
	for _, w := range allSeries {
		if chart, ok := s.timeChart(w); ok {
			p.Times = append(p.Times, chart)
		}
	}
	if chart, ok := s.latencyChart(); ok {
		p.More = append(p.More, chart)
	}
	for _, m := range s.metrics() {
		if !slices.ContainsFunc(s.cases, func(r *runs) bool { return r.spread(m.of).known }) {
			continue
		}
		if p.Rows = append(p.Rows, s.row(m)); m.show&asBars != 0 {
			p.Bars = append(p.Bars, s.barChart(m))
		}
		for _, w := range s.swept() {
			if chart, ok := s.sweepChart(w, m); ok && m.show&asSweep != 0 {
				p.More = append(p.More, chart)
			}
		}
	}
	return p
}

// describe finds the words for a name that an older report gives without any.
func describe(entries []lab.Entry, name string) string {
	if i := slices.IndexFunc(entries, func(e lab.Entry) bool { return e.Name == name }); i >= 0 {
		return entries[i].About
	}
	return ""
}

// story says what the variants were put through.
func (s *section) story() string {
	first := s.cases[0].reports[0]
	story := fmt.Sprintf("Each variant was given the same %s for %s", plural(first.Events, "event"), plural(first.Nodes, "node"))
	if about := cmp.Or(first.ScenarioAbout, describe(lab.Builtin().Scenarios(), first.Scenario)); about != "" {
		story += ": " + about
	}
	story += "."
	if crashes := s.cases[0].spread(crashCount.of); crashes.most > 0 {
		story += " Crashes in a run: " + crashes.String() + map[string]string{
			lab.Silent: ", each in silence, as when a machine loses power", lab.Reset: ", each resetting its connections, as when a process dies",
		}[first.Crash] + ". A subscriber that comes back is owed what it missed."
	}
	return story + " A delivery is one event reaching one subscription that it matches, and is owed once the publisher has been told that the event went out."
}

func (r *runs) card(look style) card {
	missing := r.spread(missingCount.of)
	c := card{
		style: look, Label: r.label, About: cmp.Or(r.reports[0].VariantAbout, describe(lab.Builtin().Variants(), r.variant)),
		Missing: number(missing.median), Expected: number(r.spread(expectedCount.of).median), Lossy: missing.most > 0,
		BrokePromise: slices.ContainsFunc(r.reports, func(report *lab.Report) bool { return len(report.Broken) > 0 }),
	}
	if len(r.reports) > 1 && c.Lossy {
		c.Range = fmt.Sprintf("The median of %d runs, from %s to %s.", len(r.reports), number(missing.least), number(missing.most))
	} else if len(r.reports) > 1 {
		c.Range = fmt.Sprintf("In each of %d runs.", len(r.reports))
	}
	switch {
	case c.BrokePromise:
		c.Promise = "It broke a promise."
	case c.Lossy:
		c.Promise = "It doesn't promise these deliveries."
	default:
		c.Promise = "It kept its promises."
	}
	return c
}

func (s *section) row(m metric) row {
	all := row{Name: m.name, Better: m.direction()}
	for _, r := range s.cases {
		c := cell{Value: r.spread(m.of).String(), Ratio: s.ratio(r, m)}
		if base := s.against(r); base != nil && m.better != unclear {
			if v := r.spread(m.of).against(base.spread(m.of)); v == m.better {
				c.Class = "better"
			} else if v != unclear {
				c.Class = "worse"
			}
		}
		all.Cells = append(all.Cells, c)
	}
	return all
}

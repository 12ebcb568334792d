package compare

import (
	_ "embed"
	"html/template"
	"io"
)

//go:embed page.html
var pageTemplate string

type pageSection struct {
	Title         string
	Broken, Notes []string
	Lines         []lineChart
	Bars          []barChart
	Tables        []table
}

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
	p := pageSection{Title: s.title(), Tables: []table{figures(s.cases)}}
	p.Broken, p.Notes = s.remarks()
	if ratios := s.ratios(s.cases); ratios != nil {
		p.Tables = append(p.Tables, ratios)
	}
	if chart, ok := s.latencyChart(); ok {
		p.Lines = append(p.Lines, chart)
	}
	for _, m := range metrics {
		if m.show&asBars != 0 {
			p.Bars = append(p.Bars, s.barChart(m))
		}
	}
	for _, w := range s.swept() {
		for _, m := range metrics {
			if chart, ok := s.sweepChart(w, m); ok && m.show&asSweep != 0 {
				p.Lines = append(p.Lines, chart)
			}
		}
	}
	return p
}

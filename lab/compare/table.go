package compare

import (
	"cmp"
	"fmt"
	"io"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"
)

// columnsAtOnce keeps a table within the width of a terminal.
const columnsAtOnce = 4

// table is rows of cells; the first row and column are headings.
type table [][]string

// figures leaves out what no case measured.
func figures(cases []*runs) table {
	t := table{{""}}
	for _, r := range cases {
		t[0] = append(t[0], r.label)
	}
	for _, m := range metrics {
		t = t.with(m.name, cases, func(r *runs) string { return r.spread(m.of).String() })
	}
	return t
}

// ratios has a column for each case that has a baseline, and is nil if none has.
func (s *section) ratios(cases []*runs) table {
	cases = slices.DeleteFunc(slices.Clone(cases), func(r *runs) bool { return s.against(r) == nil })
	t := table{{"relative to " + s.baseline}}
	for _, r := range cases {
		t[0] = append(t[0], r.label)
	}
	for _, m := range s.metrics() {
		t = t.with(m.name, cases, func(r *runs) string { return cmp.Or(s.ratio(r, m), unknown) })
	}
	if len(t) == 1 {
		return nil
	}
	return t
}

// ratio is empty where there is none to give.
func (s *section) ratio(r *runs, m metric) string {
	base := s.against(r)
	if base == nil || m.show&asRatio == 0 {
		return ""
	}
	switch a, b := r.spread(m.of), base.spread(m.of); {
	case !a.known || b.median <= 0:
		return ""
	case a.against(b) == unclear:
		return "no clear difference"
	default:
		return number(a.median/b.median) + "×"
	}
}

func (t table) with(name string, cases []*runs, cell func(*runs) string) table {
	row := []string{name}
	for _, r := range cases {
		row = append(row, cell(r))
	}
	if slices.ContainsFunc(row[1:], func(c string) bool { return c != unknown }) {
		return append(t, row)
	}
	return t
}

// WriteTable writes the comparison as text.
func (c *Comparison) WriteTable(w io.Writer) error {
	var blocks []string
	for _, s := range c.sections {
		blocks = append(blocks, s.title())
		if len(s.cases) > 1 {
			blocks = append(blocks, strings.Join(append([]string{s.headline()}, s.costs()...), "\n"))
		}
		for cases := range slices.Chunk(s.cases, columnsAtOnce) {
			blocks = append(blocks, figures(cases).text())
			if ratios := s.ratios(cases); ratios != nil {
				blocks = append(blocks, ratios.text())
			}
		}
		if remarks := slices.Concat(s.remarks()); len(remarks) > 0 {
			blocks = append(blocks, strings.Join(remarks, "\n"))
		}
	}
	// A file's name or an error's text must not steer the terminal.
	_, err := fmt.Fprintln(w, strings.Map(func(r rune) rune {
		if r != '\n' && !unicode.IsGraphic(r) {
			return utf8.RuneError
		}
		return r
	}, strings.Join(blocks, "\n\n")))
	return err
}

func (t table) text() string {
	widths := make([]int, len(t[0]))
	for _, row := range t {
		for i, cell := range row {
			widths[i] = max(widths[i], utf8.RuneCountInString(cell))
		}
	}
	lines := make([]string, len(t))
	for n, row := range t {
		for i, cell := range row {
			if i == 0 {
				lines[n] = fmt.Sprintf("%-*s", widths[i], cell)
			} else {
				lines[n] += fmt.Sprintf("   %*s", widths[i], cell)
			}
		}
		lines[n] = strings.TrimRight(lines[n], " ")
	}
	return strings.Join(lines, "\n")
}

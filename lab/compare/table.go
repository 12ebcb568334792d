package compare

import (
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

// ratios is empty if none of the cases has a baseline.
func (s *section) ratios(cases []*runs) table {
	t := table{{"relative to " + s.baseline}}
	for _, r := range cases {
		t[0] = append(t[0], r.label)
	}
	for _, m := range metrics {
		t = t.with(m.name, cases, func(r *runs) string {
			base := s.against(r)
			if base == nil || m.show&asRatio == 0 {
				return ""
			}
			if a, b := r.spread(m.of), base.spread(m.of); a.known && b.median > 0 {
				return number(a.median/b.median) + "×"
			}
			return unknown
		})
	}
	if len(t) == 1 {
		return nil
	}
	return t
}

func (t table) with(name string, cases []*runs, cell func(*runs) string) table {
	row := []string{name}
	for _, r := range cases {
		row = append(row, cell(r))
	}
	if slices.ContainsFunc(row[1:], func(c string) bool { return c != "" && c != unknown }) {
		return append(t, row)
	}
	return t
}

// WriteTable writes the comparison as text.
func (c *Comparison) WriteTable(w io.Writer) error {
	var blocks []string
	for _, s := range c.sections {
		blocks = append(blocks, s.title())
		for cases := range slices.Chunk(s.cases, columnsAtOnce) {
			t := figures(cases)
			if ratios := s.ratios(cases); ratios != nil {
				t = slices.Concat(t, table{nil}, ratios)
			}
			blocks = append(blocks, t.text())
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

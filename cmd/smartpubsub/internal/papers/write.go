package papers

import (
	_ "embed"
	"fmt"
	"html/template"
	"io"
	"math"
	"slices"
	"strings"
	"text/tabwriter"
)

//go:embed page.html
var pageTemplate string

// WriteHTML writes one page, which needs no script and no other file.
func WriteHTML(w io.Writer, outcomes []Outcome) error {
	page, err := template.New("page").Funcs(template.FuncMap{
		"overall": func() string { return summary(outcomes...) }, "summary": summary, "groups": groups, "widths": widths, "commands": commands,
		"class": func(v Verdict) string {
			return map[Verdict]string{matches: "good", agrees: "good", fallsShort: "short"}[v]
		},
	}).Parse(pageTemplate)
	if err != nil {
		return err
	}
	return page.Execute(w, outcomes)
}

// groups splits the figures where their group changes.
func groups(figures []Figure) [][]Figure {
	var all [][]Figure
	for i, f := range figures {
		if i == 0 || f.Group != figures[i-1].Group {
			all = append(all, nil)
		}
		all[len(all)-1] = append(all[len(all)-1], f)
	}
	return all
}

// widths gives the lengths of the paper's bar and ours, in per cent of the longer.
func widths(f Figure) [2]float64 {
	ours := 0.0
	if f.Ours != nil {
		ours = *f.Ours
	}
	longer := max(f.PaperValue, ours)
	return [2]float64{math.Round(100 * f.PaperValue / longer), math.Round(100 * ours / longer)}
}

func commands(o Outcome) []string {
	var all []string
	for _, f := range o.Figures {
		all = append(all, f.Commands...)
	}
	slices.Sort(all)
	return slices.Compact(all)
}

// WriteTable writes the same as text.
func WriteTable(w io.Writer, outcomes []Outcome) error {
	var text strings.Builder
	for _, o := range outcomes {
		fmt.Fprintf(&text, "%s, by %s\n%s\n", o.Title, o.Credit, summary(o))
		for _, group := range groups(o.Figures) {
			fmt.Fprintf(&text, "\n%s\n  \tthe paper\tours\t\n", group[0].Group)
			for _, f := range group {
				fmt.Fprintf(&text, "  %s\t%s\t%s\t%s (%s)\n", f.What, f.PaperSays, f.OursText(), f.Verdict, f.Source)
			}
		}
		fmt.Fprintf(&text, "\nHow the set-ups differ:\n- %s\nLeft out:\n- %s\n", strings.Join(o.Differences, "\n- "), strings.Join(o.LeftOut, "\n- "))
		fmt.Fprintln(&text, strings.Join(o.Broken, "\n"))
	}
	table := tabwriter.NewWriter(w, 0, 0, 3, ' ', 0)
	if _, err := io.WriteString(table, text.String()); err != nil {
		return err
	}
	return table.Flush()
}

package main

import (
	"encoding/json"
	"fmt"
	"io"
	"math"
	"slices"
	"strings"

	"github.com/dustin/go-humanize"
)

// report is all that the command prints.
type report struct {
	Platform  string `json:"platform"`
	Cores     int    `json:"cores"`
	JetStream string `json:"jetstream,omitempty"`
	Repeat    int    `json:"repeat"`
	Rows      []row  `json:"rows"`
}

type row struct {
	load
	Ours      *summary `json:"ours,omitempty"`
	JetStream *summary `json:"jetstream,omitempty"`
	// Ratio is our median rate over JetStream's, if both ran.
	Ratio float64 `json:"ratio,omitempty"`
}

// summary is one side's runs of one load.
type summary struct {
	Rate      spread   `json:"events_per_second"`
	ServerCPU spread   `json:"server_cpu_seconds"`
	ClientCPU spread   `json:"client_cpu_seconds"`
	PeakMiB   spread   `json:"largest_server_peak_mib"`
	Runs      []sample `json:"runs"`
}

type spread struct {
	Median float64 `json:"median"`
	Min    float64 `json:"min"`
	Max    float64 `json:"max"`
}

func newRow(l load, ours, jetStream []sample) row {
	r := row{load: l, Ours: summarize(ours), JetStream: summarize(jetStream)}
	if r.Ours != nil && r.JetStream != nil {
		r.Ratio = r.Ours.Rate.Median / r.JetStream.Rate.Median
	}
	return r
}

// summarize returns nil for a side that did not run.
func summarize(runs []sample) *summary {
	n := len(runs)
	if n == 0 {
		return nil
	}
	over := func(figure func(sample) float64) spread {
		values := make([]float64, n)
		for i, run := range runs {
			values[i] = figure(run)
		}
		slices.Sort(values)
		return spread{Median: (values[(n-1)/2] + values[n/2]) / 2, Min: values[0], Max: values[n-1]}
	}
	return &summary{
		Rate:      over(func(s sample) float64 { return s.Rate }),
		ServerCPU: over(func(s sample) float64 { return s.ServerCPU }),
		ClientCPU: over(func(s sample) float64 { return s.ClientCPU }),
		PeakMiB:   over(func(s sample) float64 { return s.PeakMiB }),
		Runs:      runs,
	}
}

func (r report) writeJSON(w io.Writer) error {
	encoder := json.NewEncoder(w)
	encoder.SetIndent("", "  ")
	return encoder.Encode(r)
}

func (r report) writeMarkdown(w io.Writer) error {
	var text strings.Builder
	fmt.Fprintf(&text, "Events a second: the median of %d and the range, on %d cores (%s).\n", r.Repeat, r.Cores, r.Platform)
	if r.JetStream != "" {
		fmt.Fprintf(&text, "JetStream is %s.\n", r.JetStream)
	}
	text.WriteString("CPU seconds and memory are medians too: ours / JetStream's.\n\n" +
		"| Load | Events | Ours | JetStream | Ratio | Servers' CPU | Clients' CPU | Largest server, MiB |\n" +
		"|---|--:|--:|--:|--:|--:|--:|--:|\n")
	for _, row := range r.Rows {
		ratio := "-"
		if row.Ratio > 0 {
			ratio = fmt.Sprintf("%.2f", row.Ratio)
		}
		rates := row.cells(" | ", func(s *summary) string {
			return fmt.Sprintf("%s (%s to %s)", thousands(s.Rate.Median), thousands(s.Rate.Min), thousands(s.Rate.Max))
		})
		fmt.Fprintf(&text, "| %d. %s | %s | %s | %s | %s | %s | %s |\n", row.Row, row.Name, thousands(float64(row.Events)), rates, ratio,
			row.cells(" / ", func(s *summary) string { return fmt.Sprintf("%.2f", s.ServerCPU.Median) }),
			row.cells(" / ", func(s *summary) string { return fmt.Sprintf("%.2f", s.ClientCPU.Median) }),
			row.cells(" / ", func(s *summary) string { return thousands(s.PeakMiB.Median) }))
	}
	_, err := io.WriteString(w, text.String())
	return err
}

// cells gives a figure for both sides, with a dash for one that did not run.
func (r row) cells(separator string, figure func(*summary) string) string {
	cells := []string{"-", "-"}
	for i, side := range []*summary{r.Ours, r.JetStream} {
		if side != nil {
			cells[i] = figure(side)
		}
	}
	return strings.Join(cells, separator)
}

func thousands(value float64) string { return humanize.Comma(int64(math.Round(value))) }

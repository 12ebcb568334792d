package main

import (
	"strings"
	"testing"
)

func TestTableGivesMediansRangesAndTheirRatio(t *testing.T) {
	ours := []sample{
		{Rate: 9000, ServerCPU: 1, ClientCPU: 6, PeakMiB: 70},
		{Rate: 1000, ServerCPU: 2, ClientCPU: 4, PeakMiB: 80},
		{Rate: 3000, ServerCPU: 3, ClientCPU: 5, PeakMiB: 90},
	}
	theirs := []sample{{Rate: 2000, ServerCPU: 1, ClientCPU: 1, PeakMiB: 30}, {Rate: 1000, ServerCPU: 2, ClientCPU: 1, PeakMiB: 50}}
	l := load{Row: 1, Name: "Load", Events: 12_000}
	var table strings.Builder
	if err := (report{Rows: []row{newRow(l, ours, theirs), newRow(l, nil, theirs)}}).writeMarkdown(&table); err != nil {
		t.Fatal(err)
	}
	want := "| 1. Load | 12,000 | 3,000 (1,000 to 9,000) | 1,500 (1,000 to 2,000) | 2.00 | 2.00 / 1.50 | 5.00 / 1.00 | 80 / 40 |\n" +
		"| 1. Load | 12,000 | - | 1,500 (1,000 to 2,000) | - | - / 1.50 | - / 1.00 | - / 40 |\n"
	if !strings.HasSuffix(table.String(), want) {
		t.Errorf("got\n%swant it to end with\n%s", &table, want)
	}
}

package main

import (
	"bytes"
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/smartpubsub/smartpubsub/cmd/smartpubsub/internal/cli"
	"github.com/smartpubsub/smartpubsub/lab"
	"github.com/smartpubsub/smartpubsub/lab/compare"
	"github.com/smartpubsub/smartpubsub/lab/outputs"
)

func TestCollectPrintsTheComparisonAndFailsForABrokenPromise(t *testing.T) {
	t.Chdir(t.TempDir())
	reports := []*lab.Report{
		{Variant: "untracked", Scenario: "fault", Expected: 9, Delivered: 7, Missing: 2},
		{Variant: "tracked", Scenario: "fault", Expected: 9, Delivered: 8, Missing: 1, Broken: []string{"1 missing"}},
	}
	for i, run := range []string{"kept", "lost"} {
		var data bytes.Buffer
		noError(t, outputs.Write(&data, outputs.Result{Run: run, Report: reports[i]}))
		noError(t, os.Mkdir(run, 0o700))
		noError(t, os.WriteFile(filepath.Join(run, outputs.FileName), data.Bytes(), 0o600))
	}
	var table strings.Builder
	noError(t, compare.New(reports, "").WriteTable(&table))
	if status, out, errOut := experimentCommand(t, "collect . --html page.html"); status != cli.ExitFailure || out != table.String() {
		t.Errorf("status %d: %s%s", status, out, errOut)
	}
	if page, err := os.ReadFile("page.html"); !bytes.Contains(page, []byte("1 missing")) {
		t.Errorf("the page names no broken promise (%v)", err)
	}
	var printed []lab.Report
	if status, out, _ := experimentCommand(t, "collect kept --json"); status != cli.ExitSuccess || json.Unmarshal([]byte(out), &printed) != nil || len(printed) != 1 {
		t.Errorf("status %d: %s", status, out)
	}
	for _, line := range []string{"collect", "collect absent", "collect page.html", "collect kept --baseline tracked", "collect kept --html lost/report.json"} {
		if status, _, errOut := experimentCommand(t, line); status != cli.ExitBadInput {
			t.Errorf("%s: status %d: %s", line, status, errOut)
		}
	}
}

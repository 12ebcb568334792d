package main

import (
	"bytes"
	"encoding/json"
	"os"
	"runtime"
	"testing"
)

func TestBothSidesRunEveryRowAndLeaveNoFiles(t *testing.T) {
	if testing.Short() || os.Getenv("SMARTPUBSUB_SLOW") != "1" || runtime.GOOS != "linux" {
		t.Skip("builds and starts both sides' servers: set SMARTPUBSUB_SLOW=1, on Linux")
	}
	dir := t.TempDir()
	t.Setenv("TMPDIR", dir)
	s, err := parseFlags([]string{"-scale", "0.002", "-repeat", "1", "-json"})
	if err != nil {
		t.Fatal(err)
	}
	var out bytes.Buffer
	if err := compare(t.Context(), s, &out, t.Output()); err != nil {
		t.Fatal(err)
	}
	var r report
	if err := json.Unmarshal(out.Bytes(), &r); err != nil || len(r.Rows) != len(loads) {
		t.Fatalf("want %d rows: %v\n%s", len(loads), err, &out)
	}
	for _, row := range r.Rows {
		if row.Ratio <= 0 || row.Ours.PeakMiB.Median <= 0 || row.JetStream.PeakMiB.Median <= 0 {
			t.Errorf("row %d lacks a figure:\n%s", row.Row, &out)
		}
	}
	if left, err := os.ReadDir(dir); err != nil || len(left) > 0 {
		t.Errorf("left behind %v: %v", left, err)
	}
}

package compare

import (
	"io"
	"strings"
	"testing"

	"github.com/smartpubsub/smartpubsub/lab"
)

func report(variant string, replicas int, latency float64) *lab.Report {
	return &lab.Report{
		Variant: variant, Scenario: "fault", Replicas: replicas, Expected: 12345, Delivered: 12345,
		LatencyP50: &latency, LatencyQuantiles: map[string]float64{"0": 0, "0.5": latency, "1": 10 * latency},
	}
}

// render gives the output with single spaces.
func render(t *testing.T, write func(io.Writer) error) string {
	t.Helper()
	var out strings.Builder
	if err := write(&out); err != nil {
		t.Fatal(err)
	}
	return strings.Join(strings.Fields(out.String()), " ")
}

func expect(t *testing.T, text string, present bool, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if strings.Contains(text, part) != present {
			t.Errorf("want %q present: %v, in\n%s", part, present, text)
		}
	}
}

func TestRepeatsShowAsAMedianWithItsRangeAndRatio(t *testing.T) {
	c := New([]*lab.Report{report("gossipsub", 2, 16), report("tracked", 2, 9), report("tracked", 2, 1), report("tracked", 2, 4)}, "")
	text := render(t, c.WriteTable)
	expect(t, text, true, "latency p50, ms 16 4 (1–9)", "expected 12,345 12,345", "relative to gossipsub", "0.25×", "Medians of 3")
	expect(t, text, false, "hops", "f=2")
}

func TestASweepIsLabelledAndDrawn(t *testing.T) {
	c := New([]*lab.Report{report("a", 1, 2), report("b", 1, 4), report("a", 3, 9), report("b", 3, 3)}, "b")
	expect(t, render(t, c.WriteTable), true, "a f=1 b f=1 a f=3 b f=3", "0.5× 3×")
	page := render(t, c.WriteHTML)
	expect(t, page, true, "latency p50, ms, by backups (f)", "deliveries within a latency")
	expect(t, page, false, "NaN", "Inf", "ZgotmplZ", "http", "<script")
}

func TestNamesStayTextAndEmptyRunsDraw(t *testing.T) {
	c := New([]*lab.Report{{Variant: "a", Scenario: "<script>\x1b[2J", Broken: []string{"<b>3 missing"}}}, "")
	page := render(t, c.WriteHTML)
	expect(t, page, true, "a broke a promise with seed 0: &lt;b&gt;3 missing")
	expect(t, page, false, "<script", "NaN", "Inf")
	expect(t, render(t, c.WriteTable), false, "\x1b", "NaN")
}

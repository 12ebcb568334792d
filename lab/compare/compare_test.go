package compare

import (
	"io"
	"strings"
	"testing"

	"github.com/smartpubsub/smartpubsub/lab"
	"github.com/smartpubsub/smartpubsub/lab/internal/oracle"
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

func TestTheFindingNamesWhoLostAndCallsNoDifferenceWithinTheSpread(t *testing.T) {
	lossy := func(latency float64, missing int) *lab.Report {
		r := report("b", 2, latency)
		r.Delivered, r.Missing = r.Expected-missing, missing
		return r
	}
	for want, reports := range map[string][]*lab.Report{
		"b lost 1,200 of 12,345 deliveries (9.72%); a lost none. a had 0.5× the median latency of b.": {report("a", 2, 10), lossy(20, 1200)},
		"a and b lost nothing. a and b showed no clear difference in median latency.":                 {report("a", 2, 10), lossy(12, 0)},
		"b lost deliveries in 1 of 2 runs, at most 0.0243%; a lost none. a and b showed no clear":     {report("a", 2, 10), report("a", 2, 31), lossy(30, 0), lossy(90, 3)},
		"in each of 2 runs, a median of 0.0162%; a lost none. a had 0.88× the median latency":         {report("a", 2, 10), report("a", 2, 11), lossy(11.5, 1), lossy(12.5, 3)},
	} {
		expect(t, render(t, New(reports, "").WriteTable), true, want)
	}
}

func TestTheFindingSaysWhenOneVariantOwedFewerEvents(t *testing.T) {
	slow, quick := report("a", 2, 1), report("b", 2, 1)
	slow.Published, quick.Published = 763, 952
	expect(t, render(t, New([]*lab.Report{slow, quick}, "").WriteTable), true, "Only acknowledged events are owed: 763 with a, and 952 with b.")
}

func TestTheFindingSaysWhenFailedCallsLeftLessToLose(t *testing.T) {
	deaf := report("a", 2, 1)
	deaf.SubscribeFailed, deaf.Expected, deaf.Delivered = 60, 0, 0
	c := New([]*lab.Report{deaf, report("b", 2, 1)}, "")
	for _, write := range []func(io.Writer) error{c.WriteTable, c.WriteHTML} {
		expect(t, render(t, write), true, "a and b lost nothing. But calls failed with a, and nothing is owed for those.")
	}
}

func TestTheBaselineHasNoColumnOfRatios(t *testing.T) {
	c := New([]*lab.Report{report("a", 2, 1), report("b", 2, 4)}, "")
	expect(t, render(t, c.WriteTable), true, "relative to b a latency p50, ms 0.25×")
}

func TestRunsOnOtherLinksAreNoRepeats(t *testing.T) {
	slow, old, current := report("a", 2, 90), report("a", 2, 1), report("a", 2, 2)
	slow.LinkLatency, current.Crash = 25, lab.Reset
	text := render(t, New([]*lab.Report{slow, old, current}, "").WriteTable)
	expect(t, text, true, "links of 25 ms", "latency p50, ms 90", "latency p50, ms 1.5 (1–2)")
}

func TestADamagedTimelineIsLeftOut(t *testing.T) {
	r := report("a", 2, 1)
	r.Timeline = &oracle.Timeline{Step: 100, Owed: []int{1}, Delivered: []int{1, 2}}
	expect(t, render(t, New([]*lab.Report{r}, "").WriteHTML), false, "What happened when")
}

func TestNamesStayTextAndEmptyRunsDraw(t *testing.T) {
	c := New([]*lab.Report{{Variant: "a", Scenario: "<script>\x1b[2J", Broken: []string{"<b>3 missing"}}}, "")
	page := render(t, c.WriteHTML)
	expect(t, page, true, "a broke a promise with seed 0: &lt;b&gt;3 missing")
	expect(t, page, false, "<script", "NaN", "Inf")
	expect(t, render(t, c.WriteTable), false, "\x1b", "NaN")
}

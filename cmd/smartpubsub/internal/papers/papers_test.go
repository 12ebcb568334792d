package papers

import (
	"bytes"
	"math"
	"slices"
	"testing"

	"github.com/smartpubsub/smartpubsub/internal/browsertest"
	"github.com/smartpubsub/smartpubsub/lab"
)

func TestAVerdictFollowsFromTheFigures(t *testing.T) {
	for _, row := range []struct {
		claim
		ours float64
		want Verdict
	}{
		{claim{aim: atLeast, value: 100}, 100, matches},
		{claim{aim: atLeast, value: 100}, 99.999, fallsShort},
		{claim{aim: atMost, value: 5, loose: true}, 4, unlike},
		{claim{aim: atMost, value: 5, loose: true}, 6, fallsShort},
		{claim{aim: sameSide, value: 21}, 3, agrees},
		{claim{aim: sameSide, value: 0.4}, 1, fallsShort},
		{claim{value: 41}, 1, background},
		{claim{aim: atMost, value: 5}, math.NaN(), notMeasured},
	} {
		row.of = func([]Result) float64 { return row.ours }
		if got := row.judge(nil).Verdict; got != row.want {
			t.Errorf("%v against %+v: %s, want %s", row.ours, row.claim, got, row.want)
		}
	}
}

func TestWithoutItsRunsAFigureIsNotMeasured(t *testing.T) {
	for _, p := range All(false) {
		for _, f := range p.Judge(nil).Figures {
			if f.Verdict != notMeasured || f.Ours != nil || f.Source == "" || len(f.Commands) == 0 {
				t.Errorf("%s: %+v", p.Name, f)
			}
		}
	}
}

func TestThePageLeadsWithWhereWeFallShort(t *testing.T) {
	tab := browsertest.New(t)
	p, results := smartPubSub(), map[Run]Result{}
	for _, run := range p.Runs() {
		results[run] = Result{Report: &lab.Report{Expected: 100_000, Delivered: 100_000}}
	}
	lossy := results[Run{Flags: "--scenario fault --variant untracked"}]
	lossy.Delivered, lossy.Broken = lossy.Delivered-1, []string{"<b>1 missing"}
	var page bytes.Buffer
	if err := WriteHTML(&page, []Outcome{p.Judge(results)}); err != nil {
		t.Fatal(err)
	}
	tab.Open(page.Bytes())
	tab.Shows("h1", "We match 4 of 5 figures, and fall short in 1. Not measured: 36.")
	tab.Shows("li.short", "Redirect-Unreliable", "99.99%, against 100% in Section 5.1")
	tab.Shows(".alert", "<b>1 missing")
	got := browsertest.Evaluate[[]int](tab, `[".figure.good", ".figure.short", ".figure"].map(s => document.querySelectorAll(s).length)`)
	if !slices.Equal(got, []int{4, 1, 41}) {
		t.Errorf("the page has %v good, short and all figures", got)
	}
}

package compare

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/smartpubsub/smartpubsub/internal/browsertest"
	"github.com/smartpubsub/smartpubsub/lab"
	"github.com/smartpubsub/smartpubsub/vizpub/viewer"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// churn plays a small run, and returns its report and the path of its recording.
func churn(t *testing.T, variant string) (*lab.Report, string) {
	s := lab.Defaults()
	s.Variant, s.Net, s.Scenario, s.Nodes, s.Events, s.Bucket = variant, lab.Sim, "churn", 12, 250, 4
	x, err := lab.Builtin().New(s)
	check(t, err)
	var recording bytes.Buffer
	r, err := x.Run(t.Context(), lab.Options{Record: &recording})
	check(t, err)
	path := filepath.Join(t.TempDir(), "run.vizpub")
	check(t, os.WriteFile(path, recording.Bytes(), 0o600))
	return r, path
}

// counts reads the numbers in the elements that a selector finds.
func counts(tab browsertest.Tab, selector string) []int {
	return browsertest.Evaluate[[]int](tab, fmt.Sprintf(`[...document.querySelectorAll(%q)].map(e => Number(e.textContent.replaceAll(",", "")))`, selector))
}

func TestEveryCountOnThePagesIsTheReports(t *testing.T) {
	browser := browsertest.New(t)
	tracked, trackedPath := churn(t, "tracked")
	untracked, untrackedPath := churn(t, "untracked")
	if tracked.Missing != 0 || untracked.Missing == 0 || tracked.Crashes == 0 {
		t.Fatalf("%d and %d missing after %d crashes make no story", tracked.Missing, untracked.Missing, tracked.Crashes)
	}
	both := func(name string) []int {
		of := func(r *lab.Report) int {
			return map[string]int{
				"nodes": r.Nodes, "events": r.Events, "published": r.Published, "failed calls": r.PublishFailed + r.SubscribeFailed,
				"crashes": r.Crashes, "expected": r.Expected, "delivered": r.Delivered, "missing": r.Missing, "duplicates": r.Duplicates,
				"unwanted": r.Unwanted, "out of order": r.OutOfOrder, "gaps reported": r.Gaps, "hops, max": *r.HopsMax, "fan-out, max": r.FanoutMax,
			}[name]
		}
		return []int{of(tracked), of(untracked)}
	}
	agree := func(t *testing.T, name string, got []int) {
		t.Helper()
		if !slices.Equal(got, both(name)) {
			t.Errorf("%s: the page has %v, and the reports %v", name, got, both(name))
		}
	}

	t.Run("comparison", func(t *testing.T) {
		var page bytes.Buffer
		check(t, New([]*lab.Report{tracked, untracked}, "").WriteHTML(&page))
		tab := browser.For(t)
		tab.Open(page.Bytes())
		tab.Shows("h1", fmt.Sprintf("untracked lost %d of %s deliveries", untracked.Missing, number(float64(untracked.Expected))), "tracked lost none")
		tab.Shows(".story", fmt.Sprintf("%d events for %d nodes", tracked.Events, tracked.Nodes), fmt.Sprint("Crashes in a run: ", tracked.Crashes))
		agree(t, "missing", counts(tab, ".card .missing"))
		agree(t, "expected", counts(tab, ".card .expected"))
		rows := browsertest.Evaluate[[]string](tab, `[...document.querySelectorAll("tr")].map(row => row.querySelector("span")?.textContent ?? "")`)
		for name := range strings.SplitSeq("published;failed calls;crashes;expected;delivered;missing;duplicates;unwanted;out of order;gaps reported;hops, max;fan-out, max", ";") {
			agree(t, name, counts(tab, fmt.Sprintf("tr:nth-child(%d) td span", 1+slices.Index(rows, name))))
		}
		if marks := browsertest.Evaluate[int](tab, `document.querySelectorAll(".times figure:first-child .crash").length`); marks != tracked.Crashes {
			t.Errorf("%d crashes are marked, of %d", marks, tracked.Crashes)
		}
		// The lines of what is outstanding and of what is lost both end at what is missing.
		for _, w := range allSeries[:2] {
			a, b := w.of(tracked.Timeline), w.of(untracked.Timeline)
			agree(t, "missing", []int{int(a[len(a)-1]), int(b[len(b)-1])})
		}
	})

	t.Run("VizPub", func(t *testing.T) {
		var page bytes.Buffer
		_, err := viewer.WritePage(t.Context(), &page, viewer.Options{}, []string{trackedPath}, []string{untrackedPath})
		check(t, err)
		tab := browser.For(t)
		tab.Open(page.Bytes())
		tab.Await(`window.vizpub && document.body.ariaBusy === "false"`)
		for _, name := range []string{"nodes", "events", "crashes", "expected", "delivered", "missing"} {
			agree(t, name, counts(tab, ".heading ."+name))
		}
		agree(t, "missing", browsertest.Evaluate[[]int](tab, `vizpub.data.runs.map(run => run.events.reduce((sum, e) => sum + e.missed, 0))`))
		if !browsertest.Evaluate[bool](tab, `vizpub.data.runs.every(run => run.events.every(e => e.id === "event-" + e.number))`) {
			t.Error("an event's number is not the report's")
		}
		tab.Shows(".pane .story", "published", "went down", "all the same")
		tab.Shows(".pane + .pane .story", "went down", "never did")
	})
}

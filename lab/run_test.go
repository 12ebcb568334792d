package lab

import (
	"bytes"
	"encoding/json"
	"testing"
	"time"

	"github.com/smartpubsub/smartpubsub/lab/internal/experiment"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// prepare is Catalog.New for tests that look at the plan or the variant.
func prepare(s Settings) (*experiment.Experiment, error) {
	c := Builtin()
	return experiment.New(s, c.variants, c.scenarios)
}

// small returns the settings of a quick run.
func small(variant, net, scenario string) Settings {
	s := Defaults()
	s.Variant, s.Net, s.Scenario, s.Nodes, s.Events, s.Bucket = variant, net, scenario, 12, 60, 4
	return s
}

// runClean runs an experiment, and fails unless it delivers and keeps its promises.
func runClean(t *testing.T, s Settings) *Report {
	t.Helper()
	x, err := Builtin().New(s)
	if err != nil {
		t.Fatal(err)
	}
	r, err := x.Run(t.Context(), Options{})
	if err != nil {
		t.Fatalf("%+v: %v", s, err)
	}
	if len(r.Broken) > 0 || r.Delivered == 0 {
		t.Fatalf("%+v: delivered %d, broke %q", s, r.Delivered, r.Broken)
	}
	return r
}

func TestScoutSubsKeepsItsPromisesInTheSimulator(t *testing.T) {
	for _, variant := range []string{"tracked", "untracked", "tracked-noshortcut", "untracked-noshortcut"} {
		for _, scenario := range []string{"sub-burst", "fault", "churn", "partition"} {
			t.Run(variant+"/"+scenario, func(t *testing.T) { runClean(t, small(variant, Sim, scenario)) })
		}
	}
}

func TestASeedRepeatsASimulatedRun(t *testing.T) {
	report := func(seed uint64) []byte {
		s := small("tracked", Sim, "churn")
		s.Seed = seed
		r := runClean(t, s)
		r.Seed, r.CPUSeconds, r.PeakRSS = 0, nil, nil
		return must(json.Marshal(r))
	}
	first := report(7)
	if again := report(7); !bytes.Equal(first, again) {
		t.Errorf("seed 7 gave\n%s\nand then\n%s", first, again)
	}
	if bytes.Equal(first, report(8)) {
		t.Error("seeds 7 and 8 gave the same run")
	}
}

func TestRealHostsDeliverThroughFaults(t *testing.T) {
	for scenario, crashes := range map[string]int{"normal": 0, "fault": 2, "churn": 1, "partition": 0} {
		t.Run(scenario, func(t *testing.T) {
			t.Parallel()
			s := small("tracked", TCP, scenario)
			s.Nodes = 8
			r := runClean(t, s)
			if r.Crashes != crashes || r.BytesSent == nil || *r.BytesSent < int64(r.CopiesReceived*s.Payload)/2 {
				t.Errorf("got %s", must(json.Marshal(r)))
			}
		})
	}
}

func TestTheSameSettingsGiveTheSameLinksOnBothNetworks(t *testing.T) {
	t.Parallel()
	for _, network := range []string{Sim, TCP} {
		s := small("tracked", network, "normal")
		s.Nodes, s.Subs, s.Latency, s.Delay = 4, 4, 2*time.Millisecond, 3*time.Millisecond
		if r := runClean(t, s); *r.DirectLatency != 5 || *r.LatencyP50 < 5 {
			t.Errorf("%s: a link takes %v ms, and the median delivery %v", network, *r.DirectLatency, *r.LatencyP50)
		}
	}
}

// Real hosts may be overloaded, and untracked delivery then drops events.
func TestUntrackedPromisesEveryDeliveryOnlyInTheSimulator(t *testing.T) {
	for network, want := range map[string]bool{Sim: true, TCP: false} {
		if got := must(prepare(small("untracked", network, "normal"))).Promises; got.Complete != want || !got.Once || !got.Ordered {
			t.Errorf("%s: %+v", network, got)
		}
	}
}

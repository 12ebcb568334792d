package lab

import (
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/smartpubsub/smartpubsub/lab/internal/oracle"
	"github.com/smartpubsub/smartpubsub/lab/internal/scenario"
)

func TestBadSettingsAreRefusedByName(t *testing.T) {
	for want, change := range map[string]func(*Settings){
		"--net \"udp\"":    func(s *Settings) { s.Net = "udp" },
		"unknown variant":  func(s *Settings) { s.Variant = "x" },
		"unknown scenario": func(s *Settings) { s.Scenario = "x" },
		"give either":      func(s *Settings) { s.Workload = "x" },
		"--workload: open": func(s *Settings) { s.Workload, s.Scenario, s.Nodes = "absent", "", 0 },
		"--rate NaN":       func(s *Settings) { s.Rate = math.NaN() },
		"30 days":          func(s *Settings) { s.Rate = 1e-300 },
		"--payload 3":      func(s *Settings) { s.Payload = 3 },
		"needs at least 4": func(s *Settings) { s.Nodes = 3 },
		"--crash \"loud\"": func(s *Settings) { s.Crash = "loud" },
		"either --latency": func(s *Settings) { s.Latency, s.Regions = time.Second, "regions.csv" },
		"own subscript":    func(s *Settings) { s.Scenario, s.Subs = "reddit", 2 },
	} {
		s := small("tracked", Sim, "fault")
		change(&s)
		if _, err := prepare(s); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

func TestEveryScenarioCanBeWrittenAtItsSmallest(t *testing.T) {
	for _, each := range scenario.All() {
		s := small("tracked", Sim, each.Name)
		s.Nodes, s.Events = max(1, each.MinNodes), 1
		if x, err := prepare(s); err != nil || len(x.Plan.Events) == 0 {
			t.Errorf("%s: %v", each.Name, err)
		}
	}
}

func TestFaultCrashesARendezvousInMidStream(t *testing.T) {
	for _, unpaced := range []bool{false, true} {
		s := small("tracked", Sim, "fault")
		s.Unpaced = unpaced
		x := must(prepare(s))
		crash, events := x.Plan.Faults[0], x.Plan.Events
		if root := (&scenario.Draft{Plan: *x.Plan, IDs: x.IDs}).Closest("topic-0")[0]; len(crash.Nodes) != 2 || !slices.Contains(crash.Nodes, root) {
			t.Errorf("%v crash, and the rendezvous is %d", crash.Nodes, root)
		}
		if last := events[len(events)-1].At; events[0].At >= crash.At || last < crash.At-10*time.Millisecond {
			t.Errorf("unpaced %v: the crash is at %v, and the last event at %v", unpaced, crash.At, last)
		}
	}
}

func TestChurnStaysWithinTheDefaultFaultBound(t *testing.T) {
	s := Defaults()
	s.Net, s.Scenario = Sim, "churn"
	if x := must(prepare(s)); !x.Promises.Complete {
		t.Errorf("%d crashes at once", x.Plan.CrashesAtOnce())
	}
}

func TestTheGeneratedRedditOwesAboutAsMuchAsTheTrace(t *testing.T) {
	for name, want := range map[string]float64{"reddit": 1_734_851, "reddit-ranges": 185_523} {
		s := Defaults()
		s.Net, s.Scenario = Sim, name
		if got := float64(oracle.NewMatches(must(prepare(s)).Plan).Pairs()); math.Abs(got/want-1) > 0.15 {
			t.Errorf("%s owes %v, and the trace %v", name, got, want)
		}
	}
}

package oracle

import (
	"slices"
	"time"

	"github.com/smartpubsub/smartpubsub/lab/internal/plan"
)

// Timeline is a run in equal steps of time from its first event. Its counts add up
// to the report's.
type Timeline struct {
	Step float64 `json:"step_ms"`
	// Owed and Missing count deliveries by when their event was due, and Delivered
	// by when they happened.
	Owed      []int `json:"owed"`
	Missing   []int `json:"missing"`
	Delivered []int `json:"delivered"`
	// LatencyP50 and LatencyMax are of the events due in a step, and nil if none arrived.
	LatencyP50 []*float64 `json:"latency_p50_ms"`
	LatencyMax []*float64 `json:"latency_max_ms"`
	Faults     []Fault    `json:"faults"`
}

// Fault is what happened to some nodes. Faults of one kind in one step are merged.
type Fault struct {
	At float64 `json:"at_ms"`
	// Kind is crash, start, partition or heal.
	Kind  string `json:"kind"`
	Nodes int    `json:"nodes"`
}

const mostSteps = 100

var faultNames = [...]string{plan.Crash: "crash", plan.Start: "start", plan.Partition: "partition", plan.Heal: "heal"}

// steps gathers a timeline. A nil one gathers nothing.
type steps struct {
	length                   time.Duration
	owed, missing, delivered []int
	latency                  []histogram
}

// newSteps chooses a round length, so that the runs of one plan mostly share it.
func (o *Oracle) newSteps() *steps {
	end := o.x.PlanEnd
	for event := range o.published {
		end = max(end, o.due(event))
	}
	for _, sub := range o.subs {
		end = max(end, time.Duration(sub.Micros.Last)*time.Microsecond)
	}
	length := time.Millisecond
	for i := 0; end/length >= mostSteps; i++ {
		length = length * [...]time.Duration{4, 5, 4}[i%3] / 2 // 1, 2, 5, 10 and so on
	}
	count := end/length + 1
	return &steps{length, make([]int, count), make([]int, count), make([]int, count), make([]histogram, count)}
}

func (s *steps) at(t time.Duration) int { return min(max(0, int(t/s.length)), len(s.owed)-1) }

func (s *steps) owe(due time.Duration, arrived bool) {
	if s == nil {
		return
	}
	if s.owed[s.at(due)]++; !arrived {
		s.missing[s.at(due)]++
	}
}

func (s *steps) deliver(due, arrived time.Duration) {
	if s != nil {
		s.delivered[s.at(arrived)]++
		s.latency[s.at(due)].add(arrived - due)
	}
}

func (s *steps) timeline(faults []plan.Fault) *Timeline {
	t := &Timeline{Step: milliseconds(s.length), Owed: s.owed, Missing: s.missing, Delivered: s.delivered, Faults: []Fault{}}
	for _, h := range s.latency {
		t.LatencyP50, t.LatencyMax = append(t.LatencyP50, h.quantile(0.5)), append(t.LatencyMax, h.quantile(1))
	}
	for _, f := range faults {
		kind, stepStart := faultNames[f.Kind], milliseconds(f.At.Truncate(s.length))
		if i := slices.IndexFunc(t.Faults, func(g Fault) bool { return g.Kind == kind && g.At >= stepStart }); i >= 0 {
			t.Faults[i].Nodes += len(f.Nodes)
		} else {
			t.Faults = append(t.Faults, Fault{milliseconds(f.At), kind, len(f.Nodes)})
		}
	}
	return t
}

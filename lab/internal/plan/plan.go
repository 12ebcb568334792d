package plan

import (
	"cmp"
	"slices"
	"time"

	"github.com/smartpubsub/smartpubsub/predicate"
)

// Plan is the timetable of an experiment. Times count from the start of the
// stream of events, and nodes are numbered from 0.
type Plan struct {
	Nodes int
	// Absent nodes are down until a Start.
	Absent []int
	Subs   []Sub
	// Events are in the order of their times.
	Events []Event
	Faults []Fault
	// Refresh is the nodes' refresh period, or zero for the library's.
	Refresh time.Duration
}

// Sub is a subscription. It lasts to the end, and is resumed after a restart.
type Sub struct {
	Node   int
	Filter predicate.Predicate
	// At is zero for one that is in place before the first event, or that an
	// absent node makes as soon as it has joined.
	At time.Duration
}

// Event is a publication. It is skipped if its node is down when it is due.
type Event struct {
	Node       int
	Attributes predicate.Predicate
	At         time.Duration
}

// Fault is something that happens to nodes.
type Fault struct {
	At    time.Duration
	Kind  FaultKind
	Nodes []int
}

// FaultKind says what happens.
type FaultKind int

const (
	// Crash stops the nodes with no goodbye. They keep their keys, and the
	// cursors of their subscriptions.
	Crash FaultKind = iota
	// Start starts nodes that are absent or have crashed.
	Start
	// Partition cuts the nodes off from all others. One is in force at a time.
	Partition
	// Heal ends the partition. It names no nodes.
	Heal
)

// recovery is the time that a network is given to replace a crashed peer.
// Crashes closer together than that count as happening at once.
const recovery = 5 * time.Second

// End is the time of the last thing planned.
func (p *Plan) End() time.Duration {
	var end time.Duration
	if len(p.Events) > 0 {
		end = p.Events[len(p.Events)-1].At
	}
	if steps := p.Steps(); len(steps) > 0 {
		end = max(end, steps[len(steps)-1])
	}
	return end
}

// Steps lists the times of faults and late subscriptions, in order.
func (p *Plan) Steps() []time.Duration {
	var times []time.Duration
	for _, f := range p.Faults {
		times = append(times, f.At)
	}
	for _, s := range p.Subs {
		if s.At > 0 {
			times = append(times, s.At)
		}
	}
	slices.Sort(times)
	return times
}

// Unpace makes all events between two steps due together, just before the
// earlier step, so that every step still falls in mid-stream.
func (p *Plan) Unpace() {
	const lead = 5 * time.Millisecond
	steps := p.Steps()
	var due time.Duration
	for i := range p.Events {
		for ; len(steps) > 0 && steps[0] <= p.Events[i].At; steps = steps[1:] {
			due = max(0, steps[0]-lead)
		}
		p.Events[i].At = due
	}
}

// Has reports whether the plan has a fault of that kind.
func (p *Plan) Has(kind FaultKind) bool {
	return slices.ContainsFunc(p.Faults, func(f Fault) bool { return f.Kind == kind })
}

// CrashesAtOnce is the most nodes that crash within the time of recovery.
func (p *Plan) CrashesAtOnce() int {
	most := 0
	for i, first := range p.Faults {
		count := 0
		for _, f := range p.Faults[i:] {
			if f.At-first.At >= recovery {
				break
			}
			if f.Kind == Crash {
				count += len(f.Nodes)
			}
		}
		most = max(most, count)
	}
	return most
}

// Part is one node's share of a plan, as indexes into it.
type Part struct {
	Subs, Events []int
	Absent       bool
}

// Split returns each node's part. It also sorts the faults by time.
func (p *Plan) Split() []Part {
	slices.SortStableFunc(p.Faults, func(a, b Fault) int { return cmp.Compare(a.At, b.At) })
	parts := make([]Part, p.Nodes)
	for i, s := range p.Subs {
		parts[s.Node].Subs = append(parts[s.Node].Subs, i)
	}
	for i, e := range p.Events {
		parts[e.Node].Events = append(parts[e.Node].Events, i)
	}
	for _, node := range p.Absent {
		parts[node].Absent = true
	}
	return parts
}

// DueFrom returns those of the events that are due at or after a time.
func (p *Plan) DueFrom(events []int, at time.Duration) []int {
	first, _ := slices.BinarySearchFunc(events, at, func(e int, at time.Duration) int { return cmp.Compare(p.Events[e].At, at) })
	return events[first:]
}

// Pace returns when event i is due at a rate.
func Pace(i int, rate float64) time.Duration {
	return time.Duration(float64(i) / rate * float64(time.Second))
}

// The limits of a plan.
const (
	MaxNodes  = 100_000
	MaxEvents = 10_000_000
	MaxSubs   = 10_000_000
)

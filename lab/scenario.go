package lab

import (
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"sort"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/predicate"
	"github.com/smartpubsub/smartpubsub/pulsarcast/event"
)

// Scenario generates a plan.
type Scenario struct {
	Name string
	// About is a few words for the command's help.
	About string
	// Nodes, Subs (for each node), Events and Rate are the defaults of the flags.
	// With Subs zero, that flag is refused.
	Nodes, Subs, Events int
	Rate                float64
	MinNodes            int
	// Write fills in the draft's plan, from nothing but the draft.
	Write func(d *Draft)
}

var scenarios = map[string]Scenario{}

// AddScenario makes a scenario known by its name. It is for init functions.
func AddScenario(s Scenario) { scenarios[s.Name] = s }

// Scenarios lists the scenarios by name.
func Scenarios() []Scenario { return byName(scenarios) }

func byName[T any](table map[string]T) []T {
	var all []T
	for _, name := range slices.Sorted(maps.Keys(table)) {
		all = append(all, table[name])
	}
	return all
}

// Draft is a plan being written.
type Draft struct {
	Plan
	IDs  []peer.ID
	Rand *rand.Rand
	// SubsEach, EventCount and Rate are the flags, or the scenario's defaults.
	SubsEach, EventCount int
	Rate                 float64

	parsed map[string]predicate.Predicate
}

// Parse is predicate.MustParse of a formatted text. Equal texts share memory.
func (d *Draft) Parse(format string, args ...any) predicate.Predicate {
	text := fmt.Sprintf(format, args...)
	p, ok := d.parsed[text]
	if !ok {
		p = predicate.MustParse(text)
		d.parsed[text] = p
	}
	return p
}

// Subscribe adds a subscription; see Sub for its time.
func (d *Draft) Subscribe(node int, filter predicate.Predicate, at time.Duration) {
	d.Subs = append(d.Subs, Sub{node, filter, at})
}

// Publish adds the next event, due at the draft's rate.
func (d *Draft) Publish(node int, attributes predicate.Predicate) {
	d.Events = append(d.Events, Event{node, attributes, pace(len(d.Events), d.Rate)})
}

// Fault adds a fault.
func (d *Draft) Fault(at time.Duration, kind FaultKind, nodes ...int) {
	d.Faults = append(d.Faults, Fault{at, kind, nodes})
}

// Partway returns the time, always above zero, when a share of the events is due.
func (d *Draft) Partway(share float64) time.Duration {
	return max(1, time.Duration(share*float64(pace(d.EventCount, d.Rate))))
}

// Closest returns all nodes, the closest to an attribute's key first: its
// rendezvous, and then its backups.
func (d *Draft) Closest(attribute string) []int {
	key, _ := event.AttributeKey(attribute) // scenarios write valid names
	point := key.Point()
	nodes, places := make([]int, d.Nodes), make([]overlay.Point, d.Nodes)
	for i, id := range d.IDs {
		nodes[i], places[i] = i, overlay.PointOf(id)
	}
	slices.SortFunc(nodes, func(a, b int) int { return point.Compare(places[a], places[b]) })
	return nodes
}

// Pick draws up to count different nodes that are not among the excepted.
func (d *Draft) Pick(count int, except ...int) []int {
	nodes := slices.DeleteFunc(d.Rand.Perm(d.Nodes), func(n int) bool { return slices.Contains(except, n) })
	return nodes[:min(count, len(nodes))]
}

// Zipf returns a function that draws from 0 to n-1, i with a weight of
// 1/(i+1)^exponent.
func (d *Draft) Zipf(n int, exponent float64) func() int {
	sums, total := make([]float64, n), 0.0
	for i := range sums {
		total += math.Pow(float64(i+1), -exponent)
		sums[i] = total
	}
	return func() int { return sort.SearchFloat64s(sums, d.Rand.Float64()*total) }
}

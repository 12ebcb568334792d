package scenario

import (
	"cmp"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"sort"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/smartpubsub/smartpubsub/lab/internal/plan"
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

// Generate writes the scenario's plan for nodes with the given IDs, and says what
// is wrong with it. Equal arguments give equal plans.
func (s Scenario) Generate(ids []peer.ID, seed uint64, subsEach, events int, rate float64) (*plan.Plan, error) {
	d := &Draft{
		Plan: plan.Plan{Nodes: len(ids)}, IDs: ids, Rand: rand.New(rand.NewPCG(seed, 0)),
		SubsEach: subsEach, EventCount: events, Rate: rate, parsed: map[string]predicate.Predicate{},
	}
	s.Write(d)
	return new(d.Plan), cmp.Or(d.err, d.Check())
}

// Draft is a plan being written.
type Draft struct {
	plan.Plan
	IDs  []peer.ID
	Rand *rand.Rand
	// SubsEach, EventCount and Rate are the flags, or the scenario's defaults.
	SubsEach, EventCount int
	Rate                 float64

	parsed map[string]predicate.Predicate
	err    error // the first mistake that the plan does not show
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
	d.Subs = append(d.Subs, plan.Sub{Node: node, Filter: filter, At: at})
}

// Publish adds the next event, due at the draft's rate.
func (d *Draft) Publish(node int, attributes predicate.Predicate) {
	d.Events = append(d.Events, plan.Event{Node: node, Attributes: attributes, At: plan.Pace(len(d.Events), d.Rate)})
}

// Fault adds a fault.
func (d *Draft) Fault(at time.Duration, kind plan.FaultKind, nodes ...int) {
	d.Faults = append(d.Faults, plan.Fault{At: at, Kind: kind, Nodes: nodes})
}

// Partway returns the time, always above zero, when a share of the events is due.
func (d *Draft) Partway(share float64) time.Duration {
	return max(1, time.Duration(share*float64(plan.Pace(d.EventCount, d.Rate))))
}

// Closest returns all nodes, the closest to an attribute's key first: its
// rendezvous, and then its backups.
func (d *Draft) Closest(attribute string) []int {
	topic, err := predicate.Topic(attribute)
	if err != nil && d.err == nil {
		d.err = fmt.Errorf("Closest(%q): %w", attribute, err)
	}
	name, _ := topic.FirstTopic()
	key, _ := event.AttributeKey(name) // It takes any name that a predicate does.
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

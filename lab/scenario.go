package lab

import (
	"math/rand/v2"
	"time"

	"github.com/smartpubsub/smartpubsub/lab/internal/plan"
	"github.com/smartpubsub/smartpubsub/lab/internal/scenario"
	"github.com/smartpubsub/smartpubsub/predicate"
)

// Scenario is an experiment of your own, for [Catalog.WithScenario].
type Scenario struct {
	Name string
	// About is a few words for the command's help and the page.
	About string
	// Nodes, Events and Rate (events a second) apply unless the settings give others.
	Nodes, Events int
	Rate          float64
	// Write says what happens. It must depend on nothing but the draft, since each
	// process of a run calls it. [Catalog.New] reports what it gets wrong.
	Write func(*Draft)
}

// Draft is a plan being written. Nodes are numbered from 0, and times count from the first event.
type Draft struct {
	// Nodes is the size of the network, and Events how many to publish.
	Nodes, Events int
	// Rand follows from the seed.
	Rand *rand.Rand

	inner *scenario.Draft
}

func (s Scenario) generator() scenario.Scenario {
	g := scenario.Scenario{Name: s.Name, About: s.About, Nodes: s.Nodes, Events: s.Events, Rate: s.Rate}
	if s.Write != nil {
		g.Write = func(d *scenario.Draft) { s.Write(&Draft{d.Nodes, d.EventCount, d.Rand, d}) }
	}
	return g
}

// Subscribe adds a subscription that lasts to the end. At zero it is in place before the first event.
func (d *Draft) Subscribe(node int, filter predicate.Predicate, at time.Duration) {
	d.inner.Subscribe(node, filter, at)
}

// Publish adds the next event, due at the run's rate.
func (d *Draft) Publish(node int, attributes predicate.Predicate) { d.inner.Publish(node, attributes) }

// Partway returns the time when a share of the events, from 0 to 1, is due.
func (d *Draft) Partway(share float64) time.Duration { return d.inner.Partway(share) }

// Closest returns all nodes by their distance from an attribute's key: in ScoutSubs its
// rendezvous comes first, and then its backups.
func (d *Draft) Closest(attribute string) []int { return d.inner.Closest(attribute) }

// Crash stops nodes without warning.
func (d *Draft) Crash(at time.Duration, nodes ...int) { d.inner.Fault(at, plan.Crash, nodes...) }

// Restart brings crashed nodes back, with their keys. They subscribe again.
func (d *Draft) Restart(at time.Duration, nodes ...int) { d.inner.Fault(at, plan.Start, nodes...) }

// Partition cuts nodes off from all others for a time. Partitions must not overlap.
func (d *Draft) Partition(from, until time.Duration, nodes ...int) {
	d.inner.Fault(from, plan.Partition, nodes...)
	d.inner.Fault(until, plan.Heal)
}

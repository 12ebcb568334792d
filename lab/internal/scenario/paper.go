package scenario

import (
	"fmt"
	"slices"
	"time"

	"github.com/smartpubsub/smartpubsub/lab/internal/plan"
	"github.com/smartpubsub/smartpubsub/predicate"
)

// paperScenarios are those of the SmartPubSub paper's evaluation, and two with
// harder faults. All model a market: each event is an offer with a topic and a price.
func paperScenarios() []Scenario {
	all := []Scenario{
		{Name: "normal", About: "a steady stream", Events: 500, Rate: 100, Write: normal},
		{Name: "sub-burst", About: "as many subscriptions again arrive in mid-stream", Events: 500, Rate: 100, Write: subBurst},
		{Name: "event-burst", About: "ten times the events in the same time", Events: 5000, Rate: 1000, Write: normal},
		{Name: "fault", About: "two peers crash at once, a rendezvous among them", Events: 1000, Rate: 200, MinNodes: 4, Write: fault},
		{Name: "long-run", About: "a stream that spans six refresh cycles", Events: 600, Rate: 50, Write: longRun},
		{Name: "churn", About: "every 3 seconds a peer crashes and is back 2 seconds later, and new ones join", Events: 1000, Rate: 50, MinNodes: 6, Write: churn},
		{Name: "partition", About: "a third of the peers are cut off for half the stream", Events: 1000, Rate: 50, MinNodes: 3, Write: partition},
	}
	for i := range all {
		all[i].Nodes, all[i].Subs = 60, 2
	}
	return all
}

const (
	marketTopics     = 20
	marketPublishers = 10
	topPrice         = 2000
)

func marketTopic(rank int) string { return fmt.Sprintf("topic-%d", rank) }

// marketFilters returns a source of filters. Half take a whole topic, and half a
// quarter of its prices.
func marketFilters(d *Draft) func() predicate.Predicate {
	topic := d.Zipf(marketTopics, 1)
	return func() predicate.Predicate {
		if d.Rand.IntN(2) == 0 {
			return d.Parse("%s", marketTopic(topic()))
		}
		low := d.Rand.IntN(16) * topPrice / 20
		return d.Parse("%s/price[%d,%d)", marketTopic(topic()), low, low+topPrice/4)
	}
}

// market subscribes every node, and has ten publishers take turns. None of the
// excluded nodes publishes.
func market(d *Draft, excluded ...int) {
	publishers := d.Pick(marketPublishers, excluded...)
	nextFilter, topic := marketFilters(d), d.Zipf(marketTopics, 1)
	for node := range d.Nodes {
		for range d.SubsEach {
			d.Subscribe(node, nextFilter(), 0)
		}
	}
	for i := range d.EventCount {
		d.Publish(publishers[i%len(publishers)], d.Parse("%s/price=%d", marketTopic(topic()), d.Rand.IntN(topPrice)))
	}
}

func normal(d *Draft) { market(d) }

func subBurst(d *Draft) {
	market(d)
	nextFilter := marketFilters(d)
	for node := range d.Nodes {
		for range d.SubsEach {
			d.Subscribe(node, nextFilter(), d.Partway(0.3+0.2*d.Rand.Float64()))
		}
	}
}

// fault crashes the rendezvous of the busiest topic, and that of the second
// busiest or, if it is the same peer, its first backup.
func fault(d *Draft) {
	first, others := d.Closest(marketTopic(0))[0], d.Closest(marketTopic(1))
	if others[0] == first {
		others = others[1:]
	}
	market(d, first, others[0])
	d.Fault(d.Partway(0.5), plan.Crash, first, others[0])
}

func longRun(d *Draft) {
	market(d)
	d.Refresh = 2 * time.Second
}

// churn never has more than two crashes within the time of recovery, which is
// what the default number of backups promises to survive.
func churn(d *Draft) {
	const every, away = 3 * time.Second, 2 * time.Second
	d.Absent = d.Pick(max(1, d.Nodes/10), 0)
	market(d, d.Absent...)
	for _, node := range d.Absent {
		d.Fault(d.Partway(0.1+0.7*d.Rand.Float64()), plan.Start, node)
	}
	for i, at := 0, min(every/2, d.Partway(0.5)); i == 0 || at < d.Partway(1); i, at = i+1, at+every {
		victim := d.Pick(1, d.Absent...)[0]
		if i%2 == 0 {
			victim = firstPresent(d, d.Closest(marketTopic(i/2%marketTopics)))
		}
		d.Fault(at, plan.Crash, victim)
		d.Fault(at+away, plan.Start, victim)
	}
}

func firstPresent(d *Draft, nodes []int) int {
	for slices.Contains(d.Absent, nodes[0]) {
		nodes = nodes[1:]
	}
	return nodes[0]
}

func partition(d *Draft) {
	market(d)
	d.Fault(d.Partway(0.25), plan.Partition, d.Pick(d.Nodes/3)...)
	d.Fault(d.Partway(0.75), plan.Heal)
}

package scenario

import (
	"slices"
	"time"

	"github.com/smartpubsub/smartpubsub/lab/internal/plan"
)

// The scenarios of the Vitis paper's evaluation: each node takes 50 of 5,000
// topics, which lie in 100 buckets.
const (
	interestTopics  = 5000
	interestBuckets = 100
	// hotExponent is the paper's alpha, from the middle of its range.
	hotExponent = 1.5
)

func interestScenarios() []Scenario {
	steady := func(buckets int, exponent float64) func(*Draft) {
		return func(d *Draft) { publishOn(d, drawInterests(d, buckets), exponent, d.Nodes) }
	}
	all := []Scenario{
		{Name: "random", About: "50 of 5,000 topics each, at random", Events: 250, Rate: 250, Write: steady(1, 0)},
		{Name: "low-correlation", About: "50 of 5,000 topics each, from 5 of 100 buckets", Events: 250, Rate: 250, Write: steady(5, 0)},
		{Name: "high-correlation", About: "50 of 5,000 topics each, from 2 of 100 buckets", Events: 250, Rate: 250, Write: steady(2, 0)},
		{Name: "power-law", About: "random, with most events on a few topics", Events: 3000, Rate: 50, Write: steady(1, hotExponent)},
		{Name: "flash-crowd", About: "low-correlation, while peers crash and the network doubles", Events: 1200, Rate: 20, MinNodes: 4, Write: flashCrowd},
	}
	for i := range all {
		all[i].Nodes, all[i].Subs = 100, 50
	}
	return all
}

// drawInterests subscribes every node, and returns each topic's subscribers in
// ascending order. A node draws evenly from some buckets; one bucket stands for
// all the topics. It takes more buckets if its subscriptions need them.
func drawInterests(d *Draft, buckets int) [][]int {
	size := interestTopics
	if buckets > 1 {
		size /= interestBuckets
	}
	buckets = max(buckets, (d.SubsEach+size-1)/size)
	subscribers := make([][]int, interestTopics)
	for node := range d.Nodes {
		chosen := d.Rand.Perm(interestTopics / size)[:buckets]
		for count := 0; count < d.SubsEach; {
			topic := chosen[count%buckets]*size + d.Rand.IntN(size)
			if all := subscribers[topic]; len(all) == 0 || all[len(all)-1] != node {
				subscribers[topic] = append(all, node)
				d.Subscribe(node, d.Parse("topic-%d", topic), 0)
				count++
			}
		}
	}
	return subscribers
}

// publishOn has subscribers among the first nodes publish on their topics, the
// n-th topic with a weight of 1/n^exponent.
func publishOn(d *Draft, subscribers [][]int, exponent float64, nodes int) {
	var topics []int
	for topic, all := range subscribers {
		if len(all) > 0 && all[0] < nodes {
			topics = append(topics, topic)
		}
	}
	draw := d.Zipf(len(topics), exponent)
	for range d.EventCount {
		topic := topics[draw()]
		count, _ := slices.BinarySearch(subscribers[topic], nodes)
		d.Publish(subscribers[topic][d.Rand.IntN(count)], d.Parse("topic-%d", topic))
	}
}

// flashCrowd starts half the nodes within two seconds, a quarter into the
// stream. Through its first half, a twentieth of the others crash one by one.
func flashCrowd(d *Draft) {
	const crowdTime = 2 * time.Second
	early, crashes := d.Nodes/2, d.Nodes/40
	publishOn(d, drawInterests(d, 5), 0, early-crashes)
	for node := early; node < d.Nodes; node++ {
		d.Absent = append(d.Absent, node)
		d.Fault(d.Partway(0.25)+crowdTime*time.Duration(node-early)/time.Duration(d.Nodes-early), plan.Start, node)
	}
	for i := range crashes {
		d.Fault(d.Partway(0.5*float64(i+1)/float64(crashes)), plan.Crash, early-1-i)
	}
}

package baseline

import (
	"slices"
	"testing"

	"github.com/smartpubsub/smartpubsub/lab/internal/experiment"
	"github.com/smartpubsub/smartpubsub/lab/internal/scenario"
)

func TestTheDialListsConnectEveryTopicsSubscribers(t *testing.T) {
	all := scenario.All()
	reddit := all[slices.IndexFunc(all, func(s scenario.Scenario) bool { return s.Name == "reddit" })]
	s := experiment.Defaults()
	s.Variant, s.Scenario, s.Events = "any", "reddit", 10
	x, err := experiment.New(s, map[string]experiment.Variant{"any": Variants()[0]}, map[string]scenario.Scenario{"reddit": reddit})
	if err != nil {
		t.Fatal(err)
	}
	lists, subscribers := make([]dialList, x.Nodes), map[string][]int{}
	for node := range lists {
		lists[node] = newDialList(&experiment.Site{Experiment: x, Node: node}, 1)
	}
	for _, sub := range x.Plan.Subs {
		subscribers[sub.Filter.String()] = append(subscribers[sub.Filter.String()], sub.Node)
	}
	for topic, nodes := range subscribers {
		reached := map[int]bool{}
		for queue := []int{nodes[0]}; len(queue) > 0; queue = queue[1:] {
			if !reached[queue[0]] {
				reached[queue[0]], queue = true, append(queue, lists[queue[0]].first[topic]...)
			}
		}
		if len(reached) != len(nodes) {
			t.Errorf("%s: %d of %d subscribers are connected", topic, len(reached), len(nodes))
		}
	}
}

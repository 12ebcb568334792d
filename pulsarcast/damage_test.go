package pulsarcast

import (
	"maps"
	"slices"
	"testing"
	"time"

	"github.com/smartpubsub/smartpubsub/internal/sim"
	"github.com/smartpubsub/smartpubsub/pulsarcast/event"
)

// storedTopic returns nodes with disks, and a topic that has the events a, b and c.
func storedTopic(t *testing.T, nodes int) (*topicNet, *event.Descriptor, *topicInbox) {
	n := smallNet(t, 0)
	for range nodes {
		n.add(sim.NodeConfig{Durable: true})
	}
	d := n.nodes[0].create(event.TopicSpec{Name: "a"})
	inbox := n.nodes[0].subscribe(d.ID)
	n.nodes[0].pause(inbox)
	n.nodes[0].publishEach(d, "a", "b", "c")
	n.RunFor(5 * time.Second)
	return n, d, inbox
}

func (n *topicNode) stored() map[string][]byte { return maps.Collect(n.peer.Load("/topics")) }

func (n *topicNode) spoil(key string) {
	n.Stop()
	n.Damage(key, sim.FlipBit)
	n.startAgain()
}

// startAgain starts a node as it first did, so that a lone one waits for no peer.
func (n *topicNode) startAgain() {
	if len(n.net.nodes) == 1 {
		n.peer = nil
	}
	n.start()
}

func TestADamagedBlockOfATopicIsFetchedAgain(t *testing.T) {
	n, _, _ := storedTopic(t, 3)
	for _, key := range slices.Sorted(maps.Keys(n.nodes[0].stored())) {
		n, d, inbox := storedTopic(t, 3)
		root := n.nodes[0]
		before := root.stored()[key]
		root.spoil(key)
		n.RunFor(time.Minute)
		if !slices.Equal(root.stored()[key], before) {
			t.Errorf("%s is not as it was before the damage", key)
		}
		root.resume(d.ID, inbox)
		n.expect(inbox, "a", "b", "c")
	}
}

func TestALoneNodeKeepsATopicWhoseLatestVersionIsDamaged(t *testing.T) {
	n, d, inbox := storedTopic(t, 1)
	n.nodes[0].spoil(latestKey(d))
	n.nodes[0].resume(d.ID, inbox)
	n.expect(inbox, "a", "b", "c")
}

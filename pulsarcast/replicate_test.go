package pulsarcast

import (
	"slices"
	"testing"
	"time"

	"github.com/smartpubsub/smartpubsub/internal/sim"
	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/pulsarcast/event"
	"github.com/smartpubsub/smartpubsub/pulsarcast/protocol"
)

func TestARootThatIsCutOffIsSlowToAcknowledgeAlone(t *testing.T) {
	n := smallNet(t, 6)
	root := n.nodes[0]
	d := root.create(event.TopicSpec{Name: "a"})
	root.publish(d, "before")
	n.Partition([]*sim.Node{root.Node})
	results := root.publishAll(d, "alone")
	if n.RunFor(30 * time.Second); len(results) > 0 {
		t.Fatalf("the root answered with %v, though nobody else holds the event", results)
	}
	if n.await("the root to go on alone", func() bool { return len(results) > 0 }); results["alone"] != nil {
		t.Fatal(results["alone"])
	}
}

func TestZeroReplicasMeansNoBackupExceptInTheReleasedConfig(t *testing.T) {
	sim.New(sim.Config{Seed: 1}).Add(sim.NodeConfig{}).Start(func(env overlay.Env) overlay.Handler {
		peer := protocol.NewPeer(env, protocol.Config{})
		got := []int{
			must(New(peer, Settings{})).backups.Replicas,
			NewTopics(peer, TopicConfig{}).backups.Replicas,
			NewTopics(peer, TopicConfig{Replicas: -1}).backups.Replicas,
		}
		if want := []int{0, 2, 0}; !slices.Equal(got, want) {
			t.Errorf("%v backups, want %v", got, want)
		}
		return peer
	})
}

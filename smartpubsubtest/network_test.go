package smartpubsubtest_test

import (
	"errors"
	"testing"

	"github.com/smartpubsub/smartpubsub"
	"github.com/smartpubsub/smartpubsub/predicate"
	"github.com/smartpubsub/smartpubsub/smartpubsubtest"
)

var orders = predicate.MustParse("orders")

func publish(t *testing.T, node *smartpubsub.Node, payload string) {
	t.Helper()
	if _, err := node.Publish(t.Context(), orders, []byte(payload)); err != nil {
		t.Fatal(err)
	}
}

func TestNodesReachEachOtherAndNoOtherNetwork(t *testing.T) {
	nodes, strangers := smartpubsubtest.Network(t, 3), smartpubsubtest.Network(t, 1)
	nodes = append(nodes, smartpubsubtest.Join(t, nodes[2], smartpubsub.WithClientMode()))
	sub, err := nodes[1].Subscribe(t.Context(), orders)
	if err != nil {
		t.Fatal(err)
	}
	publish(t, strangers[0], "foreign")
	for _, node := range nodes {
		publish(t, node, "ours")
		if e := smartpubsubtest.Next(t, sub); e.Author != node.ID() {
			t.Errorf("got %q from %s, want the event of %s", e.Payload, e.Author, node.ID())
		}
	}
}

func TestNodesTakeTheOptionsAndEndWithTheirTest(t *testing.T) {
	var nodes []*smartpubsub.Node
	t.Run("a user's test", func(t *testing.T) {
		nodes = smartpubsubtest.Network(t, 2, smartpubsub.WithNetwork("shop"))
		if status, err := nodes[1].Status(t.Context()); err != nil || status.Network != "shop" || !status.Joined {
			t.Errorf("got %+v, %v", status, err)
		}
	})
	for _, node := range nodes {
		if !errors.Is(node.Err(), smartpubsub.ErrClosed) {
			t.Error("a node has outlived its test")
		}
	}
}

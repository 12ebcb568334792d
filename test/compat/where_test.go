package compat

import "testing"

func TestASubscriberChecksTheExpressionThatReleasedPeersIgnore(t *testing.T) {
	released, current := releasedBinary(t), currentBinary(t)
	n := newNode(t, "released node").start(released)
	topic := n.client(released, "topic", "create", "orders", "--key", t.TempDir()+"/key").succeed()[0]
	group := n.client(released, "group", "serve", "orders", "--wait-for=1").ready()
	subscribe := func(args ...string) *process {
		return n.client(current, append(args, "--where", "total > 100", "--json", "--count=1")...).ready()
	}
	subscribers := []*process{subscribe("sub", "orders", "refunds"), subscribe("topic", "sub", topic), subscribe("group", "sub", "orders")}
	for _, publisher := range []*process{n.client(released, "pub", "--file=-"), n.client(released, "topic", "pub", topic, "--file=-"), group} {
		publisher.publish(event{Attributes: "orders", Payload: `{"total":5}`}, event{Attributes: "orders", Payload: `{"total":500}`})
	}
	for _, sub := range append(subscribers, subscribe("sub", "orders", "--since=1h")) {
		expectEvents(t, sub, `orders {"total":500}`)
	}
}

package pulsarcast

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/smartpubsub/smartpubsub/internal/sim"
	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/predicate"
	"github.com/smartpubsub/smartpubsub/pulsarcast/event"
)

// digits returns the payloads {"n":N,"digit":N%10} in a range: all, or those with one of the digits.
func digits(from, to int, only ...int) (payloads []string) {
	for n := from; n < to; n++ {
		if only == nil || slices.Contains(only, n%10) {
			payloads = append(payloads, fmt.Sprintf(`{"n":%d,"digit":%d}`, n, n%10))
		}
	}
	return payloads
}

func (n *topicNode) subscribeToDigit(d *event.Descriptor, digit int) *topicInbox {
	b := &topicInbox{}
	n.Do(func() {
		b.Subscription = n.topics.SubscribeWhere(d.ID, predicate.Predicate{}, predicate.MustParseWhere("digit = ?", digit), b)
	})
	n.net.await("a subscription", func() bool { return b.ready })
	return b
}

func TestALeafIsSentOnlyItsMatchesLiveAndCatchingUp(t *testing.T) {
	for _, kind := range []string{"last seen", "on request"} {
		net := newTopicNet(t, 12, sim.Config{Seed: 1}, Settings{Replicas: 2})
		author, publisher, leaf := net.nodes[1], net.nodes[2], net.join(sim.NodeConfig{Client: true})
		spec := event.TopicSpec{Name: kind}
		if kind == "on request" {
			spec = orderedBy(author)
		}
		d := author.create(spec)
		all, some := author.subscribe(d.ID), leaf.subscribeToDigit(d, 3)
		publisher.publishAll(d, digits(0, 100)...)
		net.expect(some, digits(0, 100, 3)...)

		leaf.deaf = func(m *wire.Message) bool { return m.GetTopic().GetPush() != nil }
		publisher.publishAll(d, digits(100, 700)...)
		net.expect(all, digits(0, 700)...)
		leaf.deaf = nil
		publisher.publishAll(d, digits(700, 710)...)
		net.expect(some, digits(0, 710, 3)...)
		if got := leaf.peer.Counters.Received; got != 71 {
			t.Errorf("%s: %d events crossed the link, and 71 match", kind, got)
		}
		if history, err := leaf.history(d.ID, Walk{Limit: 20}); err != nil || !slices.Equal(payloadsOf(history.Events), digits(690, 710)) {
			t.Errorf("%s: the history is %q, %v", kind, payloadsOf(history.Events), err)
		}
	}
}

func TestANewSubscriptionGetsWhatTheOldSieveLeavesOut(t *testing.T) {
	net := newTopicNet(t, 12, sim.Config{Seed: 2}, Settings{Replicas: 2})
	d, leaf := net.nodes[1].create(event.TopicSpec{Name: "digits"}), net.join(sim.NodeConfig{Client: true})
	first := leaf.subscribeToDigit(d, 3)
	// The parent does not hear of the changes.
	for _, n := range net.nodes {
		n.deaf = func(m *wire.Message) bool { return m.GetTopic().GetFollow() != nil }
	}
	second := leaf.subscribeToDigit(d, 9)
	net.nodes[2].publishAll(d, digits(0, 20)...)
	net.expect(second, digits(0, 20, 9)...)
	third := leaf.subscribe(d.ID)
	net.nodes[2].publishAll(d, digits(20, 30)...)
	net.expect(third, digits(20, 30)...)
	net.expect(first, digits(0, 30, 3)...)
}

func TestSubscribersWithSievesLoseNothingWhenTheyBecomeRelays(t *testing.T) {
	for seed := range uint64(4) {
		net := newTopicNet(t, 40, sim.Config{Seed: seed}, Settings{Replicas: 2})
		d, publisher := net.nodes[0].create(event.TopicSpec{Name: "digits"}), net.join(sim.NodeConfig{Client: true})
		var inboxes []*topicInbox
		for i, n := range net.nodes[10:40] {
			inboxes = append(inboxes, n.subscribeToDigit(d, i%10))
		}
		victims := net.nodes[:4] // The first is the root.
		for round, victim := range victims {
			publisher.publishAll(d, digits(round*30, round*30+30)...)
			net.RunFor(time.Duration(round) * 30 * time.Millisecond)
			victim.Crash(round%2 == 0)
			net.RunFor(20 * time.Second)
		}
		for i, b := range inboxes {
			net.expect(b, digits(0, 30*len(victims), i%10)...)
		}
	}
}

package pulsarcast

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/smartpubsub/smartpubsub/internal/sim"
	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/pulsarcast/event"
)

func TestTopicsTogetherDoNotOverfillALink(t *testing.T) {
	// With no backups to pace it, the root's pushes congest a link too.
	for _, replicas := range []int{1, 0} {
		n := newTopicNet(t, 3, sim.Config{Seed: 1, Bandwidth: 8 << 20}, Settings{Replicas: replicas})
		root, publisher, sub := n.nodes[0], n.nodes[1], n.nodes[2]
		large := strings.Repeat("x", event.MaxPayload-1)
		var (
			topics  []*event.Descriptor
			inboxes []*topicInbox
		)
		for i := range 6 {
			d := root.create(event.TopicSpec{Name: fmt.Sprint(i)})
			must(publisher.open(d.ID))
			topics, inboxes = append(topics, d), append(inboxes, sub.subscribe(d.ID))
		}
		for _, d := range topics {
			if replicas < 0 {
				root.publishAll(d, "a"+large, "b"+large)
			} else {
				publisher.publishAll(d, "a"+large, "b"+large)
			}
		}
		for _, inbox := range inboxes {
			n.expect(inbox, "a"+large, "b"+large)
		}
		for i, node := range n.nodes {
			if node.overfilled > 0 || node.topics.congestion.Len() > 0 || node.peer.Counters.CatchUps > 0 {
				t.Errorf("%d replicas: node %d sent %d events on a congested link, with %+v", replicas, i, node.overfilled, node.peer.Counters)
			}
		}
		if replicas > 0 {
			continue
		}
		ended := 0
		publisher.Do(func() {
			for _, inbox := range inboxes {
				for _, e := range inbox.events {
					publisher.topics.fetcher.fetch(fetchRequest{id: e.ID, peers: publisher.topics.neighbours(), skipDHT: true}, func(_ *cached, err error) {
						if ended++; err != nil {
							t.Errorf("fetching from the root: %v", err)
						}
					})
				}
			}
		})
		if n.await("the fetches", func() bool { return ended == 2*len(inboxes) }); root.overfilled > 0 {
			t.Errorf("%d fetches were answered on a congested link", root.overfilled)
		}
	}
}

func TestAMissInTheDHTIsRetried(t *testing.T) {
	n := smallNet(t, 6)
	d := n.nodes[0].create(event.TopicSpec{Name: "a"})
	reader := n.bystander(d)
	reader.misses = 3
	if _, err := reader.open(d.ID); err != nil || reader.misses > 0 {
		t.Fatalf("got %v, with %d misses to go", err, reader.misses)
	}
}

func TestALaggingPublisherRepeatsItselfLater(t *testing.T) {
	n := smallNet(t, 6)
	d := n.nodes[0].create(event.TopicSpec{Name: "a"})
	publisher := n.bystander(d)
	publisher.publish(d, "first")
	publisher.lag = time.Second
	publisher.deaf = func(m *wire.Message) bool { return m.GetTopic().GetVerdict() != nil }
	publisher.publishAll(d, "second")
	if n.RunFor(3 * overlay.ResendTimeout); publisher.peer.Counters.Sent != 2 {
		t.Fatalf("two events were sent %d times", publisher.peer.Counters.Sent)
	}
	n.await("a repeat", func() bool { return publisher.peer.Counters.Sent > 2 })
}

func TestWhatARelayMissedIsFetchedFromTheRootOnce(t *testing.T) {
	n := smallNet(t, 30) // three times the children of a full parent
	root := n.nodes[0]
	d := root.create(event.TopicSpec{Name: "a"})
	var inboxes []*topicInbox
	for _, node := range n.nodes[1:] {
		inboxes = append(inboxes, node.subscribe(d.ID))
	}
	root.publish(d, "first")
	n.RunFor(time.Second)
	before := root.peer.Counters.Sent
	// As after a change of root: the head comes down the tree, and the event doesn't.
	for _, node := range n.nodes[1:] {
		node.deaf = isPush
	}
	root.publish(d, "missed")
	pushed := root.peer.Counters.Sent - before
	root.Do(func() {
		topic := root.state(d)
		topic.relay.followers = topic.tree.Children()
		topic.relay.spread("", nil)
	})
	for _, inbox := range inboxes {
		n.expect(inbox, "first", "missed")
	}
	if fetched := root.peer.Counters.Sent - before - pushed; fetched > uint64(len(root.state(d).tree.Children())) {
		t.Fatalf("the root answered %d fetches, and has %d children", fetched, len(root.state(d).tree.Children()))
	}
}

package pulsarcast

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ipfs/go-cid"

	"github.com/smartpubsub/smartpubsub/internal/sim"
	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/pulsarcast/event"
	"github.com/smartpubsub/smartpubsub/pulsarcast/protocol"
)

func TestTheTopicOutlivesItsAuthorAndEveryHolder(t *testing.T) {
	n := smallNet(t, 9)
	d := n.nodes[0].create(event.TopicSpec{Name: "a"})
	sub := n.join(sim.NodeConfig{Client: true})
	inbox := sub.subscribe(d.ID)
	payloads := numbered("", 6)
	for _, payload := range payloads {
		root := n.find(func(node *topicNode) bool { return node.state(d) != nil && node.state(d).root != nil })
		root.publish(d, payload)
		root.Crash(true)
		n.RunFor(20 * time.Second)
	}
	n.expect(inbox, payloads...)
	sub.Crash(false)
	h := must(n.join(sim.NodeConfig{}).history(d.ID, Walk{}))
	if got := payloadsOf(h.Events); !slices.Equal(got, payloads) {
		t.Fatalf("the history is %q", got)
	}
}

func TestAWalkIsBoundedAndCanGoOn(t *testing.T) {
	n := smallNet(t, 5)
	d := n.nodes[0].create(event.TopicSpec{Name: "a"})
	payloads := numbered("", 25)
	var middle time.Time
	for i, payload := range payloads {
		if i == 20 {
			middle = n.Now().Truncate(time.Millisecond)
		}
		n.nodes[i%3].publish(d, payload)
	}
	reader := n.join(sim.NodeConfig{Client: true})
	if got := payloadsOf(must(reader.history(d.ID, Walk{Since: middle})).Events); !slices.Equal(got, payloads[20:]) {
		t.Errorf("since the 20th: %q", got)
	}
	var from []cid.Cid
	for _, want := range [][]string{payloads[15:], payloads[5:15], payloads[:5]} {
		h := must(reader.history(d.ID, Walk{From: from, Limit: 10}))
		if from = h.More; !slices.Equal(payloadsOf(h.Events), want) || (len(from) == 0) != (len(want) < 10) {
			t.Fatalf("got %q and %d more, want %q", payloadsOf(h.Events), len(from), want)
		}
	}
	if _, err := reader.history(d.ID, Walk{Limit: MaxWalk + 1}); err == nil {
		t.Error("a walk over the limit was taken")
	}
}

func (n *topicNode) inDHT(id cid.Cid) bool {
	_, err := outcome(n, func(done func([]byte, error)) error {
		n.peer.GetBlock(id, done)
		return nil
	})
	return err == nil
}

func TestBlocksAreRepublishedForTheRetentionPeriod(t *testing.T) {
	const retention = 2 * time.Minute
	n := newTopicNet(t, 4, sim.Config{Seed: 1, BlockRetention: retention / 2}, Settings{Replicas: 2, Retention: retention})
	d := n.nodes[0].create(event.TopicSpec{Name: "a"})
	reader := n.nodes[1]
	reader.subscribe(d.ID)
	id := n.nodes[0].publish(d, "x")
	n.nodes[0].Crash(false)
	n.RunFor(retention - 10*time.Second)
	if !reader.inDHT(id) {
		t.Error("the event left the DHT within its retention")
	}
	n.RunFor(retention)
	if reader.inDHT(id) || !reader.inDHT(d.ID) || !reader.inDHT(d.Meta) {
		t.Errorf("later the DHT has the event: %t, the topic: %t, the meta topic: %t", reader.inDHT(id), reader.inDHT(d.ID), reader.inDHT(d.Meta))
	}
	if h := must(reader.history(d.ID, Walk{})); len(h.Events) > 0 {
		t.Errorf("the history still has %d events", len(h.Events))
	}
}

func TestBackupsWriteToTheDHTWhatTheRootDidNot(t *testing.T) {
	n := smallNet(t, 5)
	d := n.nodes[0].create(event.TopicSpec{Name: "a"})
	n.nodes[0].putsFail = true
	id := n.nodes[1].publish(d, "x")
	if n.nodes[2].inDHT(id) {
		t.Fatal("the event is in the DHT already")
	}
	n.nodes[0].Crash(true)
	if n.RunFor(15 * time.Second); !n.nodes[2].inDHT(id) {
		t.Fatal("the event never reached the DHT")
	}
}

func TestStoreFirstForwardsOnlyWhatIsInTheDHT(t *testing.T) {
	n := newTopicNet(t, 6, sim.Config{Seed: 1}, Settings{Replicas: 2, StoreFirst: true})
	d := n.nodes[0].create(event.TopicSpec{Name: "a"})
	var inboxes []*topicInbox
	for _, node := range n.nodes {
		inboxes = append(inboxes, node.subscribe(d.ID))
	}
	n.nodes[0].putsFail = true
	results := n.nodes[1].publishAll(d, "x")
	n.RunFor(protocol.DefaultRefresh + 10*time.Second)
	for i, inbox := range inboxes {
		if len(results)+len(inbox.events) > 0 {
			t.Fatalf("before the DHT had it, the event was acknowledged or reached node %d", i)
		}
	}
	n.nodes[0].putsFail = false
	for _, inbox := range inboxes {
		n.expect(inbox, "x")
	}
}

func TestAFullDHTQueueHoldsPublishersBack(t *testing.T) {
	n := newTopicNet(t, 2, sim.Config{Seed: 1}, Settings{})
	root := n.nodes[0]
	d := root.create(event.TopicSpec{Name: "a"})
	root.putsFail = true
	const fit = maxArchiveBytes / event.MaxPayload
	payloads := numbered(strings.Repeat("x", event.MaxPayload-2), fit+6)
	results := root.publishAll(d, payloads...)
	if n.RunFor(5 * time.Second); len(results) != fit {
		t.Fatalf("%d events were acknowledged, and %d fit", len(results), fit)
	}
	root.putsFail = false
	n.await("the rest", func() bool { return len(results) == len(payloads) })
	for _, err := range results {
		if err != nil {
			t.Fatal(err)
		}
	}
}

func TestWithDisksATopicOutlastsAPowerCut(t *testing.T) {
	n := smallNet(t, 0)
	for range 4 {
		n.add(sim.NodeConfig{Durable: true})
	}
	first := n.nodes[0].create(orderedBy(n.nodes[0]))
	n.nodes[1].publish(first, "a")
	second := must(n.nodes[0].update(first, func(s *event.TopicSpec) { s.Name = "renamed" }))
	n.nodes[1].publish(first, "b")
	for _, node := range n.nodes {
		node.Crash(true)
	}
	for _, node := range n.nodes {
		node.start()
	}
	n.RunFor(20 * time.Second)
	reader := n.join(sim.NodeConfig{Client: true})
	reader.publish(must(reader.open(first.ID)), "c")
	h := must(reader.history(first.ID, Walk{}))
	if got := payloadsOf(h.Events); !slices.Equal(got, []string{"a", "b", "c"}) || h.Topic.ID != second.ID {
		t.Fatalf("revision %d has %q", h.Topic.Revision, got)
	}
}

func TestARestartedPublisherFindsWhatItSealedThoughNoNeighbourHoldsIt(t *testing.T) {
	n := smallNet(t, 6)
	root := n.nodes[0]
	d := root.create(orderedBy(root))
	requester := n.bystander(d)
	requester.deaf = func(m *wire.Message) bool { return m.GetTopic().GetVerdict() != nil }
	payloads := numbered("", 3)
	results := requester.publishAll(d, payloads...)
	n.RunFor(3 * time.Second)
	for _, e := range must(root.history(d.ID, Walk{})).Events {
		n.forgetEverywhere(e.ID)
	}
	root.start()
	requester.deaf = nil
	n.await("the acknowledgements", func() bool { return len(results) == len(payloads) })
	if chains := root.state(d).heads.all.Len(); chains != 1 {
		t.Fatalf("the requests were sealed in %d sessions", chains)
	}
}

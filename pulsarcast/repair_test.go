package pulsarcast

import (
	"errors"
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

func isPush(m *wire.Message) bool { return m.GetTopic().GetPush() != nil }

// bystander returns a node that holds nothing of the topic yet.
func (n *topicNet) bystander(d *event.Descriptor) *topicNode {
	n.RunFor(time.Second)
	return n.find(func(node *topicNode) bool { return node.state(d) == nil })
}

// forgetEverywhere drops an event from every cache.
func (n *topicNet) forgetEverywhere(id cid.Cid) {
	for _, node := range n.nodes {
		if b := node.topics.cache.blocks.Get(id); b != nil {
			node.topics.cache.remove(b)
		}
	}
}

func TestAHoleIsRepairedFromParentLinksAtOnce(t *testing.T) {
	n := smallNet(t, 6)
	d := n.nodes[0].create(event.TopicSpec{Name: "a"})
	sub := n.bystander(d)
	inbox := sub.subscribe(d.ID)
	missed := numbered("", 2*maxDepth)
	sub.deaf = isPush
	n.nodes[0].publishAll(d, missed...)
	n.RunFor(time.Second)
	sub.deaf = nil
	n.nodes[0].publish(d, "next")
	if n.RunFor(time.Second); len(inbox.events) <= len(missed) || sub.peer.Counters.CatchUps != 2 {
		t.Fatalf("%d events after %d fetches", len(inbox.events), sub.peer.Counters.CatchUps)
	}
	n.expect(inbox, append(missed, "next")...)
}

func TestAMissedLastEventAndSideBranchAreRepairedFromHeads(t *testing.T) {
	n := smallNet(t, 6)
	d := n.nodes[0].create(event.TopicSpec{Name: "a", Linking: event.Custom})
	sub := n.bystander(d)
	inbox := sub.subscribe(d.ID)
	post := n.nodes[0].publish(d, "post")
	n.expect(inbox, "post")
	sub.deaf = isPush
	n.bystander(d).publish(d, "side", post)
	n.RunFor(time.Second)
	sub.deaf = nil
	n.nodes[0].publish(d, "main", post)
	n.expect(inbox, "post", "main", "side")
	sub.deaf = isPush
	n.nodes[0].publish(d, "last")
	n.expect(inbox, "post", "main", "side", "last")
}

func TestWhatNoNeighbourHasComesFromTheDHTOrIsAGap(t *testing.T) {
	for _, inDHT := range []bool{true, false} {
		n := newTopicNet(t, 6, sim.Config{Seed: 1, BlockRetention: 10 * time.Second}, Settings{Replicas: 2})
		d := n.nodes[0].create(event.TopicSpec{Name: "a"})
		sub := n.bystander(d)
		inbox := sub.subscribe(d.ID)
		sub.deaf = isPush
		id := n.nodes[0].publish(d, "missed")
		n.RunFor(2 * time.Second)
		n.forgetEverywhere(id)
		if !inDHT {
			n.RunFor(10 * time.Second)
		}
		sub.deaf = nil
		n.nodes[0].publish(d, "next")
		if inDHT {
			n.expect(inbox, "missed", "next")
			continue
		}
		n.await("the next event", func() bool { return len(inbox.events) > 0 })
		if len(inbox.gaps) != 1 || string(inbox.events[0].Payload) != "next" {
			t.Fatalf("got %q and %v", payloadsOf(inbox.events), inbox.gaps)
		}
		wantError(t, inbox.gaps[0], protocol.ErrGap, id.String())
		h, err := sub.history(d.ID, Walk{})
		if wantError(t, err, protocol.ErrGap, id.String()); len(h.Events) != 1 || !slices.Equal(h.Missing, []cid.Cid{id}) {
			t.Fatalf("the history is %+v", h)
		}
	}
}

func TestALostLastEventIsOneGap(t *testing.T) {
	n := newTopicNet(t, 6, sim.Config{Seed: 1, BlockRetention: 2 * time.Second}, Settings{Replicas: 2})
	d := n.nodes[0].create(event.TopicSpec{Name: "a"})
	sub := n.bystander(d)
	sub.Do(func() { sub.topics.cache.addDescriptor(d) })
	inbox := sub.subscribe(d.ID)
	sub.deaf = isPush
	id := n.nodes[0].publish(d, "missed")
	n.RunFor(2 * time.Second)
	n.forgetEverywhere(id)
	if n.RunFor(longEnough); len(inbox.gaps) != 1 || !errors.Is(inbox.gaps[0], protocol.ErrGap) {
		t.Fatalf("the gaps are %v", inbox.gaps)
	}
}

func TestAnAnswerThatDoesNotHashToTheCIDIsCountedAndPassedOver(t *testing.T) {
	n := smallNet(t, 6)
	root := n.nodes[0]
	d := root.create(event.TopicSpec{Name: "a"})
	wanted, wrong := root.publish(d, "wanted"), root.publish(d, "wrong")
	root.topics.cache.blocks.Set(wanted, root.topics.cache.get(wrong))
	reader := n.bystander(d)
	must(reader.open(d.ID))
	e, err := outcome(reader, func(done func(*event.Event, error)) error {
		reader.topics.FetchEvent(wanted, func(e *event.Event, _ *event.Descriptor, err error) { done(e, err) })
		return nil
	})
	if err != nil || e.ID != wanted || reader.peer.Counters.Malformed != 1 {
		t.Fatalf("got %v, %v, with %+v", e, err, reader.peer.Counters)
	}
}

func TestASlowSubscriberHoldsBackNobodyAndLosesNothing(t *testing.T) {
	const cache = 4 << 20
	n := newTopicNet(t, 4, sim.Config{Seed: 1}, Settings{Replicas: 2, CacheBytes: cache})
	d := n.nodes[0].create(orderedBy(n.nodes[0]))
	slow, quick := n.nodes[1].subscribe(d.ID), n.nodes[1].subscribe(d.ID)
	slow.full = true
	var payloads []string
	for _, letter := range "abcdefg" {
		payloads = append(payloads, strings.Repeat(string(letter), event.MaxPayload))
	}
	n.nodes[2].publishAll(d, payloads...)
	n.expect(quick, payloads...)
	for i, node := range n.nodes {
		if node.topics.cache.bytes > cache {
			t.Errorf("node %d caches %d bytes", i, node.topics.cache.bytes)
		}
	}
	n.expect(slow)
	slow.full = false
	n.nodes[1].Do(slow.Resume)
	n.expect(slow, payloads...)

	_, err := n.nodes[2].tryPublish(d, payloads[0]+"!")
	wantError(t, err, event.ErrTooLarge, "1048577")
}

func TestASubscriptionTooFarBehindGetsAGap(t *testing.T) {
	n := smallNet(t, 1)
	d := n.nodes[0].create(event.TopicSpec{Name: "a"})
	inbox := n.nodes[0].subscribe(d.ID)
	inbox.full = true
	n.nodes[0].publish(d, "kept")
	sub := inbox.Subscription.(*topicSubscription)
	sub.backlog = slices.Repeat(sub.backlog, maxBacklog)
	n.nodes[0].publish(d, "dropped")
	n.nodes[0].publish(d, "dropped too")
	inbox.full = false
	n.nodes[0].Do(inbox.Resume)
	n.nodes[0].publish(d, "after")
	if len(inbox.events) != maxBacklog+1 || len(inbox.gaps) != 1 || string(inbox.events[maxBacklog].Payload) != "after" {
		t.Fatalf("%d events and the gaps %v", len(inbox.events), inbox.gaps)
	}
}

func TestEventsShareMessages(t *testing.T) {
	n := smallNet(t, 5)
	d := n.nodes[0].create(orderedBy(n.nodes[0]))
	inbox, messages := n.nodes[1].subscribe(d.ID), 0
	n.nodes[1].deaf = func(m *wire.Message) bool {
		if isPush(m) {
			messages++
		}
		return false
	}
	payloads := numbered("", 200)
	n.nodes[2].publishAll(d, payloads...)
	if n.expect(inbox, payloads...); messages != 1 {
		t.Fatalf("200 events came in %d messages", messages)
	}
}

func TestANodeForgetsATopicThatItHasLeft(t *testing.T) {
	n := smallNet(t, 6)
	d := n.nodes[0].create(event.TopicSpec{Name: "a"})
	sub := n.bystander(d)
	inbox := sub.subscribe(d.ID)
	sub.Do(inbox.Cancel)
	n.nodes[0].publish(d, "unwanted")
	n.await("the topic to be forgotten", func() bool { return sub.state(d) == nil })
	if n.expect(inbox); sub.peer.Counters.Received > 0 || len(sub.topics.charged) > 0 {
		t.Fatalf("%+v, %v", sub.peer.Counters, sub.topics.charged)
	}
}

func TestHeadsAreBoundedAndTheForgottenStayForgotten(t *testing.T) {
	var hs heads
	at := func(i int) head {
		return head{chain: event.Source{Session: uint64(i)}, seq: 1, id: event.BlockID(nil), unixMilli: int64(i)}
	}
	for i := range maxHeads + 10 {
		hs.advance(at(i+1), false)
	}
	if hs.all.Len() != maxHeads || hs.floor != 10 || hs.lacks(at(10)) {
		t.Fatalf("%d heads above %d", hs.all.Len(), hs.floor)
	}
	if hs.expire(time.UnixMilli(102), time.Millisecond); hs.all.Len() != maxHeads-90 || hs.floor != 100 {
		t.Fatalf("after expiry, %d heads above %d", hs.all.Len(), hs.floor)
	}
}

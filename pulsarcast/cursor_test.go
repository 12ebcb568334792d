package pulsarcast

import (
	"slices"
	"testing"
	"time"

	"github.com/ipfs/go-cid"

	"github.com/smartpubsub/smartpubsub/internal/sim"
	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/predicate"
	"github.com/smartpubsub/smartpubsub/pulsarcast/event"
	"github.com/smartpubsub/smartpubsub/pulsarcast/protocol"
	"github.com/smartpubsub/smartpubsub/tracker"
)

func (n *topicNode) publishEach(d *event.Descriptor, payloads ...string) {
	n.net.t.Helper()
	results := n.publishAll(d, payloads...)
	n.net.await("the receipts", func() bool { return len(results) == len(payloads) })
}

// pause ends a subscription, and keeps its inbox.
func (n *topicNode) pause(b *topicInbox) { n.Do(b.Cancel) }

func TestACursorResumesATopicAtAnotherNode(t *testing.T) {
	n := smallNet(t, 8)
	d := n.nodes[0].create(event.TopicSpec{Name: "a"})
	n.nodes[1].publish(d, "before")
	inbox := n.nodes[4].subscribe(d.ID)
	n.nodes[4].pause(inbox) // Its cursor is from before any event of its own.
	n.nodes[1].publishEach(d, "a", "b")
	n.nodes[5].resume(d.ID, inbox)
	n.expect(inbox, "a", "b")

	n.nodes[5].pause(inbox)
	live := n.nodes[6].subscribe(d.ID)
	n.nodes[2].publishEach(d, "c", "d")
	n.nodes[6].resume(d.ID, inbox)
	n.expect(inbox, "a", "b", "c", "d")
	n.nodes[1].publish(d, "e")
	n.expect(inbox, "a", "b", "c", "d", "e")
	n.expect(live, "c", "d", "e")
}

func TestATopicsCursorMovesPastWhatTheFilterLeavesOut(t *testing.T) {
	n := smallNet(t, 6)
	d, leaf := n.nodes[0].create(event.TopicSpec{Name: "digits"}), n.join(sim.NodeConfig{Client: true})
	inbox := leaf.subscribeToDigit(d, 3)
	n.nodes[1].publishEach(d, digits(0, 10)...)
	n.expect(inbox, digits(0, 10, 3)...)
	leaf.pause(inbox)
	n.nodes[1].publishEach(d, digits(10, 30)...)

	filtered := &topicInbox{}
	leaf.Do(func() {
		leaf.topics.SubscribeAfter(d.ID, predicate.Filter{Where: predicate.MustParseWhere("digit = 3")}, inbox.cursor, filtered)
	})
	n.expect(filtered, digits(10, 30, 3)...)
	unfiltered := &topicInbox{cursor: inbox.cursor}
	leaf.resume(d.ID, unfiltered)
	n.expect(unfiltered, digits(10, 30)...)
}

func TestATopicsCursorStaysBeforeItsBacklog(t *testing.T) {
	n := smallNet(t, 6)
	d := n.nodes[0].create(event.TopicSpec{Name: "digits"})
	inbox := n.nodes[4].subscribeToDigit(d, 0)
	inbox.full = true
	n.nodes[1].publishEach(d, digits(0, 5)...)
	n.RunFor(time.Second)
	n.nodes[4].pause(inbox)
	inbox.full = false
	n.nodes[5].resume(d.ID, inbox)
	n.expect(inbox, digits(0, 5)...)
}

func TestARequestThatWasSealedTwiceIsNotRepeatedAfterAResume(t *testing.T) {
	n := smallNet(t, 6)
	first, second := n.nodes[0], n.nodes[1]
	d := first.create(orderedBy(first, second))
	inbox := n.nodes[4].subscribe(d.ID)
	n.nodes[2].publish(d, "once")
	n.expect(inbox, "once")
	n.nodes[4].pause(inbox)

	// A publisher that takes over without knowing of the first seal makes a second.
	again := must(second.peer.Seal(inbox.events[0], 1, 1, []cid.Cid{d.Topic}))
	second.Do(func() {
		second.peer.Send(first.ID(), &wire.Message{Submitted: true, Body: &wire.Message_Topic{Topic: &wire.Topic{
			Name: []byte(d.TreeName()), Body: &wire.Topic_Submit{Submit: &wire.TopicSubmit{First: 1}},
		}}}, event.Copy{Event: again})
	})
	n.await("the second seal", func() bool { return first.state(d).heads.seq(chainOf(again)) == 1 })
	n.nodes[2].publish(d, "next")
	n.nodes[5].resume(d.ID, inbox)
	n.expect(inbox, "once", "next")
}

func TestACursorOfAnotherTopicOrOfALogIsRefused(t *testing.T) {
	n := smallNet(t, 3)
	node := n.nodes[0]
	d, other := node.create(event.TopicSpec{Name: "a"}), node.create(event.TopicSpec{Name: "b"})
	for _, cursor := range []tracker.Cursor{node.subscribe(other.ID).cursor, tracker.Place{Attribute: d.ID.String()}.Cursor()} {
		inbox := &topicInbox{cursor: cursor}
		node.resume(d.ID, inbox)
		n.await("an answer", func() bool { return inbox.ready || inbox.ended != nil })
		wantError(t, inbox.ended, protocol.ErrWrongCursor, d.ID.String())
	}
}

func TestATopicsCursorPastRetentionIsAGapOnlyIfSomethingWasMissed(t *testing.T) {
	for _, missed := range []int{0, 1} {
		n := newTopicNet(t, 4, sim.Config{Seed: 1}, Settings{Replicas: 2, Retention: time.Minute})
		d := n.nodes[0].create(event.TopicSpec{Name: "a"})
		n.nodes[0].subscribe(d.ID)
		inbox := n.nodes[3].subscribe(d.ID)
		n.nodes[1].publish(d, "seen")
		n.expect(inbox, "seen")
		n.nodes[3].pause(inbox)
		n.nodes[2].publishEach(d, numbered("missed", missed)...)
		n.RunFor(2 * time.Minute)
		n.nodes[1].publish(d, "retained")
		n.nodes[3].resume(d.ID, inbox)
		if n.RunFor(5 * time.Minute); !slices.Equal(payloadsOf(inbox.events), []string{"seen", "retained"}) || len(inbox.gaps) != missed {
			t.Errorf("with %d missed, got %q and the gaps %v", missed, payloadsOf(inbox.events), inbox.gaps)
		}
	}
}

// firstOnly is an inbox that keeps the cursor of its first event.
type firstOnly struct {
	topicInbox
	first tracker.Cursor
}

func (b *firstOnly) Deliver(d protocol.Delivery) {
	if b.first.IsZero() {
		b.first = d.Cursor
	}
}

func TestACursorFromTheMiddleOfACatchUpGivesAGapForAChainForgottenSince(t *testing.T) {
	n := newTopicNet(t, 5, sim.Config{Seed: 1}, Settings{Replicas: 2, Retention: 2 * time.Minute})
	d := n.nodes[0].create(event.TopicSpec{Name: "a", Linking: event.Custom})
	n.nodes[0].subscribe(d.ID)
	start := n.nodes[3].subscribe(d.ID)
	n.nodes[3].pause(start)
	// A long chain takes several fetches, so a later, short one comes first.
	n.nodes[1].publishEach(d, numbered("old", 300)...)
	n.RunFor(90 * time.Second)
	n.nodes[2].publish(d, "new")
	b, client := &firstOnly{}, n.join(sim.NodeConfig{Client: true})
	client.Do(func() { client.topics.SubscribeAfter(d.ID, predicate.Filter{}, start.cursor, b) })
	n.RunFor(time.Minute)

	inbox := &topicInbox{cursor: b.first}
	n.nodes[4].resume(d.ID, inbox)
	if n.RunFor(10 * time.Second); len(inbox.events) > 0 || len(inbox.gaps) != 1 {
		t.Errorf("got %d events and the gaps %v, want only a gap", len(inbox.events), inbox.gaps)
	}
}

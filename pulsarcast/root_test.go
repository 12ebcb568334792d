package pulsarcast

import (
	"testing"
	"time"

	"github.com/smartpubsub/smartpubsub/internal/sim"
	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/pulsarcast/event"
)

func TestAnAuthorOverATopicsRateIsRefusedAndOthersAreNot(t *testing.T) {
	for _, onRequest := range []bool{false, true} {
		n := newTopicNet(t, 5, sim.Config{Seed: 1}, Settings{Replicas: 2, PublishRate: 10})
		spec := event.TopicSpec{Name: "a"}
		if onRequest {
			spec = orderedBy(n.nodes[0])
		}
		d := n.nodes[0].create(spec)
		inbox := n.nodes[4].subscribe(d.ID)
		flood, modest := n.nodes[1].publishAll(d, numbered("flood", 30)...), n.nodes[2].publishAll(d, numbered("modest", 10)...)
		n.await("the answers", func() bool { return len(flood) == 30 && len(modest) == 10 })
		taken := 0
		for _, payload := range numbered("flood", 30) {
			if flood[payload] == nil {
				taken++
			} else {
				wantError(t, flood[payload], overlay.ErrRefused, "10 events a second")
			}
		}
		for payload, err := range modest {
			if err != nil {
				t.Errorf("%s: %v", payload, err)
			}
		}
		if n.RunFor(time.Second); taken == 30 || len(inbox.events) != taken+10 || len(inbox.gaps) > 0 {
			t.Errorf("%d of the flood were acknowledged, and %d events came with the gaps %v", taken, len(inbox.events), inbox.gaps)
		}
	}
}

func TestOneMissInTheDHTLosesNeitherHistoryNorACustomParent(t *testing.T) {
	n := smallNet(t, 6)
	d := n.nodes[0].create(event.TopicSpec{Name: "a", Linking: event.Custom})
	post := n.nodes[0].publish(d, "post")
	reader, author := n.join(sim.NodeConfig{Client: true}), n.join(sim.NodeConfig{Client: true})
	must(reader.open(d.ID))
	must(author.open(d.ID))
	n.RunFor(5 * time.Second)

	n.forgetEverywhere(post)
	reader.misses = 1
	if h, err := reader.history(d.ID, Walk{}); err != nil || len(h.Events) != 1 || reader.misses > 0 {
		t.Errorf("the history is %q, %v, with %d misses to go", payloadsOf(h.Events), err, reader.misses)
	}
	n.forgetEverywhere(post)
	author.misses = 1
	if author.publish(d, "reply", post); author.misses > 0 {
		t.Error("the parent was found without the DHT, so the test shows nothing")
	}
}

func TestARootWhoseBackupsHaveAllStalledWaitsUntilOneAnswers(t *testing.T) {
	n := smallNet(t, 3)
	root := n.nodes[0]
	d := root.create(event.TopicSpec{Name: "a"})
	for _, backup := range n.nodes[1:] {
		backup.deaf = func(m *wire.Message) bool { return m.GetTopic().GetHold() != nil }
	}
	results := root.publishAll(d, "alone")
	if n.RunFor(45 * time.Second); len(results) > 0 {
		t.Fatalf("the root answered with %v, though nobody else holds the event", results)
	}
	n.nodes[2].deaf = nil
	if n.await("the answer", func() bool { return len(results) > 0 }); results["alone"] != nil {
		t.Fatal(results["alone"])
	}
}

func TestEventsInDoubtBehindARefusedOneAreNotSignedAgain(t *testing.T) {
	n := smallNet(t, 6)
	root, sealer, requester := n.nodes[0], n.join(sim.NodeConfig{Client: true}), n.nodes[1]
	d := root.create(orderedBy(sealer))
	inbox := sealer.subscribe(d.ID)
	root.deaf = func(m *wire.Message) bool {
		submit := m.GetTopic().GetSubmit()
		return submit != nil && !submit.Request && !submit.Relayed
	}
	sealer.SetClock(year)
	early := sealer.publishAll(d, "early")
	n.RunFor(time.Second)
	sealer.SetClock(0)
	requester.publishAll(d, "request")
	n.RunFor(time.Second)
	behind := sealer.publishAll(d, "behind")
	n.RunFor(time.Second)
	root.Crash(false)
	if n.RunFor(refusalGrace); len(early) > 0 {
		t.Fatalf("the sealer did not wait for the earlier root's word: %v", early)
	}
	n.await("the answers", func() bool { return len(early)+len(behind) == 2 })
	wantError(t, early["early"], overlay.ErrRefused, "check both clocks")
	wantError(t, behind["behind"], overlay.ErrRefused, "check both clocks")
	sealer.publish(d, "later")
	n.expect(inbox, "request", "later")
}

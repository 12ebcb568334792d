package vitis

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/smartpubsub/smartpubsub/internal/sim"
	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/predicate"
	"github.com/smartpubsub/smartpubsub/pulsarcast/event"
	"github.com/smartpubsub/smartpubsub/pulsarcast/protocol"
)

func TestEventsPublishedRightAfterSubscribingArrive(t *testing.T) {
	for seed, nodes := range []int{1, 2, 3, 5, 17, 40} {
		for _, design := range []Design{Vitis, AsPublished, RVR} {
			t.Run(fmt.Sprint(nodes, " nodes of design ", design), func(t *testing.T) {
				w := newWorld(t, uint64(seed), nodes, Config{Design: design, Table: 6, Depth: 3})
				w.subscribeAll(4, 12)
				w.publishSome(24, 12, 0)
				w.check()
				if c := w.counters(); c.Malformed > 0 {
					t.Errorf("honest peers sent %d malformed messages", c.Malformed)
				}
			})
		}
	}
}

func TestAnEventReachesTheSubscribersOfEachOfItsNames(t *testing.T) {
	w := newWorld(t, 1, 20, Config{Table: 5})
	for i, filter := range []string{"surf", "bali/surf", "price", "price<100/surf", "surf/price>=100", "ski"} {
		w.subscribe(w.members[i], filter)
		w.subscribe(w.members[10], filter)
	}
	w.await()
	w.publish(w.members[10], "surf/bali/price=50", nil)
	w.publish(w.members[15], "price=7", nil)
	w.check()
	if owed, _ := w.tally(); owed != 10 {
		t.Errorf("%d deliveries, want 10", owed)
	}
}

func TestABurstKeepsItsOrderOnUnevenLinks(t *testing.T) {
	w := newWorld(t, 2, 20, Config{Table: 6})
	w.SetDelay(30*time.Millisecond, 30*time.Millisecond)
	w.subscribeAll(1, 2)
	w.RunFor(2 * heartbeat)
	for range 60 {
		w.publish(w.members[3], "t0", nil)
		w.RunFor(2 * time.Millisecond)
	}
	w.check()
	for _, r := range w.readers {
		for i, d := range r.got {
			if d.Seq != uint64(i+1) {
				t.Fatalf("event %d came in place %d", d.Seq, i+1)
			}
		}
	}
}

func TestTheLargestPayloadsArriveWithoutOverflowingALink(t *testing.T) {
	w := newWorld(t, 3, 3, Config{})
	w.subscribe(w.members[0], "big")
	w.await()
	for range 18 {
		w.publish(w.members[1], "big", make([]byte, event.MaxPayload))
	}
	w.check()
	_, err := w.members[1].Publish(predicate.MustParse("big"), make([]byte, event.MaxPayload+1), nil)
	if !errors.Is(err, event.ErrTooLarge) {
		t.Errorf("one byte more: %v", err)
	}
}

func TestClientsSubscribeAndPublishButRelayNothing(t *testing.T) {
	w := newWorld(t, 4, 25, Config{Table: 5})
	w.RunFor(3 * time.Second)
	sub, pub := w.add(sim.NodeConfig{Client: true}), w.add(sim.NodeConfig{Client: true})
	r := w.subscribe(sub, "news")
	w.await()
	w.publish(pub, "news", nil)
	w.check()

	server := w.Node(sub.paths.topics.Get(topicOf("news")).parent.id)
	server.Crash(false)
	w.publish(pub, "news", nil)
	w.check()
	if sent := sub.peer.Counters.Sent; sent > 0 || len(r.got) != 2 {
		t.Errorf("the client got %d events and sent %d", len(r.got), sent)
	}
	for _, m := range w.members {
		if n := m.neighbours.byID[sub.ID()]; n != nil && n.mine != 0 {
			t.Error("a client is in a routing table")
		}
	}
}

func TestASubscriptionGetsNothingFromBeforeItsTime(t *testing.T) {
	w := newWorld(t, 5, 8, Config{})
	w.subscribe(w.members[0], "news")
	w.await()
	w.publish(w.members[1], "news", nil)
	w.check()
	late := w.subscribe(w.members[2], "news")
	w.await()
	w.publish(w.members[1], "news", nil)
	w.check()
	if len(late.got) != 1 {
		t.Errorf("got %d events, want only the second", len(late.got))
	}
}

func TestAReaderThatIsBehindIsToldOnceAndGoesOn(t *testing.T) {
	w := newWorld(t, 6, 3, Config{})
	r := w.subscribe(w.members[0], "news")
	w.await()
	r.full = true
	for range 3 {
		w.try(w.members[1], "news", nil)
	}
	w.RunFor(time.Second)
	r.full = false
	r.member.Do(r.handle.Resume)
	w.publish(w.members[1], "news", nil)
	w.check()
	if r.gaps != 1 || len(r.got) != 1 {
		t.Errorf("%d gaps and %d events, want one of each", r.gaps, len(r.got))
	}
}

func TestTheValidatorsReasonReachesThePublisher(t *testing.T) {
	for _, nodes := range []int{1, 12} {
		w := newWorld(t, 7, nodes, Config{Table: 4})
		w.validate = func(*event.Event) error { return errors.New("no spam \xff" + strings.Repeat("é", 500)) }
		w.subscribeAll(1, 1)
		_, outcome := w.try(w.members[0], "t0", nil)
		w.await()
		w.RunFor(time.Second)
		if err := *outcome; !errors.Is(err, overlay.ErrRefused) || !strings.Contains(err.Error(), "no spam") || w.counters().Delivered > 0 {
			t.Errorf("%d nodes: %v, after %d deliveries", nodes, err, w.counters().Delivered)
		}
	}
}

func TestWhatVitisCannotServeIsRefusedWithTheReason(t *testing.T) {
	m := newWorld(t, 8, 1, Config{}).members[0]
	refused := func(filter string, start protocol.Start, reason string) {
		t.Helper()
		_, err := m.Subscribe(predicate.MustParse(filter), start, nil)
		if !errors.Is(err, overlay.ErrRefused) || !strings.Contains(err.Error(), reason) {
			t.Errorf("%q: got %v, want a refusal that says %q", filter, err, reason)
		}
	}
	refused("price<5/size=2", protocol.Start{}, "only ranges")
	refused("surf", protocol.Start{Since: time.Unix(1, 0)}, "no log")
	for i := range maxTopics {
		if _, err := m.Subscribe(predicate.MustParse(fmt.Sprint("t", i)), protocol.Start{}, nil); err != nil {
			t.Fatal(err)
		}
	}
	refused("one more", protocol.Start{}, "4096 topics")
}

func TestASubscriptionOutwaitsASlowPath(t *testing.T) {
	w := newWorld(t, 10, 2, Config{})
	w.RunFor(time.Second)
	m := w.members[0]
	m.formation.phase, m.formation.until = offering, 3*overlayTimeout/2
	r := w.subscribe(m, "news")
	if w.await(); !r.ready || m.now() < overlayTimeout {
		t.Errorf("after %v: ready %v, error %v", m.now(), r.ready, r.err)
	}
}

func TestCallsFailWithTheCauseWhereNobodyRunsVitis(t *testing.T) {
	w := newWorld(t, 9, 1, Config{})
	w.members[0].left = true
	m := w.add(sim.NodeConfig{})
	r := w.subscribe(m, "news")
	_, outcome := w.try(m, "news", nil)
	w.await()
	for _, err := range []error{r.err, *outcome} {
		if err == nil || !strings.Contains(err.Error(), "run Vitis too") {
			t.Errorf("got %v", err)
		}
	}
}

func TestANodeThatLeavesWaitsForDistantNeighboursToPull(t *testing.T) {
	w := newWorld(t, 1, 2, Config{})
	w.SetDelay(300*time.Millisecond, 0)
	w.subscribeAll(1, 1)
	w.RunFor(time.Second)
	// The node takes the event from a client, as a first hop does, so it alone has it.
	leaver, stayer := w.members[0], w.readers[1]
	e, err := leaver.peer.NewEvent(event.Content{Attributes: predicate.MustParse("t0")})
	if err != nil {
		t.Fatal(err)
	}
	leaver.Do(func() { leaver.outboxes.takeSubmitted(leaver.paths.topic(topicOf("t0")), event.Copy{Event: e}, nil) })
	w.RunFor(time.Millisecond)
	leaver.Do(func() { leaver.peer.Leave(func() { w.After(0, leaver.Stop) }) })
	if w.RunFor(5 * time.Second); len(stayer.got) != 1 {
		t.Errorf("the other node got %d events", len(stayer.got))
	}
}

func TestAClientThatIsCutOffForLessThanTheReplayWindowMissesNothing(t *testing.T) {
	w := newWorld(t, 1, 1, Config{})
	client := w.add(sim.NodeConfig{Client: true})
	w.subscribe(client, "t0")
	w.await()
	w.Partition([]*sim.Node{client.Node})
	w.publish(w.members[0], "t0", nil)
	w.RunFor(maxAge + 2*time.Second)
	w.Heal()
	w.check()
}

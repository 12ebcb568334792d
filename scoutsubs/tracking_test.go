package scoutsubs_test

import (
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/smartpubsub/smartpubsub/internal/sim"
	"github.com/smartpubsub/smartpubsub/pulsarcast/event"
	"github.com/smartpubsub/smartpubsub/pulsarcast/protocol"
	"github.com/smartpubsub/smartpubsub/scoutsubs"
)

func (w *world) holders(attribute string) []*node {
	return w.where(func(n *node) bool { return n.tree(attribute).StoredBytes > 0 })
}

// replay returns a new subscriber that is owed every event there has been.
func (n *node) replay(filter string) *subscriber {
	s := n.subscribeFrom(filter, protocol.Start{Since: n.w.events[0].at}).awaitReady()
	s.readyStep = -1
	return s
}

func TestAReceiptMeansThatFPlusOnePeersHoldTheEvent(t *testing.T) {
	t.Parallel()
	for _, f := range []int{0, 1, 3} {
		w := newWorld(t, sim.Config{Seed: 1}, scoutsubs.Config{Replicas: f}, 12)
		w.farthest("surf").publishAll(1, "surf", nil)
		if n := len(w.holders("surf")); n != f+1 {
			t.Errorf("with f = %d, %d peers hold the event", f, n)
		}
	}
}

func TestHoldersAreReplacedOneAfterAnother(t *testing.T) {
	t.Parallel()
	w := newWorld(t, sim.Config{Seed: 2}, tracked, 14)
	last := w.farthest("surf")
	last.publishAll(20, "surf", nil)
	for i := range 8 {
		w.closest("surf")[i%3].Crash(i%2 == 0)
		if w.RunFor(15 * time.Second); len(w.holders("surf")) != 3 {
			t.Fatalf("after crash %d, %d peers hold the log", i+1, len(w.holders("surf")))
		}
	}
	last.replay("surf")
	w.check()
}

func TestCloserPeersTakeOverAndTheOldHoldersLetGo(t *testing.T) {
	t.Parallel()
	w := newWorld(t, sim.Config{Seed: 3}, tracked, 4)
	first, author := w.closest("surf")[0], w.farthest("surf")
	author.subscribe("surf").awaitReady()
	for range 60 {
		w.add(sim.NodeConfig{})
		author.publish("surf", nil)
		w.RunFor(100 * time.Millisecond)
	}
	w.RunFor(2 * protocol.DefaultRefresh)
	w.check()
	want := w.closest("surf")[:3]
	if got := w.holders("surf"); len(got) != 3 || slices.ContainsFunc(got, func(n *node) bool { return !slices.Contains(want, n) }) || want[0] == first {
		t.Errorf("%d peers hold the log, and not the three closest, or the rendezvous never moved", len(got))
	}
}

func TestARendezvousThatLeavesHandsOverEvenWithNoBackups(t *testing.T) {
	t.Parallel()
	w := newWorld(t, sim.Config{Seed: 4}, scoutsubs.Config{}, 6)
	w.farthest("surf").publishAll(20, "surf", nil)
	root := w.closest("surf")[0]
	root.leave()
	w.await("it has left", func() bool { return !root.Up() })
	w.farthest("surf").replay("surf")
	w.check()
}

func TestAcknowledgedEventsOutlastACrashOfEveryDisk(t *testing.T) {
	t.Parallel()
	for seed := range uint64(10) {
		w := newWorld(t, sim.Config{Seed: seed}, tracked, 0)
		for range 8 {
			w.add(sim.NodeConfig{Durable: true})
		}
		for i := range 60 {
			w.After(time.Duration(i)*7*time.Millisecond, func() { w.nodes[0].publish("surf", nil) })
		}
		w.await("half have receipts", func() bool { return len(w.events) > 30 && w.events[30].done })
		for _, n := range w.nodes {
			n.Crash(true)
		}
		w.RunFor(time.Second)
		for _, n := range w.nodes {
			n.start()
		}
		w.nodes[1].replay("surf")
		w.check()
	}
}

func TestOnlyThoseWhoLackAnEventGetItAgain(t *testing.T) {
	t.Parallel()
	w := newWorld(t, sim.Config{Seed: 5}, tracked, 10)
	nodes := w.closest("surf")
	lucky, unlucky := nodes[8].subscribe("surf").awaitReady(), nodes[9].subscribe("surf").awaitReady()
	for range 30 {
		nodes[0].publish("surf", nil)
		w.RunFor(10 * time.Millisecond)
		w.BreakStream(nodes[0].Node, unlucky.node.Node)
		w.RunFor(200 * time.Millisecond)
	}
	w.check()
	if unlucky.node.peer.Counters.CatchUps == 0 || len(lucky.node.received) != 30 {
		t.Errorf("%d catch-ups by the one, and %d copies of 30 events to the other", unlucky.node.peer.Counters.CatchUps, len(lucky.node.received))
	}
}

func TestAStalledSubscriberHoldsUpNobodyAndShowsAsBacklog(t *testing.T) {
	t.Parallel()
	w, stalled, relay := chain(t, tracked)
	root, eager := w.closest("surf")[0], relay.subscribe("surf").awaitReady()
	stalled.stalled = true
	// Three times what a subscription keeps for itself.
	root.publishAll(100, "surf", make([]byte, 128<<10))
	w.RunFor(10 * time.Second)
	if backlog := root.tree("surf").Backlog; len(eager.got()) != 100 || len(stalled.got()) != 0 || backlog != 100 {
		t.Fatalf("they got %d and %d events, and the backlog is %d", len(eager.got()), len(stalled.got()), backlog)
	}
	stalled.resume()
	if w.check(); root.tree("surf").Backlog != 0 || stalled.node.peer.Counters.CatchUps == 0 {
		t.Errorf("the backlog is %d after %d catch-ups", root.tree("surf").Backlog, stalled.node.peer.Counters.CatchUps)
	}
}

func TestASlowLinkIsLeftAHoleAndCatchesUp(t *testing.T) {
	t.Parallel()
	w := newWorld(t, sim.Config{Seed: 6}, tracked, 8)
	slow := w.farthest("surf").subscribe("surf").awaitReady()
	slow.node.SetDelay(time.Second, 0)
	w.closest("surf")[0].publishAll(24, "surf", make([]byte, event.MaxPayload))
	w.RunFor(time.Minute)
	if w.check(); slow.node.peer.Counters.CatchUps == 0 {
		t.Error("the window never closed")
	}
}

func TestACursorPastRetentionGivesOneGapAndGoesOn(t *testing.T) {
	t.Parallel()
	for name, config := range map[string]scoutsubs.Config{"age": {Replicas: 2, MaxAge: time.Minute}, "size": {Replicas: 2, MaxBytes: 1 << 20}} {
		w := newWorld(t, sim.Config{Seed: 7}, config, 8)
		author, away := w.closest("surf")[6], w.farthest("surf")
		s := away.subscribe("surf").awaitReady()
		away.Crash(false)
		author.publishAll(40, "surf", make([]byte, 64<<10))
		w.RunFor(90 * time.Second)
		author.publishAll(1, "surf", nil)
		for _, n := range w.holders("surf") {
			if stored := n.tree("surf").StoredBytes; stored > 1<<20 {
				t.Errorf("%s: %s stores %d bytes", name, n.name, stored)
			}
		}
		for range 2 {
			away.start()
			w.RunFor(10 * time.Second)
		}
		got := s.got()
		if len(s.gaps) != 1 || !errors.Is(s.gaps[0], protocol.ErrGap) || len(got) == 0 || got[len(got)-1].ID != w.events[40].id {
			t.Errorf("%s: gaps %v, and %d events", name, s.gaps, len(got))
		}
	}
}

func TestSinceStartsAtItsTimeWithNoGapForWhatCameBefore(t *testing.T) {
	t.Parallel()
	w := newWorld(t, sim.Config{Seed: 8}, scoutsubs.Config{Replicas: 2, MaxAge: time.Minute}, 8)
	for range 3 {
		w.RunFor(45 * time.Second)
		w.nodes[0].publishAll(1, "surf", nil)
	}
	late := w.nodes[1].subscribeFrom("surf", protocol.Start{Since: w.events[2].at})
	early := w.nodes[1].subscribeFrom("surf", protocol.Start{Since: w.events[0].at})
	w.RunFor(time.Second)
	if len(late.got()) != 1 || len(late.gaps) != 0 || len(early.got()) != 2 || len(early.gaps) != 1 {
		t.Errorf("late: %d events, gaps %v; early: %d events, gaps %v", len(late.got()), late.gaps, len(early.got()), early.gaps)
	}
}

func TestTheCursorOfASubscriptionSinceATimeIsPastEarlierSegments(t *testing.T) {
	t.Parallel()
	w := newWorld(t, sim.Config{Seed: 10}, tracked, 8)
	n := w.farthest("surf")
	n.publishAll(3, "surf", nil)
	w.closest("surf")[0].Crash(false)
	w.RunFor(5 * time.Second)
	n.publishAll(2, "surf", nil)
	first := n.subscribeFrom("surf", protocol.Start{Since: w.events[3].at})
	w.RunFor(time.Second)
	resumed := n.subscribeFrom("surf", protocol.Start{After: first.got()[0].Cursor})
	if w.RunFor(time.Second); len(resumed.got()) != 1 {
		t.Errorf("%d events came after the first of two", len(resumed.got()))
	}
}

func TestAnUntrackedSubscriberIsToldOfWhatItDrops(t *testing.T) {
	t.Parallel()
	w := newWorld(t, sim.Config{Seed: 9}, scoutsubs.Config{Untracked: true}, 4)
	s := w.nodes[0].subscribe("surf").awaitReady()
	s.stalled = true
	w.nodes[1].publishAll(5, "surf", nil)
	w.RunFor(time.Second)
	s.resume()
	w.nodes[1].publishAll(1, "surf", nil)
	if w.RunFor(time.Second); len(s.gaps) != 1 || len(s.got()) != 1 {
		t.Errorf("gaps %v, and %d events", s.gaps, len(s.got()))
	}
}

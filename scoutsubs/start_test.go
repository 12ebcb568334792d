package scoutsubs_test

import (
	"errors"
	"io"
	"slices"
	"testing"
	"time"

	"github.com/smartpubsub/smartpubsub/internal/sim"
	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/pulsarcast/protocol"
	"github.com/smartpubsub/smartpubsub/scoutsubs"
	"github.com/smartpubsub/smartpubsub/tracker"
)

func TestFromTheOldestIsNoGapThoughOlderEventsAreGone(t *testing.T) {
	t.Parallel()
	w := newWorld(t, sim.Config{Seed: 1}, scoutsubs.Config{Replicas: 2, MaxAge: time.Minute}, 4)
	n := w.farthest("surf")
	n.publishAll(3, "surf", nil)
	w.RunFor(2 * time.Minute)
	n.read("surf", protocol.Start{Oldest: true}).expect(nil)
	n.publishAll(3, "surf", nil)
	s := n.subscribeFrom("surf", protocol.Start{Oldest: true}).awaitReady()
	n.publishAll(1, "surf", nil)
	w.RunFor(time.Second)
	s.expect(w.events[3:])

	// What retention takes after its start is a gap like any other.
	s.stalled = true
	w.Partition([]*sim.Node{n.Node})
	w.closest("surf")[0].publishAll(1, "surf", nil)
	w.RunFor(2 * time.Minute)
	w.Heal()
	s.resume()
	w.await("a gap", func() bool { return len(s.gaps) > 0 })
}

func TestLastStartsWithTheLastMatches(t *testing.T) {
	t.Parallel()
	w := newWorld(t, sim.Config{Seed: 1}, tracked, 6)
	n := w.add(sim.NodeConfig{Client: true})
	n.read("price>=0", protocol.Start{Last: 3}).expect(nil)
	// There are three segments, and each has two events with the price 0.
	for segment := range 3 {
		if segment > 0 {
			w.closest("price")[0].Crash(false)
		}
		for range 2 {
			n.publishAll(1, "price=0", nil)
			n.publishAll(40, "price=1", nil)
		}
	}
	for _, filter := range []string{"price>=0", "price=0", "price=2"} {
		for _, last := range []int{1, 2, 3, 6, 82, 83, 1000} {
			s := n.read(filter, protocol.Start{Last: last})
			matches := slices.DeleteFunc(slices.Clone(w.events), func(p *published) bool { return !s.filter.Matches(p.attributes) })
			s.expect(matches[max(0, len(matches)-last):])
		}
	}
	live, before := n.subscribeFrom("price>=0", protocol.Start{Last: 2}), len(w.events)
	w.RunFor(time.Second)
	n.publishAll(2, "price=3", nil)
	w.RunFor(time.Second)
	live.expect(w.events[before-2:])
	n.read("price>=0", protocol.Start{Last: 100, After: live.got()[2].Cursor}).expect(w.events[before+1:])
}

func TestUntilNowEndsThoughTheLogGoesOn(t *testing.T) {
	t.Parallel()
	w := newWorld(t, sim.Config{Seed: 1, Bandwidth: 4 << 20}, tracked, 4)
	author, n := w.add(sim.NodeConfig{Client: true}), w.farthest("surf")
	author.publishAll(20, "surf", make([]byte, 100<<10)) // That is several pages.
	var steady func()
	stop := func() {}
	steady = func() {
		author.publish("surf", nil)
		stop = w.After(20*time.Millisecond, steady)
	}
	steady()
	s := n.read("surf", protocol.Start{Oldest: true})
	stop()
	w.RunFor(time.Second)
	got := len(s.got())
	if !errors.Is(s.err, io.EOF) || got < 20 || got >= len(w.events) {
		t.Fatalf("it ended with %v, after %d of %d events", s.err, got, len(w.events))
	}
	s.expect(w.events[:got])
	n.read("surf", protocol.Start{After: s.cursor}).expect(w.events[got:])
}

func TestUntilNowEndsWhenTheRendezvousDiesMeanwhile(t *testing.T) {
	t.Parallel()
	w := newWorld(t, sim.Config{Seed: 1}, tracked, 5)
	n := w.farthest("surf")
	n.publishAll(20, "surf", make([]byte, 100<<10))
	s := n.subscribeFrom("surf", protocol.Start{Oldest: true, UntilNow: true})
	w.await("the first page", func() bool { return len(s.got()) > 0 })
	w.closest("surf")[0].Crash(true)
	w.await("the end", func() bool { return s.err != nil })
	s.expect(w.events)
}

func isReceipt(_ overlay.ID, m *wire.Message) bool {
	return slices.ContainsFunc(append(m.GetBundle().GetScouts(), m.GetScout()), func(m *wire.Scout) bool { return m.GetReceipt() != nil })
}

func TestAResumeAcrossAChangeOfRendezvousRepeatsNothing(t *testing.T) {
	t.Parallel()
	for _, authors := range []int{1, 30} {
		expectNoRepeatAfterResume(t, authors)
	}
}

func expectNoRepeatAfterResume(t *testing.T, authors int) {
	w := newWorld(t, sim.Config{Seed: 1}, tracked, 5)
	root, n := w.closest("surf")[0], w.farthest("surf")
	s := n.subscribe("surf").awaitReady()
	// The authors get no receipts, so they send their events to the next rendezvous too.
	root.loses = isReceipt
	for range authors {
		author := w.add(sim.NodeConfig{Client: true})
		author.publish("surf", nil)
		author.publish("surf", nil)
	}
	w.await("the events", func() bool { return len(s.got()) == 2*authors })
	s.close()
	root.Crash(false)
	w.await("the receipts", func() bool { return !slices.ContainsFunc(w.events, func(p *published) bool { return !p.done }) })
	n.publishAll(1, "surf", nil)

	var stored tracker.Cursor
	if err := stored.UnmarshalText([]byte(s.cursor.String())); err != nil {
		t.Fatal(err)
	}
	before := len(n.received)
	if n.read("surf", protocol.Start{After: stored}).expect(w.events[2*authors:]); len(n.received) < before+2*authors {
		t.Error("no event stood in the log twice, so the test shows nothing")
	}
}

func TestFromTheOldestIsNoGapInALogThatHasOutgrownTheSize(t *testing.T) {
	t.Parallel()
	w := newDiskWorld(t, scoutsubs.Config{MaxBytes: 32 << 10}, 1)
	w.fill(10)
	s := w.nodes[0].read("surf", protocol.Start{Oldest: true})
	if got := s.got(); len(s.gaps) > 0 || len(got) >= len(w.events) || got[len(got)-1].ID != w.events[len(w.events)-1].id {
		t.Errorf("got %d of %d events, and the gaps %v", len(got), len(w.events), s.gaps)
	}
}

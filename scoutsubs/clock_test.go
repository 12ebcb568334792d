package scoutsubs_test

import (
	"testing"
	"time"

	"github.com/smartpubsub/smartpubsub/internal/sim"
	"github.com/smartpubsub/smartpubsub/pulsarcast/protocol"
	"github.com/smartpubsub/smartpubsub/scoutsubs"
)

const (
	week = 7 * 24 * time.Hour
	year = 365 * 24 * time.Hour
)

func (n *node) restartWithClock(ahead time.Duration) {
	n.Stop()
	n.SetClock(ahead)
	n.start()
	n.w.RunFor(5 * time.Second)
}

func TestASlowRendezvousDoesNotMakeItsBackupsEvict(t *testing.T) {
	t.Parallel()
	w := newDiskWorld(t, tracked, 3)
	nodes := w.closest("surf")
	nodes[0].restartWithClock(-year)
	w.fill(2)
	w.RunFor(time.Minute)
	nodes[1].expectWhole()
}

func TestARestartWithTheClockAYearAheadEvictsNothing(t *testing.T) {
	t.Parallel()
	w := newDiskWorld(t, tracked, 1)
	w.fill(2)
	n := w.nodes[0]
	for _, ahead := range []time.Duration{year, year, 0} {
		n.restartWithClock(ahead)
		n.publishAll(1, "surf", nil)
		w.RunFor(time.Minute)
		n.read("surf", protocol.Start{Oldest: true}).expect(w.events)
	}
}

func TestEventsStillAgeOnANodeThatKeepsRestarting(t *testing.T) {
	t.Parallel()
	w := newDiskWorld(t, scoutsubs.Config{MaxAge: 10 * time.Minute}, 1)
	w.fill(1)
	for range 4 {
		w.RunFor(4 * time.Minute)
		w.nodes[0].restartWithClock(0)
	}
	w.nodes[0].read("surf", protocol.Start{Oldest: true}).expect(nil)
}

func TestSinceMissesNothingWhateverTheRendezvousClockSays(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct{ atStart, later time.Duration }{
		"slow": {-year, -year}, "fast": {year, year}, "set back": {0, -year}, "set forward": {0, year}, "put right": {-year, 0},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t, sim.Config{Seed: 1}, tracked, 3)
			nodes := w.closest("surf")
			nodes[0].restartWithClock(c.atStart)
			nodes[1].publishAll(3, "surf", nil)
			w.RunFor(time.Minute)
			since := w.Now()
			nodes[1].publishAll(3, "surf", nil)
			nodes[0].SetClock(c.later)
			w.RunFor(time.Minute)
			nodes[1].publishAll(3, "surf", nil)
			want := w.events[3:]
			if c.later > 0 {
				want = w.events // By the rendezvous's clock they are all later, and it may be right.
			}
			nodes[2].read("surf", protocol.Start{Since: since}).expect(want)
		})
	}
}

func TestSinceAWeekAgoIsAGapOnlyOnceALogHasBeenDropped(t *testing.T) {
	t.Parallel()
	w := newWorld(t, sim.Config{Seed: 1}, scoutsubs.Config{Replicas: 2, MaxAge: 5 * time.Minute}, 3)
	n, start := w.nodes[0], protocol.Start{Since: w.Now().Add(-week)}
	n.read("surf", start).expect(nil)
	n.publishAll(2, "surf", nil)
	w.RunFor(time.Minute)
	n.read("surf", start).expect(w.events)

	w.RunFor(80 * time.Minute)
	recently := protocol.Start{Since: w.Now()}
	n.publishAll(1, "surf", nil)
	if s := n.read("surf", start); len(s.gaps) != 1 || len(s.got()) != 1 {
		t.Errorf("after the log was dropped, there are %d events and the gaps %v", len(s.got()), s.gaps)
	}
	n.read("surf", recently).expect(w.events[2:])
}

func TestALogOutlastsBeingCopiedFromANodeThatRestartedAYearAhead(t *testing.T) {
	t.Parallel()
	w := newDiskWorld(t, tracked, 1)
	w.fill(2)
	w.nodes[0].restartWithClock(year)
	added := w.addCloser(0)
	w.RunFor(time.Minute)
	added.readAll().expect(w.events)
}

func TestSinceMissesNothingAfterAClockThatWasAheadAtTheStartIsPutRight(t *testing.T) {
	t.Parallel()
	w := newDiskWorld(t, tracked, 1)
	w.fill(2)
	w.nodes[0].restartWithClock(year)
	w.nodes[0].SetClock(0)
	w.nodes[0].readAll().expect(w.events)
}

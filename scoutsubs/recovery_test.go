package scoutsubs_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/smartpubsub/smartpubsub/internal/sim"
	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/pulsarcast/event"
	"github.com/smartpubsub/smartpubsub/pulsarcast/protocol"
	"github.com/smartpubsub/smartpubsub/scoutsubs"
)

func TestABackupThatRestartsUnnoticedIsRefilled(t *testing.T) {
	t.Parallel()
	for _, unnoticed := range []time.Duration{0, 30 * time.Millisecond, 50 * time.Millisecond} {
		w := newWorld(t, sim.Config{Seed: 1}, tracked, 8)
		nodes := w.closest("surf")
		nodes[0].publishAll(20, "surf", nil)
		w.RunFor(time.Second)
		nodes[1].start()
		w.RunFor(unnoticed)
		nodes[0].publishAll(1, "surf", nil)
		w.RunFor(5 * time.Second)
		nodes[0].Crash(false)
		nodes[2].Crash(false)
		nodes[7].replay("surf")
		w.check()
	}
}

func TestAParentThatComesBackEmptyMeansAGap(t *testing.T) {
	t.Parallel()
	w := newWorld(t, sim.Config{Seed: 1}, tracked, 1)
	reader, author := w.add(sim.NodeConfig{Client: true}), w.add(sim.NodeConfig{Client: true})
	s := reader.subscribe("surf").awaitReady()
	author.publishAll(1, "surf", nil)
	w.RunFor(time.Second)
	w.Partition([]*sim.Node{reader.Node})
	w.RunFor(10 * time.Second)
	author.publishAll(3, "surf", nil)
	author.Crash(false)
	w.nodes[0].start()
	w.Heal()
	if w.RunFor(time.Minute); len(s.missing()) != 3 || len(s.gaps) != 1 {
		t.Errorf("%d events are missing, with gaps %v", len(s.missing()), s.gaps)
	}
}

func TestTheFarEndOfAShortcutHearsOfAFailoverAtOnce(t *testing.T) {
	t.Parallel()
	w, s, _ := chain(t, tracked)
	root := w.closest("surf")[0]
	root.publishAll(1, "surf", nil)
	w.RunFor(3 * time.Second)
	w.Partition([]*sim.Node{s.node.Node})
	root.publishAll(1, "surf", nil)
	w.BreakStream(root.Node, s.node.Node)
	root.Crash(false)
	w.Heal()
	if w.RunFor(3 * time.Second); len(s.got()) != 2 {
		t.Errorf("%d of 2 events came in 3 simulated seconds", len(s.got()))
	}
}

func TestManyTreesTogetherDoNotOverflowOneLink(t *testing.T) {
	t.Parallel()
	w := newWorld(t, sim.Config{Seed: 1}, tracked, 2)
	var attributes []string
	for i := 0; len(attributes) < 18; i++ {
		if name := fmt.Sprint("a", i); w.closest(name)[0] == w.nodes[0] {
			attributes = append(attributes, name)
		}
	}
	author := w.add(sim.NodeConfig{Client: true})
	author.publishAll(1, strings.Join(attributes, "/"), nil)
	author.publishAll(1, strings.Join(attributes, "/"), make([]byte, event.MaxPayload))
	w.nodes[1].start()
	w.RunFor(5 * time.Second)
	for _, name := range attributes {
		if stored := w.nodes[1].tree(name).StoredBytes; stored < event.MaxPayload {
			t.Errorf("the restarted backup holds %d bytes of %s", stored, name)
		}
	}
}

func TestASpentLogIsDroppedEverywhereAndAnOldCursorStillGivesAGap(t *testing.T) {
	t.Parallel()
	w := newWorld(t, sim.Config{Seed: 1}, scoutsubs.Config{Replicas: 2, MaxAge: time.Minute}, 3)
	s := w.nodes[0].subscribe("surf").awaitReady()
	s.close()
	w.nodes[0].publishAll(1, "surf", nil)
	w.RunFor(70 * time.Minute)
	if keepers := w.where(func(n *node) bool { return n.tree("surf").Name != "" }); len(keepers) > 0 {
		t.Errorf("%d peers keep the tree", len(keepers))
	}
	resumed := w.nodes[0].subscribeFrom("surf", protocol.Start{After: s.cursor})
	w.RunFor(time.Second)
	w.nodes[1].publishAll(1, "surf", nil)
	if w.RunFor(time.Second); len(resumed.gaps) != 1 || len(resumed.got()) != 1 {
		t.Errorf("gaps %v, and %d events", resumed.gaps, len(resumed.got()))
	}
}

func TestATimeToComeHidesNoEventFromACatchUp(t *testing.T) {
	t.Parallel()
	w := newWorld(t, sim.Config{Seed: 1}, tracked, 6)
	s := w.farthest("surf").subscribeFrom("surf", protocol.Start{Since: w.Now().Add(time.Hour)}).awaitReady()
	w.RunFor(time.Second)
	w.Partition([]*sim.Node{s.node.Node})
	w.closest("surf")[0].publishAll(1, "surf", nil)
	w.RunFor(time.Minute)
	w.Heal()
	w.RunFor(time.Minute)
	if missing := s.missing(); len(missing) > 0 {
		t.Errorf("%d events are missing", len(missing))
	}
}

func TestARendezvousThatIsCutOffIsSlowToAcknowledgeAlone(t *testing.T) {
	t.Parallel()
	w := newWorld(t, sim.Config{Seed: 1}, tracked, 6)
	root := w.closest("surf")[0]
	root.publishAll(1, "surf", nil)
	w.Partition([]*sim.Node{root.Node})
	p := root.publish("surf", nil)
	if w.RunFor(25 * time.Second); p.done {
		t.Error("the event was acknowledged with no backup")
	}
	if w.RunFor(time.Minute); !p.done {
		t.Error("the last peer of a network never went on")
	}
}

func TestAHolderWhoseCopiesNeverComeIsPassedOver(t *testing.T) {
	w := newWorld(t, sim.Config{Seed: 3}, scoutsubs.Config{Replicas: 1}, 8)
	nodes := w.closest("surf")
	root, holder, author := nodes[0], nodes[1], nodes[7]
	author.publish("surf", nil)
	w.RunFor(5 * time.Second)
	holder.loses = func(to overlay.ID, m *wire.Message) bool {
		lost := len(m.Events) > 0
		if lost {
			w.After(time.Second, func() { w.BreakStream(holder.Node, w.node(to).Node) })
		}
		return lost
	}
	root.Crash(false)
	root.start()
	if p := author.publish("surf", nil); !w.RunUntil(func() bool { return p.done }, time.Minute) {
		t.Error("the rendezvous still waits for the holder")
	}
}

func TestAStoredCursorGivesNoGapWhileItsNodeIsCutOffForAMoment(t *testing.T) {
	t.Parallel()
	w := newWorld(t, sim.Config{Seed: 1}, scoutsubs.Config{Replicas: 2}, 4)
	nodes := w.closest("surf")
	mover := nodes[1]
	mover.subscribe("surf")
	w.RunFor(time.Second)
	nodes[0].publishAll(10, "surf", nil)
	w.RunFor(time.Second)
	mover.Crash(true)
	nodes[0].publishAll(10, "surf", nil)
	w.RunFor(10 * time.Second)
	// So it is when the others still write to the connections of its last run.
	deaf := w.Now().Add(6 * time.Second)
	for _, n := range nodes {
		n.loses = func(to overlay.ID, _ *wire.Message) bool {
			return n != mover && to == mover.ID() && w.Now().Before(deaf)
		}
	}
	mover.start()
	w.RunFor(10 * time.Second)
	w.check()
}

func TestAPublisherThatWasSuspendedStillGetsItsReceipts(t *testing.T) {
	t.Parallel()
	w := newWorld(t, sim.Config{Seed: 1}, scoutsubs.Config{Replicas: 2}, 3)
	author := w.add(sim.NodeConfig{Client: true})
	w.nodes[0].subscribe("surf")
	w.RunFor(time.Second)
	author.loses = func(_ overlay.ID, m *wire.Message) bool { return m.Submitted }
	author.publish("surf", nil)
	w.RunFor(time.Second)
	author.loses = nil
	author.Freeze(5 * time.Minute)
	w.RunFor(5 * time.Minute)
	w.check()
}

// A released node releases and is released, where newer ones audit.
func TestAHolderThatWasReleasedIsFilledAgainAsABackup(t *testing.T) {
	t.Parallel()
	for seed := range uint64(12) {
		w := newWorld(t, sim.Config{Seed: seed}, scoutsubs.Config{Replicas: 1}, 0)
		for range 2 {
			w.addReleased(sim.NodeConfig{})
		}
		client := w.add(sim.NodeConfig{Client: true})
		client.publish("surf", nil)
		w.RunFor(2 * time.Second)
		w.add(sim.NodeConfig{})
		w.RunFor(2 * time.Second)
		client.publish("surf", nil)
		for _, rank := range []int{1, 0} {
			w.RunFor(crashWindow)
			w.closest("surf")[rank].Crash(false)
		}
		s := client.subscribeFrom("surf", protocol.Start{Oldest: true})
		if w.check(); len(s.got()) != 2 {
			t.Errorf("seed %d: %d of 2 events are left", seed, len(s.got()))
		}
	}
}

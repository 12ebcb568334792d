package scoutsubs_test

import (
	"bytes"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/smartpubsub/smartpubsub/internal/sim"
	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/pulsarcast/event"
	"github.com/smartpubsub/smartpubsub/pulsarcast/protocol"
	"github.com/smartpubsub/smartpubsub/pulsarcast/tree"
	"github.com/smartpubsub/smartpubsub/scoutsubs"
	"github.com/smartpubsub/smartpubsub/tracker"
)

// forge sends a message that the protocol would not.
func (n *node) forge(to *node, m *wire.Scout, events ...*event.Event) {
	m.Attribute = "surf"
	var copies []event.Copy
	for _, e := range events {
		copies = append(copies, event.Copy{Event: e})
	}
	n.Do(func() {
		n.peer.Send(to.ID(), &wire.Message{Body: &wire.Message_Scout{Scout: m}, Submitted: true}, copies...)
	})
}

func (n *node) forgeTree(to *node, m *wire.Tree) {
	n.Do(func() { n.peer.Send(to.ID(), &wire.Message{Body: &wire.Message_Tree{Tree: m}}) })
}

func TestAStrangerCannotSpeakForOthers(t *testing.T) {
	t.Parallel()
	w := newWorld(t, sim.Config{Seed: 1}, tracked, 10)
	nodes := w.closest("surf")
	root, stranger, author := nodes[0], nodes[7], nodes[8]
	s := nodes[9].subscribe("surf").awaitReady()
	author.publishAll(1, "surf", nil)
	w.RunFor(time.Second)
	old := s.got()[0]
	far := tracker.Vector{{Segment: tracker.PlaceOf(old.Cursor).At[0].Segment, Index: 1000}}.Words()

	stranger.forgeTree(root, &wire.Tree{Name: []byte("surf"), Body: &wire.Tree_Leave{Leave: &wire.Leave{}}})
	stranger.forgeTree(s.node, &wire.Tree{Name: []byte("surf"), Body: &wire.Tree_Redirect{Redirect: &wire.Redirect{Peers: []*wire.Contact{stranger.peer.Contact(nodes[1].ID())}}}})
	stranger.forge(root, &wire.Scout{Body: &wire.Scout_Submit{Submit: &wire.Submit{Session: old.Session, First: true}}}, old.Event)
	stranger.forge(s.node, &wire.Scout{Body: &wire.Scout_Batch{Batch: &wire.Batch{Version: 1, Stretch: &wire.Stretch{To: far}}}})
	stranger.forge(s.node, &wire.Scout{Body: &wire.Scout_Page{Page: &wire.Page{Id: 1, Stretch: &wire.Stretch{To: far}}}})
	stranger.forge(nodes[1], &wire.Scout{Body: &wire.Scout_LogCopy{LogCopy: &wire.LogCopy{Mark: 1, Stretch: &wire.Stretch{To: far}}}})
	stranger.forge(root, &wire.Scout{Body: &wire.Scout_LogCopy{LogCopy: &wire.LogCopy{Stretch: &wire.Stretch{To: far}}}})
	w.RunFor(time.Second)
	if parents := s.node.neighbours("surf", "parent"); len(parents) != 1 || parents[0] != root || root.peer.Counters.Malformed != 1 {
		t.Errorf("the subscriber's parents are %v, and %d replays were counted", parents, root.peer.Counters.Malformed)
	}

	// A receipt from anyone but the rendezvous means nothing.
	root.SetDelay(time.Second, 0)
	waiting := author.publish("surf", nil)
	stranger.forge(author, &wire.Scout{Body: &wire.Scout_Receipt{Receipt: &wire.Receipt{Session: old.Session, Seq: 99}}})
	if w.RunFor(500 * time.Millisecond); waiting.done {
		t.Error("a stranger's receipt was taken")
	}
	w.check()
}

func TestAnAuthorsOwnReplayIsDeliveredOnce(t *testing.T) {
	t.Parallel()
	w := newWorld(t, sim.Config{Seed: 2}, tracked, 6)
	nodes := w.closest("surf")
	s := nodes[5].subscribe("surf").awaitReady()
	nodes[4].publishAll(1, "surf", nil)
	w.RunFor(3 * protocol.DefaultRefresh) // the rendezvous forgets the author
	old := s.got()[0]
	nodes[4].forge(nodes[0], &wire.Scout{Body: &wire.Scout_Submit{Submit: &wire.Submit{Session: old.Session, First: true}}}, old.Event)
	if w.check(); len(s.node.received) != 2 {
		t.Errorf("%d copies reached the subscriber's node, want the event and its replay", len(s.node.received))
	}
}

func TestBadMessagesAreDroppedAndCounted(t *testing.T) {
	t.Parallel()
	w := newWorld(t, sim.Config{Seed: 3}, tracked, 6)
	nodes := w.closest("surf")
	root, author := nodes[0], nodes[4]
	s := nodes[5].subscribe("surf").awaitReady()
	author.publishAll(1, "surf", []byte("honest"))
	w.RunFor(time.Second)
	submit := func(block []byte) {
		author.forge(root, &wire.Scout{Body: &wire.Scout_Submit{Submit: &wire.Submit{}}}, &event.Event{Block: block})
	}
	submit(bytes.Replace(s.got()[0].Block, []byte("honest"), []byte("forged"), 1))
	submit([]byte("not an event"))
	s.node.forge(root, &wire.Scout{Body: &wire.Scout_Interest{Interest: &wire.Interest{Filters: []string{"price>>1"}}}})
	s.node.forge(root, &wire.Scout{Body: &wire.Scout_Interest{Interest: &wire.Interest{Filters: make([]string, scoutsubs.MaxFilters+1)}}})
	s.node.forge(root, &wire.Scout{Body: &wire.Scout_Ack{Ack: &wire.Ack{At: []uint64{1}}}})
	author.publishAll(1, "surf", nil)
	w.check()
	if c := root.peer.Counters; c.BadSignatures != 1 || c.Malformed != 4 {
		t.Errorf("counted %d bad signatures and %d malformed messages, want 1 and 4", c.BadSignatures, c.Malformed)
	}
}

func TestARejectedEventFailsAloneAndItsNeighboursKeepTheirOrder(t *testing.T) {
	t.Parallel()
	w := newWorld(t, sim.Config{Seed: 4}, tracked, 6)
	w.validate = func(e *event.Event) error {
		if string(e.Payload) == "spam" {
			return errors.New("no spam")
		}
		return nil
	}
	s := w.nodes[0].subscribe("surf").awaitReady()
	for i := range 60 {
		w.farthest("surf").publish("surf", []byte([]string{"ham", "eggs", "spam"}[i%3]))
		w.RunFor(5 * time.Millisecond)
	}
	w.check()
	for i, p := range w.events {
		if refused := errors.Is(p.err, overlay.ErrRefused) && strings.Contains(p.err.Error(), "no spam"); refused != (i%3 == 2) {
			t.Errorf("event %d: %v", i, p.err)
		}
	}
	if len(s.got()) != 40 {
		t.Errorf("%d events were delivered, want 40", len(s.got()))
	}
}

func TestAnAuthorOverTheRateIsRefusedAndOthersAreNot(t *testing.T) {
	t.Parallel()
	w := newWorld(t, sim.Config{Seed: 5}, scoutsubs.Config{Replicas: 2, PublishRate: 10}, 6)
	w.nodes[0].subscribe("surf").awaitReady()
	w.nodes[1].publishAll(50, "surf", nil)
	flood := w.events[49]
	w.nodes[2].publishAll(10, "surf", nil)
	w.check()
	if !errors.Is(flood.err, overlay.ErrRefused) || !strings.Contains(flood.err.Error(), "10 events a second") || w.events[59].err != nil {
		t.Errorf("the flood got %v, and the other author %v", flood.err, w.events[59].err)
	}
}

func TestAPeerOverTheLimitOfTreesIsRefusedAndOthersAreNot(t *testing.T) {
	t.Parallel()
	w := newWorld(t, sim.Config{Seed: 6}, tracked, 1)
	greedy, modest := w.add(sim.NodeConfig{Client: true}), w.add(sim.NodeConfig{Client: true})
	for i := range tree.MaxTreesPerPeer {
		greedy.forgeTree(w.nodes[0], &wire.Tree{Name: fmt.Append(nil, i), Body: &wire.Tree_Join{Join: &wire.Join{Client: true}}})
	}
	refused := greedy.subscribe("surf")
	w.await("the refusal", func() bool { return refused.err != nil })
	if !errors.Is(refused.err, overlay.ErrRefused) || !strings.Contains(refused.err.Error(), "8192 trees") {
		t.Errorf("got %v", refused.err)
	}
	modest.subscribe("ski").awaitReady()
}

func TestAPeerOverTheLimitOfFiltersIsRefusedAndOthersAreNot(t *testing.T) {
	t.Parallel()
	if testing.Short() {
		t.Skip("parses 16 MiB of filters")
	}
	w := newWorld(t, sim.Config{Seed: 6}, tracked, 1)
	greedy, modest := w.add(sim.NodeConfig{Client: true}), w.add(sim.NodeConfig{Client: true})
	var ranges string
	for i := range 31 {
		ranges += fmt.Sprintf("/x%0250d>0", i)
	}
	var last *subscriber
	for i := range 16<<20/len(ranges) + 1 {
		last = greedy.subscribe(fmt.Sprint("t", i, ranges))
		w.RunFor(time.Millisecond)
	}
	w.await("the refusal", func() bool { return last.err != nil })
	if !errors.Is(last.err, overlay.ErrRefused) || !strings.Contains(last.err.Error(), "16 MiB of filters") {
		t.Errorf("got %.300v", last.err)
	}
	modest.subscribe("ski").awaitReady()
}

func TestAPeerFarFromTheKeyCannotTouchTheLog(t *testing.T) {
	t.Parallel()
	w := newWorld(t, sim.Config{Seed: 7}, tracked, 40)
	root, stranger := w.closest("surf")[0], w.farthest("surf")
	stranger.publishAll(20, "surf", nil)
	var empty []uint64
	for i := range uint64(tracker.MaxSegments / 2) {
		empty = append(empty, uint64(w.Now().UnixMilli()+1)<<20+i, 0)
	}
	stranger.forge(root, &wire.Scout{Body: &wire.Scout_Held{Held: &wire.Held{Head: empty}}})
	w.RunFor(time.Second)
	stranger.replay("surf")
	w.check()
}

func TestAMadeUpLossDoesNotHushARealOne(t *testing.T) {
	t.Parallel()
	w := newWorld(t, sim.Config{Seed: 8}, tracked, 8)
	nodes := w.closest("surf")
	s := nodes[7].subscribe("surf").awaitReady()
	nodes[6].publishAll(1, "surf", nil)
	var madeUp []uint64
	for i := range uint64(tracker.MaxSegments) {
		madeUp = append(madeUp, 1<<63+i, 1)
	}
	nodes[5].forge(nodes[0], &wire.Scout{Body: &wire.Scout_Submit{Submit: &wire.Submit{First: true, After: madeUp}}})
	w.RunFor(20 * time.Second)
	before := len(s.gaps)
	w.Partition([]*sim.Node{s.node.Node})
	nodes[6].publishAll(3, "surf", nil)
	w.RunFor(time.Minute)
	for _, n := range nodes[:3] {
		n.Crash(false)
	}
	w.Heal()
	if w.RunFor(2 * time.Minute); len(s.missing()) != 3 || len(s.gaps) == before {
		t.Errorf("%d events are missing, with gaps %v", len(s.missing()), s.gaps)
	}
}

func TestABackupSendsOneCopyToEachReceiver(t *testing.T) {
	t.Parallel()
	w := newWorld(t, sim.Config{Seed: 9}, tracked, 6)
	nodes := w.closest("surf")
	sender, backup, receiver := nodes[3], nodes[4], nodes[5]
	s := sender.subscribe("surf").awaitReady()
	sender.publishAll(1, "surf", nil)
	w.RunFor(time.Second)
	table := &wire.TableCopy{Version: 7}
	for range 100 {
		table.Routes = append(table.Routes, &wire.RouteCopy{Receiver: sender.peer.Contact(receiver.ID()), Filters: []string{"surf"}})
	}
	stretch := &wire.Stretch{To: []uint64{1, 1}, Segments: []uint64{0}, Indexes: []uint64{1}, Runs: []uint64{0}}
	sender.forge(backup, &wire.Scout{Body: &wire.Scout_TableCopy{TableCopy: table}})
	sender.forge(backup, &wire.Scout{Body: &wire.Scout_Bridge{Bridge: &wire.Bridge{Failed: []byte(sender.ID()), Batch: &wire.Batch{Version: 7, Stretch: stretch}}}}, s.got()[0].Event)
	if w.RunFor(time.Second); len(receiver.received) != 1 {
		t.Errorf("the receiver got %d copies", len(receiver.received))
	}
}

func TestABundleThatNamesEventsItLacksIsDroppedAndCounted(t *testing.T) {
	w := newWorld(t, sim.Config{Seed: 1}, scoutsubs.Config{}, 2)
	rogue, victim := w.nodes[0], w.nodes[1]
	claim := []*wire.Scout{{Attribute: "surf", Body: &wire.Scout_Claim{Claim: &wire.Claim{}}}}
	bundles := []*wire.Bundle{{Scouts: claim}, {Scouts: claim, Counts: []uint32{1}}, {Scouts: claim, Counts: []uint32{1}, Events: []uint32{0}}}
	for _, b := range bundles {
		rogue.Do(func() { rogue.peer.Send(victim.ID(), &wire.Message{Body: &wire.Message_Bundle{Bundle: b}}) })
	}
	if w.RunFor(time.Second); victim.peer.Counters.Malformed != uint64(len(bundles)) {
		t.Errorf("%d of %d were counted", victim.peer.Counters.Malformed, len(bundles))
	}
}

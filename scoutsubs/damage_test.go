package scoutsubs_test

import (
	"bytes"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/smartpubsub/smartpubsub/backup"
	"github.com/smartpubsub/smartpubsub/internal/sim"
	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/predicate"
	"github.com/smartpubsub/smartpubsub/pulsarcast/event"
	"github.com/smartpubsub/smartpubsub/pulsarcast/protocol"
	"github.com/smartpubsub/smartpubsub/scoutsubs"
)

// Where each kind of stored value lies.
const (
	blobs     = backup.StorePath + "/2/j"
	indexRows = backup.StorePath + "/2/i"
	records   = backup.StorePath + "/2/l"
	state     = backup.StorePath + "/2/state"
)

// eachDamage runs a test for each way in which each kind of stored value can go bad.
func eachDamage(t *testing.T, test func(t *testing.T, path string, how sim.Damage)) {
	for kind, path := range map[string]string{"blob": blobs, "index row": indexRows, "record": records, "state": state} {
		for name, how := range map[string]sim.Damage{"flipped": sim.FlipBit, "cut": sim.CutShort, "missing": sim.Vanish} {
			t.Run(kind+" "+name, func(t *testing.T) { test(t, path, how) })
		}
	}
}

func newDiskWorld(t *testing.T, config scoutsubs.Config, servers int) *world {
	w := newWorld(t, sim.Config{Seed: 1}, config, 0)
	for range servers {
		w.add(sim.NodeConfig{Durable: true})
	}
	return w
}

// fill publishes to surf, in bursts that each make an index row and two blobs or more.
// The author then goes, so that only the disks know of the events.
func (w *world) fill(bursts int) {
	w.t.Helper()
	author := w.add(sim.NodeConfig{Client: true})
	for range bursts {
		author.publishAll(32, "surf", bytes.Repeat([]byte("x"), 100))
	}
	author.Stop()
	w.RunFor(time.Second)
}

// spoil damages values below a path while the node is stopped, so that its memory can't make up for them.
func (n *node) spoil(path string, how sim.Damage, values int) {
	n.w.t.Helper()
	n.Stop()
	for range values {
		if n.Damage(path, how) == "" {
			n.w.t.Fatalf("%s has nothing below %s", n.name, path)
		}
	}
	n.start()
}

// read returns a subscriber that has come to the end of the log.
func (n *node) read(filter string, start protocol.Start) *subscriber {
	n.w.t.Helper()
	start.UntilNow = true
	s := n.subscribeFrom(filter, start)
	n.w.await("the end of the log", func() bool { return s.err != nil })
	s.closed = true
	return s
}

func (n *node) readAll() *subscriber {
	n.w.t.Helper()
	return n.read("surf", protocol.Start{Since: n.w.events[0].at})
}

// expect wants just these events, in order, and no gap.
func (s *subscriber) expect(want []*published) {
	s.node.w.t.Helper()
	if got := s.got(); !slices.EqualFunc(got, want, func(d protocol.Delivery, p *published) bool { return d.ID == p.id }) || len(s.gaps) > 0 {
		s.node.w.t.Errorf("%s got %d events and the gaps %v, want %d and none", s, len(got), s.gaps, len(want))
	}
}

// expectDamage wants a gap that blames a disk, and at least so many events, each as it was published.
func (s *subscriber) expectDamage(least int) {
	w := s.node.w
	w.t.Helper()
	if len(s.gaps) == 0 || !blamesDisk(s.gaps[0]) || len(s.got()) < least {
		w.t.Errorf("%s got %d of %d events and the gaps %v, want at least %d and word of the damage", s, len(s.got()), len(w.events), s.gaps, least)
	}
	for _, d := range s.got() {
		if !slices.ContainsFunc(w.events, func(p *published) bool { return p.id == d.ID }) {
			w.t.Errorf("%s got an event that nobody published", s)
		}
	}
}

// expectWhole reads every event from the node while all others are stopped.
func (n *node) expectWhole() {
	n.w.t.Helper()
	if n.storage().Damaged {
		n.w.t.Errorf("%s still says that it is damaged", n.name)
	}
	others := n.w.where(func(other *node) bool { return other != n })
	for _, other := range others {
		other.Stop()
	}
	n.readAll().expect(n.w.events)
	for _, other := range others {
		other.start()
	}
}

// addCloser starts a server that is closer to the key of surf than the one of this rank.
func (w *world) addCloser(rank int) *node {
	key, _ := event.AttributeKey("surf")
	rival := w.closest("surf")[rank]
	for {
		if n := w.addStopped(sim.NodeConfig{Durable: true}); key.Point().Closer(n.ID(), rival.ID()) {
			n.start()
			return n
		}
	}
}

// addBackup starts a server that is second closest to the key of surf.
func (w *world) addBackup() *node {
	key, _ := event.AttributeKey("surf")
	nodes := w.closest("surf")
	for {
		if n := w.addStopped(sim.NodeConfig{Durable: true}); key.Point().Closer(nodes[0].ID(), n.ID()) && key.Point().Closer(n.ID(), nodes[1].ID()) {
			n.start()
			return n
		}
	}
}

func TestDamageOnFHoldersIsRepairedAndReachesNoSubscriber(t *testing.T) {
	t.Parallel()
	eachDamage(t, func(t *testing.T, path string, how sim.Damage) {
		w := newDiskWorld(t, tracked, 3)
		w.fill(2)
		nodes := w.closest("surf")
		for _, n := range nodes[:2] {
			n.spoil(path, how, 1)
		}
		nodes[2].readAll().expect(w.events)
		w.RunFor(2 * time.Minute)
		nodes[0].expectWhole()
		w.RunFor(5 * time.Second)
		nodes[1].expectWhole()
	})
}

func TestDamageDoesNotSpreadThroughANewBackup(t *testing.T) {
	t.Parallel()
	eachDamage(t, func(t *testing.T, path string, how sim.Damage) {
		w := newDiskWorld(t, scoutsubs.Config{Replicas: 1}, 2)
		w.fill(2)
		w.closest("surf")[0].spoil(path, how, 1)
		added := w.addBackup()
		w.RunFor(2 * time.Minute)
		added.expectWhole()
	})
}

func TestDamageOnALoneNodeIsAGapAndTheRestIsRead(t *testing.T) {
	t.Parallel()
	eachDamage(t, func(t *testing.T, path string, how sim.Damage) {
		if path != records || how != sim.Vanish {
			expectGapOnLoneNode(t, path, how)
		}
	})
}

func expectGapOnLoneNode(t *testing.T, path string, how sim.Damage) {
	w := newDiskWorld(t, tracked, 1)
	w.fill(3)
	n := w.nodes[0]
	n.spoil(path, how, 1)
	n.publishAll(1, "surf", nil)
	// The record is all that leads to a log's rows, and the state leads to none.
	least := map[string]int{blobs: 65, indexRows: 65, records: 1, state: 97}[path]
	n.readAll().expectDamage(least)
	n.read("surf", protocol.Start{Oldest: true}).expectDamage(least)
}

func TestAChangedEventIsNotServedThoughItsBlobHasAChecksum(t *testing.T) {
	t.Parallel()
	w := newDiskWorld(t, tracked, 1)
	w.fill(1)
	n := w.nodes[0]
	n.Do(func() {
		for key, value := range n.peer.Load(blobs) {
			data, _ := backup.CutChecksum(value)
			n.peer.Put(key, backup.AddChecksum(bytes.Replace(data, []byte("xxxx"), []byte("xyzx"), 1)))
			break
		}
	})
	n.Stop()
	n.start()
	n.readAll().expectDamage(31)
}

// loseEnd takes back synced writes of the nodes, which are down, and starts them.
func loseEnd(nodes ...*node) {
	for _, n := range nodes {
		n.Stop()
		n.LoseSynced()
		n.LoseSynced()
	}
	for _, n := range nodes {
		n.start()
	}
}

func TestLostWritesAreAGapOnALoneNode(t *testing.T) {
	t.Parallel()
	w := newDiskWorld(t, tracked, 1)
	w.fill(4)
	loseEnd(w.nodes[0])
	s := w.nodes[0].readAll()
	if s.expectDamage(0); len(s.got()) == len(w.events) {
		t.Error("no event was lost, so the test shows nothing")
	}
	began := w.Now()
	w.nodes[0].publishAll(1, "surf", nil)
	w.nodes[0].read("surf", protocol.Start{After: s.cursor}).expect(w.events[128:])
	w.nodes[0].read("surf", protocol.Start{Since: began}).expect(w.events[128:])
}

func TestLostWritesAreNoGapWithAWholeNeighbour(t *testing.T) {
	t.Parallel()
	w := newDiskWorld(t, tracked, 3)
	w.fill(4)
	nodes := w.closest("surf")
	loseEnd(nodes[0], nodes[1])
	nodes[2].readAll().expect(w.events)
	w.RunFor(time.Minute)
	nodes[0].expectWhole()
}

func TestLostWritesOnEveryHolderAreAGap(t *testing.T) {
	t.Parallel()
	w := newDiskWorld(t, tracked, 3)
	w.fill(4)
	nodes := w.closest("surf")
	loseEnd(nodes...)
	w.await("the nodes have joined", nodes[2].Joined)
	nodes[2].readAll().expectDamage(0)
}

func TestDamageIsRepairedWhenAHolderReturns(t *testing.T) {
	t.Parallel()
	w := newDiskWorld(t, scoutsubs.Config{Replicas: 1}, 2)
	w.fill(2)
	nodes := w.closest("surf")
	nodes[1].Stop()
	nodes[0].spoil(blobs, sim.FlipBit, 1)
	nodes[0].readAll().expectDamage(32)
	if w.RunFor(20 * time.Minute); !nodes[0].storage().Damaged {
		t.Error("the node no longer says that it is damaged")
	}
	nodes[1].start()
	w.RunFor(time.Minute)
	nodes[0].expectWhole()
}

func TestRowsThatRetentionHasEmptiedAreMergedAndAreNoDamage(t *testing.T) {
	t.Parallel()
	w := newDiskWorld(t, scoutsubs.Config{MaxBytes: 32 << 10}, 1)
	w.fill(20)
	n := w.nodes[0]
	w.RunFor(time.Minute)
	n.Stop()
	n.start()
	s := n.readAll()
	kept := len(s.got())
	if len(s.gaps) != 1 || !strings.Contains(s.gaps[0].Error(), "no longer goes back") || n.storage().Damaged {
		t.Errorf("the gaps are %v, and the store is %+v", s.gaps, n.storage())
	}
	if rows := len(maps.Collect(n.peer.Load(indexRows))); kept == 0 || kept > 160 || rows > kept/32+3 {
		t.Errorf("%d index rows are left for %d events", rows, kept)
	}
}

func TestADamagedEntryOfFormat1IsAGapAndTheRestIsMoved(t *testing.T) {
	t.Parallel()
	w := newWorld(t, sim.Config{Seed: 1}, scoutsubs.Config{}, 0)
	n := w.addStopped(sim.NodeConfig{Durable: true})
	n.Start(func(env overlay.Env) overlay.Handler {
		peer := protocol.NewPeer(env, protocol.Config{})
		var events []*event.Event
		for i := range 40 {
			e, err := peer.NewEvent(event.Content{Attributes: predicate.MustParse("surf/ski"), Payload: fmt.Append(nil, "payload ", i)})
			if err != nil {
				t.Fatal(err)
			}
			events, w.events = append(events, e), append(w.events, &published{id: e.ID, at: w.Now()})
		}
		events[17] = &event.Event{Block: bytes.Replace(events[17].Block, []byte("payload"), []byte("paylOad"), 1)}
		writeFormat1(t, env, events)
		return peer
	})
	n.Stop()
	n.start()
	n.readAll().expectDamage(39)
}

func TestTheWholeHolderDoesNotLetGoWhileItsSuccessorsHaveDamage(t *testing.T) {
	t.Parallel()
	w := newDiskWorld(t, scoutsubs.Config{Replicas: 1}, 2)
	w.fill(30)
	nodes := w.closest("surf")
	nodes[0].spoil(blobs, sim.FlipBit, 30)
	nodes[1].SetDelay(100*time.Millisecond, 0)
	w.addBackup()
	w.RunFor(3 * time.Minute)
	nodes[0].readAll().expect(w.events)
}

func TestWhatRetentionTookIsNoDamageAfterTheStateWasRebuilt(t *testing.T) {
	t.Parallel()
	w := newDiskWorld(t, scoutsubs.Config{Replicas: 1, MaxBytes: 32 << 10}, 2)
	w.fill(10)
	n := w.closest("surf")[0]
	before := len(n.readAll().got())
	n.spoil(state, sim.FlipBit, 1)
	w.RunFor(2 * time.Minute)
	if after := len(n.readAll().got()); after < before || n.storage().Damaged {
		t.Errorf("%d of %d events are left, and the store is %+v", after, before, n.storage())
	}
}

func TestLostWritesAreStillAGapThroughANodeThatJoinsLater(t *testing.T) {
	t.Parallel()
	expectGapThroughNewcomer(t, 0)
	expectGapThroughNewcomer(t, time.Minute)
}

func expectGapThroughNewcomer(t *testing.T, joinsAfter time.Duration) {
	w := newDiskWorld(t, tracked, 1)
	w.fill(4)
	loseEnd(w.nodes[0])
	w.RunFor(joinsAfter)
	added := w.addCloser(0)
	w.await("the node has joined", added.Joined)
	added.readAll().expectDamage(0)
	w.RunFor(time.Minute)
	w.nodes[0].Stop()
	added.readAll().expectDamage(0)
}

package scoutsubs_test

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/smartpubsub/smartpubsub/internal/sim"
	"github.com/smartpubsub/smartpubsub/pulsarcast/protocol"
	"github.com/smartpubsub/smartpubsub/scoutsubs"
)

func (w *world) addReleased(config sim.NodeConfig) *node {
	n := w.addStopped(config)
	n.released = true
	n.start()
	return n
}

func batched(s *subscriber) (n int) {
	for _, d := range s.got() {
		if d.Batched() {
			n++
		}
	}
	return n
}

// The newcomer's filter is one that its parent has already, at some depth of the tree.
func TestAReleasedSubscriberThatJoinsAStreamOfBatchesMissesNothing(t *testing.T) {
	t.Parallel()
	for seed := range uint64(8) {
		w := newWorld(t, sim.Config{Seed: seed, Bucket: 2}, scoutsubs.Config{Replicas: 2}, 20)
		for _, n := range w.nodes {
			n.subscribe("surf")
		}
		publisher := w.add(sim.NodeConfig{Client: true})
		w.RunFor(2 * time.Second)
		for i := range 60 {
			if publisher.publishTogether("surf", "surf", "surf"); i == 20 {
				w.addReleased(sim.NodeConfig{Client: true}).subscribe("surf")
			}
			w.RunFor(15 * time.Millisecond)
		}
		w.check()
		first, newcomer := w.subs[0], w.subs[len(w.subs)-1]
		if batched(first) == 0 || len(newcomer.got()) == 0 {
			t.Errorf("seed %d: %d events were batched, and the newcomer got %d", seed, batched(first), len(newcomer.got()))
		}
		if !slices.EqualFunc(first.got(), w.events, func(d protocol.Delivery, p *published) bool { return d.ID == p.returned }) {
			t.Errorf("seed %d: an event came under another ID than its publisher was told", seed)
		}
	}
}

func TestAReleasedReaderHearsOfBatchedHistoryAsAGap(t *testing.T) {
	t.Parallel()
	for _, singly := range []bool{false, true} {
		w := newWorld(t, sim.Config{Seed: 1}, scoutsubs.Config{Replicas: 2}, 5)
		w.config.SignSingly = singly
		w.add(sim.NodeConfig{})
		w.config.SignSingly = false
		w.RunFor(5 * time.Second)
		began := w.Now()
		for _, burst := range [][]string{{"surf"}, {"surf", "surf"}, {"surf"}} {
			w.nodes[0].publishTogether(burst...)
			w.RunFor(time.Second)
		}
		s := w.addReleased(sim.NodeConfig{Client: true}).subscribeFrom("surf", protocol.Start{Since: began})
		w.RunFor(10 * time.Second)
		want := map[bool]string{false: "2 events, 1 gaps", true: "4 events, 0 gaps"}[singly]
		if got := fmt.Sprintf("%d events, %d gaps", len(s.got()), len(s.gaps)); got != want || w.unreadable > 0 {
			t.Errorf("singly %v: %s, want %s; %d messages were unreadable", singly, got, want, w.unreadable)
		}
	}
}

func TestAReleasedSubscriberIsExpectedBackUntilRetentionEnds(t *testing.T) {
	t.Parallel()
	w := newWorld(t, sim.Config{Seed: 1}, scoutsubs.Config{Replicas: 1, MaxAge: time.Hour}, 0)
	servers := []*node{w.add(sim.NodeConfig{Durable: true}), w.add(sim.NodeConfig{Durable: true})}
	away := w.addReleased(sim.NodeConfig{Client: true})
	away.subscribe("surf")
	w.RunFor(2 * time.Second)
	servers[0].publishTogether("surf", "surf")
	w.RunFor(2 * time.Second)
	for _, n := range w.nodes {
		n.Crash(false)
	}
	for _, n := range servers {
		n.start()
	}
	watcher := servers[1].subscribe("surf")
	w.RunFor(20 * time.Minute)
	servers[0].publishTogether("surf", "surf")
	w.RunFor(time.Second)
	away.start()
	w.check()

	away.Crash(false)
	w.RunFor(61 * time.Minute)
	servers[0].publishTogether("surf", "surf")
	if w.check(); batched(watcher) != 2 {
		t.Errorf("%d events were batched, want the last 2", batched(watcher))
	}
}

func TestAReleasedRendezvousIsGivenTheBatchesInFlightSingly(t *testing.T) {
	t.Parallel()
	w := newWorld(t, sim.Config{Seed: 1}, scoutsubs.Config{Replicas: 2}, 0)
	for range 4 {
		w.addReleased(sim.NodeConfig{})
	}
	s := w.nodes[0].subscribe("surf")
	w.RunFor(2 * time.Second)
	w.add(sim.NodeConfig{Client: true}).publishTogether("surf/height=1", "surf/height=2")
	if w.check(); len(s.got()) != 2 || s.got()[1].ID != w.events[1].returned || w.events[1].returned == w.events[1].id {
		t.Errorf("got %d events, or not under the IDs of their second signing", len(s.got()))
	}
}

func TestAReleasedHolderCostsBatchedEventsNoCopy(t *testing.T) {
	t.Parallel()
	ranks := map[int]bool{}
	for seed := range uint64(12) {
		w := newWorld(t, sim.Config{Seed: seed}, scoutsubs.Config{Replicas: 1}, 3)
		client := w.add(sim.NodeConfig{Client: true})
		w.RunFor(5 * time.Second)
		client.publishTogether("surf", "surf", "surf")
		w.RunFor(5 * time.Second)
		released := w.addReleased(sim.NodeConfig{})
		w.RunFor(40 * time.Second)
		holders := w.closest("surf")
		ranks[slices.Index(holders, released)] = true
		slices.DeleteFunc(holders, (*node).isReleased)[0].Crash(false)
		w.RunFor(40 * time.Second)
		released.Crash(false)
		w.RunFor(40 * time.Second)
		s := client.subscribeFrom("surf", protocol.Start{Since: w.events[0].at})
		if w.check(); batched(s) != 3 {
			t.Errorf("seed %d: %d of 3 events are left", seed, batched(s))
		}
	}
	if !ranks[0] || !ranks[1] {
		t.Errorf("the released node was not both a rendezvous and a backup: %v", ranks)
	}
}

func TestBatchedEventsAreCopiedPastAReleasedBackup(t *testing.T) {
	t.Parallel()
	w := newWorld(t, sim.Config{Seed: 1}, scoutsubs.Config{Replicas: 1}, 3)
	client := w.add(sim.NodeConfig{Client: true})
	w.RunFor(5 * time.Second)
	client.publishTogether("surf", "surf", "surf")
	w.RunFor(5 * time.Second)
	holders := w.closest("surf")
	released := w.addReleased(sim.NodeConfig{})
	for w.closest("surf")[1] != released {
		released.Crash(false)
		released = w.addReleased(sim.NodeConfig{})
	}
	for _, n := range []*node{holders[1], holders[0], released} {
		w.RunFor(40 * time.Second)
		n.Crash(false)
	}
	w.RunFor(40 * time.Second)
	s := client.subscribeFrom("surf", protocol.Start{Since: w.events[0].at})
	if w.check(); batched(s) != 3 {
		t.Errorf("%d of 3 events are left", batched(s))
	}
}

func TestAnEventThatOneTreeRefusesBatchedHasTheIDOfItsFirstAttribute(t *testing.T) {
	t.Parallel()
	for _, refusing := range []string{"apple", "pear"} {
		w := newWorld(t, sim.Config{Seed: 1}, scoutsubs.Config{Replicas: 1}, 8)
		client := w.add(sim.NodeConfig{Client: true})
		apple, pear := w.closest("apple")[0].subscribe("apple"), w.closest("pear")[0].subscribe("pear")
		w.RunFor(time.Second)
		client.publish("apple/pear", nil)
		w.RunFor(5 * time.Second)
		w.closest(refusing)[0].peer.ExpectVersion1(time.Hour)
		p := client.publishTogether("apple/pear", "apple/pear")[0]
		w.check()
		if a, b := apple.got()[1], pear.got()[1]; a.ID != p.returned || a.ID == b.ID || !a.Time.Equal(b.Time) {
			t.Errorf("%s refusing: the publisher was told %s, and the logs have %s and %s", refusing, p.returned, a.ID, b.ID)
		}
	}
}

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

var tracked = scoutsubs.Config{Replicas: 2}

// farthest returns a live server that has no duty in the attribute's tree.
func (w *world) farthest(attribute string) *node {
	nodes := w.closest(attribute)
	return nodes[len(nodes)-1]
}

func (w *world) await(what string, cond func() bool) {
	w.t.Helper()
	if !w.RunUntil(cond, 2*time.Minute) {
		w.t.Fatalf("gave up waiting until %s", what)
	}
}

func (s *subscriber) awaitReady() *subscriber {
	s.node.w.t.Helper()
	s.node.w.await("the subscription is ready", func() bool { return s.readyStep != 0 })
	return s
}

func (n *node) publishAll(count int, attributes string, payload []byte) {
	n.w.t.Helper()
	var last *published
	for range count {
		last = n.publish(attributes, payload)
	}
	n.w.await("the events have receipts", func() bool { return last.done })
}

func TestEveryVariantDeliversExactlyWhatMatches(t *testing.T) {
	t.Parallel()
	for _, config := range []scoutsubs.Config{tracked, {NoShortcuts: true}, {Untracked: true, Replicas: 2}, {Untracked: true, NoShortcuts: true}} {
		w := newWorld(t, sim.Config{Seed: 1, Bucket: 3}, config, 40)
		// Subscriptions come while events flow, and each is owed the very next one.
		for i, n := range w.nodes {
			n.subscribe(fmt.Sprintf("surf/price[%d,%d]", i%10, i%10+2)).awaitReady()
			w.nodes[i%3].publish(fmt.Sprintf("surf/price=%d", i%10+1), nil)
		}
		w.check()
	}
}

func TestAnEventThatDoesNotMatchNeverCrossesALeafsLink(t *testing.T) {
	t.Parallel()
	w := newWorld(t, sim.Config{Seed: 2, Bucket: 3}, tracked, 30)
	for _, n := range w.nodes {
		n.subscribe("surf")
	}
	leaf := w.add(sim.NodeConfig{Client: true})
	cheap, dear := leaf.subscribe("surf/price<3").awaitReady(), leaf.subscribe("surf/price>7").awaitReady()
	for price := range 10 {
		w.nodes[0].publish(fmt.Sprintf("surf/price=%d", price), nil)
	}
	w.check()
	if got := len(cheap.got()) + len(dear.got()); got != 5 || len(leaf.received) != 5 {
		t.Fatalf("the leaf received %d copies and delivered %d, want 5 and 5", len(leaf.received), got)
	}

	dear.close()
	w.RunFor(time.Second)
	w.nodes[0].publishAll(1, "surf/price=9", nil)
	if w.check(); len(leaf.received) != 5 {
		t.Error("an event for a closed subscription crossed the link")
	}
}

func TestMoreFiltersThanASummaryHoldsLoseNothing(t *testing.T) {
	t.Parallel()
	w := newWorld(t, sim.Config{Seed: 3}, tracked, 6)
	for i := range 3 * scoutsubs.MaxFilters {
		w.farthest("price").subscribe(fmt.Sprintf("price=%d", 2*i))
	}
	w.RunFor(time.Second)
	for i := range 6 * scoutsubs.MaxFilters {
		w.nodes[0].publish(fmt.Sprintf("price=%d", i), nil)
	}
	w.check()
	if n := len(w.farthest("price").tree("price").Filters); n > scoutsubs.MaxFilters {
		t.Errorf("the summary has %d filters", n)
	}
}

func TestATreeIsGoneWhenItsSubscribersAre(t *testing.T) {
	t.Parallel()
	w := newWorld(t, sim.Config{Seed: 4, Bucket: 2}, tracked, 40)
	nodes := w.closest("surf")
	leaving := nodes[39].subscribe("surf").awaitReady()
	nodes[38].subscribe("surf").awaitReady()
	leaving.close()
	nodes[38].Crash(true)
	w.RunFor(4 * protocol.DefaultRefresh)
	for _, n := range w.where(func(n *node) bool { return len(n.peer.Status().Trees) > 0 }) {
		t.Errorf("%s still keeps %+v", n.name, n.peer.Status().Trees)
	}
}

func TestAFullParentPassesJoinersDown(t *testing.T) {
	t.Parallel()
	w := newWorld(t, sim.Config{Seed: 5}, tracked, 150)
	for _, n := range w.nodes {
		n.subscribe("surf")
	}
	w.RunFor(3 * time.Second)
	w.nodes[0].publish("surf", nil)
	w.check()
	for _, n := range w.nodes {
		if children := len(n.neighbours("surf", "child")); children > 20 {
			t.Errorf("%s has %d children", n.name, children)
		}
	}
}

// chain returns a network in which one subscriber is at least two hops from the
// rendezvous, and the subscriber's parent.
func chain(t *testing.T, config scoutsubs.Config) (w *world, s *subscriber, relay *node) {
	w = newWorld(t, sim.Config{Seed: 6, Bucket: 2}, config, 120)
	root := w.closest("surf")[0]
	for _, n := range slices.Backward(w.closest("surf")) {
		s = n.subscribe("surf").awaitReady()
		if relay = n.neighbours("surf", "parent")[0]; relay != root && len(relay.neighbours("surf", "parent")) > 0 {
			w.RunFor(2 * time.Second)
			return w, s, relay
		}
		s.close()
		w.RunFor(time.Second)
	}
	t.Fatal("every node knows the rendezvous")
	return nil, nil, nil
}

func TestAShortcutSkipsRelaysUntilOneOfThemSubscribes(t *testing.T) {
	t.Parallel()
	// Untracked, so that no catch-up can hide a slip.
	w, far, relay := chain(t, scoutsubs.Config{Untracked: true})
	root := w.closest("surf")[0]
	root.publishAll(1, "surf", nil)
	w.RunFor(time.Second)
	if hops := far.got()[0].Hops; hops != 1 || len(relay.received) != 0 {
		t.Fatalf("the event took %d hops and the relay saw %d, want 1 and 0", hops, len(relay.received))
	}

	for i := range 200 {
		w.After(time.Duration(i)*5*time.Millisecond, func() { root.publish("surf", nil) })
	}
	w.RunFor(100 * time.Millisecond)
	near := relay.subscribe("surf").awaitReady()
	w.RunFor(300 * time.Millisecond)
	near.close()
	if w.check(); len(near.got()) == 0 || len(root.neighbours("surf", "shortcut")) != 1 {
		t.Errorf("the relay got %d events, and the shortcuts are %v", len(near.got()), root.neighbours("surf", "shortcut"))
	}
}

func TestAFailedRelaysBackupForwardsForIt(t *testing.T) {
	t.Parallel()
	w, s, relay := chain(t, scoutsubs.Config{Untracked: true, NoShortcuts: true, Replicas: 2})
	// The subscriber is slow to hear of the crash, so it can't have rejoined yet.
	s.node.SetDelay(time.Second, 0)
	relay.Crash(false)
	w.RunFor(200 * time.Millisecond)
	w.closest("surf")[0].publishAll(1, "surf", nil)
	if w.RunFor(10 * time.Second); len(s.got()) != 1 {
		t.Errorf("the subscriber got %d events, want 1", len(s.got()))
	}
}

func TestANewRendezvousServesTheOldOnesChildrenAtOnce(t *testing.T) {
	t.Parallel()
	w := newWorld(t, sim.Config{Seed: 7}, scoutsubs.Config{Untracked: true, Replicas: 2}, 12)
	nodes := w.closest("surf")
	s := nodes[11].subscribe("surf").awaitReady()
	w.RunFor(2 * time.Second)
	s.node.SetDelay(time.Second, 0)
	nodes[0].Crash(false)
	nodes[5].publishAll(1, "surf", nil)
	if w.RunFor(10 * time.Second); len(s.got()) != 1 {
		t.Errorf("the subscriber got %d events, want 1", len(s.got()))
	}
}

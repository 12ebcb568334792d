package scoutsubs_test

import (
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/smartpubsub/smartpubsub/internal/sim"
	"github.com/smartpubsub/smartpubsub/internal/simtest"
	"github.com/smartpubsub/smartpubsub/pulsarcast/protocol"
	"github.com/smartpubsub/smartpubsub/scoutsubs"
)

// publishNames publishes events that each have a name of their own, and a common one.
func (n *node) publishNames(from, count int) {
	for i := range count {
		n.publish(fmt.Sprintf("orders/order:%d", from+i), nil)
	}
}

func (n *node) storage() protocol.Storage { return n.peer.Status().Storage }

// replace stops a server as an operator would, once an empty one has its share.
func (w *world) replace(old *node) {
	w.t.Helper()
	added := w.add(sim.NodeConfig{Durable: true})
	if !w.RunUntil(func() bool { return added.Joined() && added.scout.Storage().HoldsShare }, 5*time.Minute) {
		w.t.Fatalf("%s never had its share", added.name)
	}
	old.Do(old.scout.HandOver)
	if !w.RunUntil(old.scout.HandedOver, 5*time.Minute) {
		w.t.Fatalf("%s never handed over: %+v", old.name, old.storage())
	}
	old.leave()
	w.RunUntil(func() bool { return !old.Up() }, time.Minute)
}

// replay adds a subscriber that is owed every matching event there has been.
func (w *world) replay(n *node, filter string) {
	s := n.subscribeFrom(filter, protocol.Start{Since: w.events[0].at})
	if w.RunUntil(func() bool { return s.readyStep != 0 }, time.Minute) {
		s.readyStep = -1
	}
}

// This is the fault search's counterpart for logs that are asleep.
func TestThousandsOfNamesOutlastCrashesAndTheReplacementOfEveryNode(t *testing.T) {
	t.Parallel()
	const names = 2000
	for _, seed := range simtest.Seeds(t, 2) {
		rng := rand.New(rand.NewPCG(seed, 1))
		f := 1 + rng.IntN(2)
		w := newWorld(t, sim.Config{Seed: seed, Bucket: pick(rng, []int{4, 20})}, scoutsubs.Config{Replicas: f}, 0)
		for range f + 1 + rng.IntN(5) {
			w.add(sim.NodeConfig{Durable: rng.IntN(2) == 0})
		}
		servers, client := slices.Clone(w.nodes), w.add(sim.NodeConfig{Client: true})
		client.subscribe("orders")
		w.RunFor(time.Second)
		client.publishNames(0, names)
		w.RunFor(10 * time.Second)
		for i, old := range servers {
			client.publishNames(names+10*i, 10)
			if w.RunFor(time.Duration(rng.Int64N(int64(time.Second)))); rng.IntN(3) > 0 {
				w.replace(old)
				continue
			}
			w.add(sim.NodeConfig{Durable: true})
			old.Crash(rng.IntN(2) == 0)
			w.RunFor(45 * time.Second)
		}
		for range f {
			pick(rng, w.where(func(n *node) bool { return !n.client })).Crash(false)
		}
		w.replay(client, "orders")
		for range 20 {
			w.replay(client, fmt.Sprint("order:", rng.IntN(names)))
		}
		w.RunFor(40 * time.Second)
		report(t, seed, slices.Concat(w.faults(never), w.losses(), w.gaps()))
	}
}

func TestTheCostOfAnEventAndOfIdlingDoesNotDependOnTheNamesInUse(t *testing.T) {
	t.Parallel()
	servers, few, many := 8, 1000, 8000
	if os.Getenv("SMARTPUBSUB_SCALE") != "" {
		servers, few, many = 1000, 20_000, 100_000
	}
	w := newWorld(t, sim.Config{Seed: 1}, scoutsubs.Config{Replicas: 2}, servers)
	author, used := w.nodes[0], 0
	measure := func(names int) (busy, idle int64) {
		for ; used < names; used += 500 {
			before := w.BytesSent()
			author.publishNames(used, 500)
			w.RunFor(2 * time.Second)
			busy = w.BytesSent() - before
		}
		w.RunFor(7 * time.Minute)
		before := w.BytesSent()
		w.RunFor(10 * time.Minute)
		return busy, w.BytesSent() - before
	}
	busyFew, idleFew := measure(few)
	busyMany, idleMany := measure(many)
	t.Logf("bytes for 500 events: %d, then %d; for ten idle minutes: %d, then %d", busyFew, busyMany, idleFew, idleMany)
	if busyMany > busyFew*5/4 || idleMany > idleFew*5/4 {
		t.Error("the traffic grew with the names")
	}
	for _, n := range w.nodes {
		if trees := len(n.peer.Status().Trees); trees > 0 {
			t.Errorf("%s still has %d trees awake", n.name, trees)
		}
	}
	w.check()
}

func TestPublishersDoNotWaitWhileALongLogMoves(t *testing.T) {
	t.Parallel()
	w := newWorld(t, sim.Config{Seed: 1, Bandwidth: 4 << 20}, scoutsubs.Config{Replicas: 2}, 3)
	author := w.add(sim.NodeConfig{Client: true})
	author.subscribe("surf")
	for range 20 {
		author.publishAll(1000, "surf", make([]byte, 1000))
		w.RunFor(2 * time.Second)
	}
	old, first := w.closest("surf"), len(w.events)
	var steady func()
	stop := func() {}
	steady = func() {
		author.publish("surf", nil)
		stop = w.After(100*time.Millisecond, steady)
	}
	steady()
	for _, n := range old {
		w.replace(n)
	}
	stop()
	w.check()
	for _, p := range w.events[first:] {
		if waited := p.doneAt.Sub(p.at); waited > 2*time.Second {
			t.Fatalf("an event of %s waited %s for its receipt", p.at.Format("04:05.000"), waited)
		}
	}
}

func TestAWideEventIsStoredOnceOnEachNode(t *testing.T) {
	t.Parallel()
	stored := func(attributes string) int64 {
		w := newWorld(t, sim.Config{Seed: 1}, scoutsubs.Config{Replicas: 2}, 3)
		w.nodes[0].publishAll(100, attributes, make([]byte, 256))
		w.check()
		return w.nodes[1].storage().Bytes
	}
	if one, five := stored("a"), stored("a/b/c/d/e"); one == 0 || five > one*11/10 {
		t.Errorf("%d bytes with one attribute, and %d with five", one, five)
	}
}

func TestALogThatLacksCopiesIsCountedUntilAPeerComes(t *testing.T) {
	t.Parallel()
	w := newWorld(t, sim.Config{Seed: 1}, scoutsubs.Config{Replicas: 2}, 3)
	w.nodes[0].publishNames(0, 50)
	w.RunFor(2 * time.Minute)
	w.nodes[2].Crash(true)
	if w.RunFor(10 * time.Second); w.nodes[0].storage().UnderReplicated != 51 {
		t.Errorf("with two nodes: %+v", w.nodes[0].storage())
	}
	added := w.add(sim.NodeConfig{})
	w.RunFor(20 * time.Second)
	if s := w.nodes[0].storage(); s.UnderReplicated+s.Unchecked != 0 || added.storage().Logs != 51 {
		t.Errorf("with three again: %+v, and the new one has %+v", s, added.storage())
	}
}

func TestABusyAttributeDoesNotCostAQuietOneItsHistory(t *testing.T) {
	t.Parallel()
	w := newWorld(t, sim.Config{Seed: 1}, scoutsubs.Config{MaxBytes: 2 << 20}, 1)
	n := w.nodes[0]
	n.publish("quiet", nil)
	for range 10 {
		n.publishAll(100, "busy", make([]byte, 10_000))
		w.RunFor(time.Second)
	}
	w.RunFor(3 * time.Minute)
	w.replay(n, "quiet")
	if w.check(); n.storage().Bytes > 2<<20 {
		t.Errorf("%+v", n.storage())
	}
}

func TestABackupThatWasOnlyPartlyFilledReportsAGap(t *testing.T) {
	t.Parallel()
	w := newWorld(t, sim.Config{Seed: 1, Bandwidth: 1 << 20}, scoutsubs.Config{Replicas: 1}, 3)
	author, nodes := w.add(sim.NodeConfig{Client: true}), w.closest("surf")
	for range 8 {
		author.publishAll(1000, "surf", make([]byte, 500))
		w.RunFor(2 * time.Second)
	}
	author.Crash(false)
	w.RunFor(3 * time.Minute)
	nodes[1].Crash(false)
	if p := nodes[0].publish("surf", nil); !w.RunUntil(func() bool { return p.done }, time.Minute) {
		t.Fatal("no receipt")
	}
	nodes[0].Crash(false)
	s := nodes[2].subscribeFrom("surf", protocol.Start{Since: w.events[0].at})
	if w.RunFor(time.Minute); len(s.got()) >= 8000 || len(s.gaps) == 0 {
		t.Errorf("got %d of 8001 events, and %d gaps", len(s.got()), len(s.gaps))
	}
}

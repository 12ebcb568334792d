package scoutsubs_test

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ipfs/go-cid"

	"github.com/smartpubsub/smartpubsub/backup"
	"github.com/smartpubsub/smartpubsub/internal/sim"
	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/predicate"
	"github.com/smartpubsub/smartpubsub/pulsarcast/protocol"
)

// sendOnce doesn't wait. The event has its id once it is done.
func (n *node) sendOnce(key, attributes, payload string) *published {
	p := &published{}
	n.Do(func() {
		err := n.scout.PublishOnce(key, predicate.MustParse(attributes), []byte(payload), func(id cid.Cid, err error) { p.id, p.err, p.done = id, err, true })
		if err != nil {
			n.w.t.Fatal(err)
		}
	})
	return p
}

func (w *world) awaitReceipts(events ...*published) {
	w.t.Helper()
	for _, p := range events {
		if w.await("a receipt", func() bool { return p.done }); p.err != nil {
			w.t.Fatal(p.err)
		}
	}
}

func (n *node) publishOnce(key, attributes, payload string) *published {
	n.w.t.Helper()
	p := n.sendOnce(key, attributes, payload)
	n.w.awaitReceipts(p)
	return p
}

func TestAKeyedEventFromTwoPublishersArrivesOnceUnderEachAttribute(t *testing.T) {
	t.Parallel()
	w := newWorld(t, sim.Config{Seed: 1}, tracked, 6)
	subs := []*subscriber{w.nodes[0].subscribe("ski").awaitReady(), w.nodes[1].subscribe("surf").awaitReady(), w.nodes[2].subscribe("price>1").awaitReady()}
	var first, second []*published
	for i := range 20 {
		first = append(first, w.nodes[3].sendOnce(fmt.Sprint(i), "surf/ski/price=5", "order"))
		second = append(second, w.nodes[4].sendOnce(fmt.Sprint(i), "price=5/ski/surf", "order"))
	}
	w.awaitReceipts(slices.Concat(first, second)...)
	if !slices.EqualFunc(first, second, func(a, b *published) bool { return a.id == b.id }) {
		t.Error("the publishers were given different IDs")
	}
	w.RunFor(time.Second)
	for _, s := range subs {
		if len(s.got()) != 20 || len(s.gaps) > 0 {
			t.Errorf("%s got %d events and the gaps %v, want 20", s, len(s.got()), s.gaps)
		}
	}
}

func TestAKeyHoldsBackOnlyTheSameEventAndOnlyForTenMinutes(t *testing.T) {
	t.Parallel()
	w := newWorld(t, sim.Config{Seed: 1}, tracked, 3)
	n := w.nodes[0]
	want := []*published{
		n.publishOnce("key", "surf", "order"),
		n.publishOnce("other key", "surf", "order"),
		n.publishOnce("key", "surf", "other order"),
		n.publishOnce("key", "surf/ski", "order"),
	}
	w.RunFor(backup.RepeatWindow - 10*time.Second)
	if n.publishOnce("key", "surf", "order").id != want[0].id {
		t.Error("within the window, a repeat got an ID of its own")
	}
	w.RunFor(20 * time.Second)
	want = append(want, n.publishOnce("key", "surf", "order"))
	n.read("surf", protocol.Start{Oldest: true}).expect(want)
}

func TestAKeyOutlastsTheRendezvous(t *testing.T) {
	t.Parallel()
	for name, change := range map[string]func(*world){
		"it crashes":         func(w *world) { w.closest("surf")[0].Crash(true) },
		"a closer one joins": func(w *world) { w.addCloser(0); w.RunFor(10 * time.Second) },
		"its log sleeps":     func(w *world) { w.RunFor(7 * time.Minute) },
		"all restart": func(w *world) {
			for _, n := range w.closest("surf") {
				n.Crash(false)
				w.After(0, n.start)
			}
			w.RunFor(10 * time.Second)
		},
	} {
		t.Run(name, func(t *testing.T) {
			w := newDiskWorld(t, tracked, 4)
			first := w.add(sim.NodeConfig{Client: true}).publishOnce("key", "surf", "order")
			change(w)
			n := w.farthest("surf")
			if n.publishOnce("key", "surf", "order").id != first.id {
				t.Error("the repeat got an ID of its own")
			}
			n.read("surf", protocol.Start{Oldest: true}).expect([]*published{first})
		})
	}
}

func TestAKeyedEventIsNotDeliveredBeforeItIsSafe(t *testing.T) {
	t.Parallel()
	w := newWorld(t, sim.Config{Seed: 1}, tracked, 6)
	nodes := w.closest("surf")
	s := nodes[5].subscribe("surf").awaitReady()
	opener := nodes[5].publishOnce("opener", "surf", "")
	// Only the rendezvous gets the event, so its successor will take the repeat.
	nodes[0].loses = func(_ overlay.ID, m *wire.Message) bool { return m.GetScout().GetLogCopy() != nil }
	lost := nodes[4].sendOnce("key", "surf", "order")
	w.RunFor(time.Second)
	repeat := nodes[3].sendOnce("key", "surf", "order")
	if w.RunFor(time.Second); lost.done || repeat.done {
		t.Fatal("an event that no backup has was acknowledged")
	}
	nodes[5].read("surf", protocol.Start{Oldest: true}).expect([]*published{opener})
	nodes[4].Crash(false)
	nodes[0].Crash(false)
	w.awaitReceipts(repeat)
	w.RunFor(time.Second)
	s.expect([]*published{opener, repeat})
}

func TestAKeyedEventIsRefusedWhileItsRendezvousRunsTheFirstRelease(t *testing.T) {
	t.Parallel()
	w := newWorld(t, sim.Config{Seed: 1}, tracked, 4)
	w.closest("surf")[0].released = true
	n := w.farthest("surf")
	keyed := n.sendOnce("key", "surf", "order")
	n.publishAll(1, "surf", nil)
	if !errors.Is(keyed.err, overlay.ErrRefused) || !strings.Contains(keyed.err.Error(), "upgrade") {
		t.Errorf("got %v", keyed.err)
	}
	n.read("surf", protocol.Start{Oldest: true}).expect(w.events)
}

func TestRepeatsSideBySideDoNotWaitForATickEach(t *testing.T) {
	t.Parallel()
	w := newWorld(t, sim.Config{Seed: 1}, tracked, 4)
	n, began := w.farthest("surf"), w.Now()
	var all, originals []*published
	for i := range 100 {
		all = append(all, n.sendOnce(fmt.Sprint(i), "surf", ""), n.sendOnce(fmt.Sprint(i), "surf", ""))
		originals = append(originals, all[2*i])
	}
	if w.awaitReceipts(all...); w.Now().Sub(began) > 20*overlay.TickInterval {
		t.Errorf("100 pairs took %s of simulated time", w.Now().Sub(began))
	}
	n.read("surf", protocol.Start{Oldest: true}).expect(originals)
}

func TestOldKeysAreSweptAfterTheStateWasDamaged(t *testing.T) {
	t.Parallel()
	w := newDiskWorld(t, tracked, 1)
	n := w.nodes[0]
	n.publishOnce("key", "surf", "")
	n.spoil(state, sim.FlipBit, 1)
	if w.RunFor(4 * backup.RepeatWindow); len(maps.Collect(n.peer.Load(backup.StorePath+"/2/k"))) > 0 {
		t.Error("the key is still stored")
	}
}

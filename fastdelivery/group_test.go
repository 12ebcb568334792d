package fastdelivery

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/smartpubsub/smartpubsub/internal/sim"
	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/pulsarcast/event"
	"github.com/smartpubsub/smartpubsub/pulsarcast/protocol"
)

// newGroup returns a private group whose publisher recruits past two a region.
func newGroup(t testing.TB, window int) (*world, *outlet) {
	w := newWorld(t, sim.Config{Seed: 1})
	return w, w.add(Config{RegionLimit: 2, Window: window}).open("news/score[0,100]", true)
}

func wantError(t *testing.T, err, kind error, words string) {
	t.Helper()
	if !errors.Is(err, kind) || !strings.Contains(err.Error(), words) {
		t.Errorf("got the error %v, want %q with %q", err, kind, words)
	}
}

func TestAdmits(t *testing.T) {
	for _, c := range []struct{ group, filter, names string }{
		{"surf/price[0,100]", "surf/price[0,100]", ""},
		{"surf/price[0,100]", "surf", ""},
		{"surf/price[0,100]", "price", ""},
		{"surf/price[0,100]", "price<5", ""},
		{"surf/price[0,100]", "surf/bali/price>=100", ""},
		{"surf/bali", "bali/wind>3", ""},
		{"price[0,100]", "surf/price=3", ""},
		{"surf/price[0,100]", "surf/price>100", `"price"`},
		{"surf/price[0,100]", "surf/price>2026-01-01", `"price"`},
		{"surf/price[0,100]", "ski", `"surf"`},
		{"surf/price[0,100]", "ski/price<5", `"surf"`},
		{"surf/price[0,100]", "wind>3", `"price"`},
	} {
		if err := Admits(parse(c.group), parse(c.filter)); c.names != "" {
			wantError(t, err, ErrOutside, c.names)
		} else if err != nil {
			t.Errorf("%s in %s: %v", c.filter, c.group, err)
		}
	}
}

func TestAnEventOutsideTheGroupIsRefused(t *testing.T) {
	_, o := newGroup(t, 0)
	for event, names := range map[string]string{"news/score=101": "score", "news": "score", "sport/score=1": "news"} {
		_, err := o.Publish(parse(event), nil, nil)
		wantError(t, err, ErrOutside, names)
	}
}

func TestOnlyMatchingEventsCrossASubscribersLink(t *testing.T) {
	w, o := newGroup(t, 0)
	var readers []*reader
	for low := 0; low < 100; low += 10 {
		readers = append(readers, w.crowd(o, 1, Config{Capacity: 50}, fmt.Sprintf("score[%d,%d)", low, low+10))...)
	}
	own := o.node.join(o, "news")
	w.await("the publisher's own subscription", own.answered)
	for score := range 100 {
		o.publish(fmt.Sprintf("news/score=%d", score), 1)
	}
	w.RunFor(time.Second)
	w.exact(append(readers, own)...)
	_, children := helpersOf(readers)
	for _, r := range children {
		if got := r.node.peer.Counters.Received; got != 10 || r.maxHops != 2 {
			t.Errorf("%s: received %d copies in %d hops, want 10 in 2", r.filter, got, r.maxHops)
		}
	}
	if sent := o.node.peer.Counters.Sent; len(children) != 9 || sent != 100 || o.accepted != 100 {
		t.Errorf("%d children, %d copies sent and %d accepted, want 9, 100 and 100", len(children), sent, o.accepted)
	}
}

func TestTheLargestPayloadArrivesThroughAHelper(t *testing.T) {
	w, o := newGroup(t, MinWindow)
	readers := w.crowd(o, 3, Config{Capacity: 2}, "news")
	o.publish("news/score=1", 200<<10)
	o.publish("news/score=1", event.MaxPayload)
	o.publish("news/score=1", event.MaxPayload)
	w.RunFor(time.Second)
	w.exact(readers...)
	_, err := o.Publish(parse("news/score=1"), make([]byte, event.MaxPayload+1), nil)
	wantError(t, err, event.ErrTooLarge, "1048577")
}

func TestASlowSubscriberHoldsBackNobodyAndHearsOfItsGap(t *testing.T) {
	w, o := newGroup(t, MinWindow)
	readers := w.crowd(o, 3, Config{Capacity: 2, Window: MinWindow}, "news")
	rare := w.crowd(o, 1, Config{Region: "far"}, "score=99")[0]
	helpers, children := helpersOf(readers)
	// The helper's own application is slow too, which must not stop it from helping.
	late, lost, quick := helpers[0], children[0], children[1]
	late.room, lost.room = 1, 1
	for i := range 60 {
		o.publish("news/score=1", 128<<10)
		w.RunFor(100 * time.Millisecond)
		w.exact(quick)
		if i == 25 {
			late.resume()
		}
	}
	if held, kept := lost.state().inboxCost, o.feed.bytesAfter(0); held > 2*pauseAt || kept > MinWindow || o.accepted != 60 {
		t.Errorf("the subscriber holds %d bytes, the publisher keeps %d and accepted %d events", held, kept, o.accepted)
	}
	lost.resume()
	w.BreakStream(o.node.Node, rare.node.Node) // It pulls, and has missed nothing.
	o.publish("news/score=99", 1)
	w.RunFor(2 * time.Second)
	w.exact(late, quick, rare)
	if err := lost.fault(true); err != nil || len(lost.gapsAt) != 1 || !slices.Contains(lost.got, o.published[60].id) {
		t.Errorf("gaps at %v of %d events, fault %v; want one gap, and the events after it", lost.gapsAt, len(lost.got), err)
	}
}

func TestAPublisherThatOutrunsEveryoneIsPaced(t *testing.T) {
	w := newWorld(t, sim.Config{Seed: 1, Bandwidth: 20 << 20})
	o := w.add(Config{RegionLimit: 2, Window: MinWindow}).open("news", true)
	readers := w.crowd(o, 3, Config{Capacity: 2, Window: MinWindow}, "news")
	for i := range 80 {
		o.publish("news", 256<<10)
		w.await("the event to be accepted", func() bool { return o.accepted > i })
	}
	w.RunFor(2 * time.Second)
	w.exact(readers...)
}

func TestSubscribersGetTheLastEventsAndThenLearnOfTheClose(t *testing.T) {
	for _, how := range []string{"group", "node"} {
		t.Run(how, func(t *testing.T) {
			w, o := newGroup(t, 0)
			readers := append(w.crowd(o, 5, Config{Capacity: 3}, "news"), w.crowd(o, 1, Config{}, "score=5")...)
			readers[2].room = 0
			o.publish("news/score=1", 1)
			if how == "node" {
				o.node.quit()
			} else {
				o.node.Do(func() { o.Close(func() {}) })
			}
			w.RunFor(time.Second)
			if readers[2].end != nil {
				t.Error("a subscription ended before its events were read")
			}
			readers[2].resume()
			w.exact(readers...)
			for _, r := range readers {
				wantError(t, r.end, protocol.ErrClosed, "the group is closed")
				w.idle(r.node)
			}
			w.idle(o.node)
			_, err := o.Publish(parse("news/score=1"), nil, nil)
			wantError(t, err, ErrGroupClosed, "")
		})
	}
}

func TestSubscribersLearnThatThePublisherDied(t *testing.T) {
	for name, die := range map[string]func(*outlet){
		"loud":     func(o *outlet) { o.node.Crash(false) },
		"silent":   func(o *outlet) { o.node.Crash(true) },
		"restarts": func(o *outlet) { o.node.boot() },
		"reopens":  func(o *outlet) { o.node.boot(); o.node.open("news/score[0,100]", true) },
	} {
		t.Run(name, func(t *testing.T) {
			w, o := newGroup(t, 0)
			readers := w.crowd(o, 5, Config{Capacity: 3}, "news")
			die(o)
			w.RunFor(17 * time.Second)
			for _, r := range readers {
				if wantError(t, r.end, ErrPublisherLost, ""); len(r.gapsAt) != 1 {
					t.Errorf("%d gaps, want one for what may have been on its way", len(r.gapsAt))
				}
				w.idle(r.node)
			}
		})
	}
}

func TestAJoinFailsWithTheCause(t *testing.T) {
	w, o := newGroup(t, 0)
	n := w.add(Config{})
	_, err := n.Join(o.Name(), parse("news/score>100"), nil)
	wantError(t, err, ErrOutside, "score")

	var last *reader
	for range maxMembersPerPeer + 1 {
		last = n.join(o, "news")
	}
	w.await("a refusal", last.answered)
	wantError(t, last.end, overlay.ErrRefused, "limit of 64 subscriptions")

	absent := n.join(&outlet{Group: &Group{name: Name{o.node.ID(), parse("sport")}}}, "sport")
	w.await("an answer", absent.answered)
	wantError(t, absent.end, ErrNoGroup, "sport")

	o.node.Crash(true)
	dead := w.add(Config{}).join(o, "news")
	w.await("a timeout", dead.answered)
	wantError(t, dead.end, ErrPublisherLost, "does not answer")
}

func TestOpenFailsWithTheCause(t *testing.T) {
	w, o := newGroup(t, 0)
	_, err := o.node.tryOpen("score[0,100]/News", true)
	wantError(t, err, overlay.ErrRefused, "already")
	_, err = w.addNode(Config{}, true).tryOpen("news", true)
	wantError(t, err, overlay.ErrRefused, "client")
	long := ""
	for i := range 10 {
		long += fmt.Sprintf("/%d%s", i, strings.Repeat("x", 250))
	}
	_, err = o.node.tryOpen(long[1:], true)
	wantError(t, err, overlay.ErrRefused, "limit is 2048")
	for i := 1; i < maxGroups; i++ {
		o.node.open(fmt.Sprintf("n=%d", i), true)
	}
	_, err = o.node.tryOpen("more", true)
	wantError(t, err, overlay.ErrRefused, "1024 groups")
}

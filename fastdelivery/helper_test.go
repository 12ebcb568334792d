package fastdelivery

import (
	"slices"
	"testing"
	"time"

	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/pulsarcast/event"
)

func (o *outlet) wantStats(t *testing.T, want Stats) {
	t.Helper()
	if got := o.Stats(); got != want {
		t.Fatalf("got %+v, want %+v", got, want)
	}
}

func TestTheStrongestOfAFullRegionHelpsUntilItShrinks(t *testing.T) {
	w, o := newGroup(t, 0)
	w.crowd(o, 2, Config{Region: "west", Capacity: 99}, "news")
	weak := w.crowd(o, 1, Config{Region: "east", Capacity: 1}, "news")[0]
	strong := w.crowd(o, 1, Config{Region: " EAST", Capacity: 3}, "news")[0]
	o.wantStats(t, Stats{Subscribers: 4, Direct: 4})

	others := w.crowd(o, 4, Config{Region: "east"}, "news")
	o.wantStats(t, Stats{Subscribers: 8, Helpers: 1, Direct: 4})
	if strong.state().helperTerm() == nil {
		t.Fatal("the strongest subscriber is no helper")
	}
	if status := strong.node.peer.Status().Trees[0]; !slices.Equal(status.Roles, []string{"helper"}) || len(status.Neighbours) != 4 {
		t.Errorf("the helper's status is %+v, want its role, a parent and three children", status)
	}

	others = append(others, w.crowd(o, 2, Config{Region: "east"}, "news")...)
	o.wantStats(t, Stats{Subscribers: 10, Helpers: 2, Direct: 4})
	for _, r := range others {
		o.publish("news/score=1", 1)
		r.cancel()
		w.RunFor(time.Second)
	}
	o.wantStats(t, Stats{Subscribers: 4, Helpers: 1, Direct: 2})
	w.exact(weak, strong)
	weak.cancel()
	w.RunFor(time.Second)
	o.wantStats(t, Stats{Subscribers: 3, Direct: 3})
	if strong.state().helperTerm() != nil {
		t.Error("a released helper still relays")
	}
}

func TestAClientIsNeverAHelperAndAClaimIsCapped(t *testing.T) {
	w, o := newGroup(t, 0)
	boast := func(_ overlay.ID, m *wire.Message) bool {
		if join := m.GetGroup().GetJoin(); join != nil {
			join.Capacity = 1 << 31
		}
		return true
	}
	var readers []*reader
	for range 4 {
		n := w.addNode(Config{Capacity: 50}, true)
		n.tamper = boast
		readers = append(readers, n.join(o, "news"))
	}
	w.RunFor(time.Second)
	o.wantStats(t, Stats{Subscribers: 4, Direct: 4})

	n := w.add(Config{Capacity: 50})
	n.tamper = boast
	readers = append(readers, n.join(o, "news"))
	w.RunFor(time.Second)
	o.wantStats(t, Stats{Subscribers: 5, Helpers: 1})
	if got := o.helpers.Get(n.ID()).member.capacity; got != maxCapacity {
		t.Errorf("a capacity of %d was believed", got)
	}
	o.publish("news/score=1", 1)
	w.RunFor(time.Second)
	w.exact(readers...)
}

func TestNobodyIsHandedToASubscriberThatCannotBeDialled(t *testing.T) {
	w, o := newGroup(t, 0)
	hidden := w.addNode(Config{Capacity: 99}, true)
	hidden.denial = true
	readers := []*reader{hidden.join(o, "news")}
	for range 5 {
		readers = append(readers, w.add(Config{Capacity: 10}).join(o, "news"))
	}
	for range 50 {
		w.RunFor(200 * time.Millisecond)
		w.exact(readers...)
		o.publish("news/score=1", 1)
	}
	o.wantStats(t, Stats{Subscribers: 6, Helpers: 1})
	if sent := hidden.peer.Counters.Sent; sent > 0 || o.helpers.Has(hidden.ID()) {
		t.Errorf("it sent %d copies, and is a helper: %v", sent, o.helpers.Has(hidden.ID()))
	}
}

func TestChildrenOfAFailedHelperMissNothing(t *testing.T) {
	for name, c := range map[string]struct {
		fail   func(*node)
		within time.Duration
	}{
		"quits":  {(*node).quit, 200 * time.Millisecond},
		"loud":   {func(n *node) { n.Crash(false) }, 300 * time.Millisecond},
		"silent": {func(n *node) { n.Crash(true) }, 6 * time.Second},
		"stalls": {(*node).stall, 6 * time.Second},
	} {
		t.Run(name, func(t *testing.T) {
			w, o := newGroup(t, 0)
			helpers, children := helpersOf(w.crowd(o, 8, Config{Capacity: 50}, "news"))
			o.publish("news/score=1", 1)
			c.fail(helpers[0].node)
			o.publish("news/score=2", 1)
			w.RunFor(c.within)
			w.exact(children...)
			w.RunFor(5 * time.Second)
			if next, _ := helpersOf(children); len(next) != 1 || o.Stats().Direct > 1 {
				t.Errorf("%d new helpers, and %+v", len(next), o.Stats())
			}
		})
	}
}

func TestAHelperCannotForgeReplayOrSkip(t *testing.T) {
	for name, swap := range map[string]func(o *outlet, helper *node, first []byte, m *wire.Message){
		"its own event": func(o *outlet, helper *node, _ []byte, m *wire.Message) {
			e, _ := helper.peer.NewEvent(event.Content{Attributes: parse("news/score=2"), Scope: o.feed.id})
			m.Events[0] = e.Block
		},
		"the publisher's, from elsewhere": func(o *outlet, _ *node, _ []byte, m *wire.Message) {
			e, _ := o.node.peer.NewEvent(event.Content{Attributes: parse("news/score=2")})
			m.Events[0], m.GetGroup().GetBatch().Through = e.Block, e.Seq
		},
		"a changed payload": func(_ *outlet, _ *node, _ []byte, m *wire.Message) {
			m.Events[0] = slices.Clone(m.Events[0])
			m.Events[0][len(m.Events[0])-100] ^= 1
		},
		"a replay": func(_ *outlet, _ *node, first []byte, m *wire.Message) { m.Events[0] = first },
		"a replay from the start": func(_ *outlet, _ *node, first []byte, m *wire.Message) {
			m.Events, m.Hops = [][]byte{first, m.Events[0]}, []uint32{2, 2}
			m.GetGroup().GetBatch().After = 0
		},
		"a position in the future": func(_ *outlet, _ *node, _ []byte, m *wire.Message) {
			m.GetGroup().GetBatch().Through = 1 << 60
		},
	} {
		t.Run(name, func(t *testing.T) {
			w, o := newGroup(t, 0)
			helpers, children := helpersOf(w.crowd(o, 4, Config{Capacity: 50}, "news"))
			o.publish("news/score=1", 100)
			w.RunFor(time.Second)
			helper := helpers[0].node
			helper.tamper = func(_ overlay.ID, m *wire.Message) bool {
				if len(m.Events) > 0 {
					swap(o, helper, o.feed.entries[0].Block, m)
				}
				return true
			}
			o.publish("news/score=2", 100)
			w.RunFor(7 * time.Second)
			w.exact(children...)
			helper.Crash(false)
			w.RunFor(time.Second)
			o.publish("news/score=3", 100)
			w.RunFor(time.Second)
			w.exact(children...)
		})
	}
}

// The helper would go on to tell a former child that nothing matches, from a stream
// that no longer has its filter.
func TestAHelperThatMissedAnAssignmentResigns(t *testing.T) {
	w, o := newGroup(t, 0)
	helpers, children := helpersOf(w.crowd(o, 5, Config{Capacity: 50}, "news"))
	o.node.tamper = func(_ overlay.ID, m *wire.Message) bool { return m.GetGroup().GetAssign() == nil }
	children[0].cancel()
	w.RunFor(time.Second)
	o.node.tamper = nil
	term := helpers[0].state().helperTerm().term
	o.publish("news/score=1", 1)
	w.RunFor(time.Second)
	if r := helpers[0].state().helperTerm(); r != nil && r.term == term {
		t.Error("the helper goes on with a roster that is out of date")
	}
	w.exact(append(children[1:], helpers...)...)
}

func TestAPeerCannotActForAnother(t *testing.T) {
	w, o := newGroup(t, 0)
	r := w.crowd(o, 1, Config{}, "news")[0]
	stranger, token := w.add(Config{}), r.state().token
	stranger.Do(func() {
		stranger.sendLeave(memberID{o.node.ID(), token}, o.feed.id)
		stranger.send(memberID{o.node.ID(), token}, o.feed.id, &wire.Group{Body: &wire.Group_Ack{Ack: &wire.GroupAck{Pause: true}}})
		stranger.sendEnd(memberID{r.node.ID(), token}, o.feed.id, "go away")
		stranger.send(memberID{r.node.ID(), token}, o.feed.id, &wire.Group{Body: &wire.Group_Batch{Batch: &wire.GroupBatch{Through: 99}}})
	})
	w.RunFor(time.Second)
	o.publish("news/score=1", 1)
	w.RunFor(100 * time.Millisecond)
	w.exact(r)
}

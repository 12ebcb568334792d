package fastdelivery

import (
	"testing"
	"time"

	"github.com/smartpubsub/smartpubsub/internal/sim"
	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/overlay"
)

// mute has the node answer pings, but say nothing about groups.
func (n *node) mute() {
	n.tamper = func(_ overlay.ID, m *wire.Message) bool { return m.GetGroup() == nil }
}

// count counts some of the messages that the node sends from now on.
func (n *node) count(which func(*wire.Group) bool) *int {
	sent := new(int)
	n.tamper = func(_ overlay.ID, m *wire.Message) bool {
		if which(m.GetGroup()) {
			*sent++
		}
		return true
	}
	return sent
}

func TestASilentBoardIsAskedEverMoreRarely(t *testing.T) {
	nodes := newTown(t, 1).byDistance("surf")
	nodes[0].mute()
	posts := nodes[20].count(func(m *wire.Group) bool { return len(m.GetBoard().GetAdvertisements()) > 0 })
	// At 0, 2, 6, 14, 22, 30 and 38 seconds, and then the withdrawal.
	if _, err := nodes[20].tryOpen("surf", false); err == nil || *posts != 8 {
		t.Errorf("%d posts, and then %v", *posts, err)
	}
}

func TestASilentPublisherIsAskedEverMoreRarely(t *testing.T) {
	w := newWorld(t, sim.Config{Seed: 1})
	o := w.add(Config{}).open("news", true)
	r := w.crowd(o, 1, Config{}, "news")[0]
	o.node.mute()
	newcomer := w.add(Config{})
	joins := newcomer.count(func(m *wire.Group) bool { return m.GetJoin() != nil })
	pulls := r.node.count(func(m *wire.Group) bool { return m.GetPull() != nil })
	newcomer.join(o, "news")
	r.node.Do(r.state().pull)
	w.RunFor(30 * time.Second)
	if *joins != 4 || *pulls != 5 {
		t.Errorf("%d joins and %d pulls, want 4 and 5", *joins, *pulls)
	}
}

func TestAnOverloadedNodeWaitsLongerForABoardAndAPublisher(t *testing.T) {
	w := newTown(t, 1)
	nodes := w.byDistance("surf")
	board, busy := nodes[0], nodes[20]
	o := board.open("news", true)
	board.mute()
	busy.lag = 2 * time.Second
	w.After(requestTimeout+5*time.Second, func() { board.tamper = nil })
	r := busy.join(o, "news")
	var opened []error
	busy.Do(func() {
		_, err := busy.Open(parse("surf"), false, func(err error) { opened = append(opened, err) })
		w.must(err)
	})
	w.RunFor(requestTimeout)
	w.await("both answers", func() bool { return len(opened) > 0 && r.answered() })
	w.must(opened[0])
	w.exact(r)
}

func TestAnOverloadedGroupKeepsItsHelper(t *testing.T) {
	w := newWorld(t, sim.Config{Seed: 1})
	o := w.add(Config{RegionLimit: 1}).open("news", true)
	readers := w.crowd(o, 4, Config{Capacity: 5}, "news")
	helpers, children := helpersOf(readers)
	for _, r := range readers {
		r.node.lag = time.Second
	}
	helpers[0].node.congested = true
	o.publish("news", 1)
	w.RunFor(4 * stallAfter)
	helpers[0].node.congested = false
	w.RunFor(time.Second)
	w.exact(readers...)
	for _, r := range children {
		if r.maxHops != 2 {
			t.Error("a child left a helper that was only as slow as itself")
		}
	}
}

func TestEventsAndListingsWaitForACongestedLink(t *testing.T) {
	w := newTown(t, 1)
	nodes := w.byDistance("surf")
	o := nodes[0].open("surf", false)
	r := nodes[20].join(o, "surf")
	w.await("the join", r.answered)
	o.node.congested = true
	o.publish("surf", 1)
	var found []Listing
	r.node.Do(func() { w.must(r.node.Search(parse("surf"), func(l []Listing, _ error) { found = l })) })
	if w.RunFor(5 * time.Second); len(r.got)+len(found) > 0 {
		t.Fatalf("%d events and %d listings crossed a congested link", len(r.got), len(found))
	}
	o.node.congested = false
	w.await("the listing", func() bool { return len(found) == 1 })
	w.exact(r)
}

func TestASubscriberThatIsGettingEventsDoesNotPullAgain(t *testing.T) {
	w := newWorld(t, sim.Config{Seed: 1, Bandwidth: 500_000})
	o := w.add(Config{}).open("news", true)
	r := w.crowd(o, 1, Config{}, "news")[0]
	pulls := r.node.count(func(m *wire.Group) bool { return m.GetPull() != nil })
	for range 200 {
		o.publish("news", 32<<10)
	}
	w.RunFor(300 * time.Millisecond)
	r.node.Do(r.state().pull)
	if w.await("all events", func() bool { return len(r.got) == 200 }); *pulls != 1 {
		t.Errorf("%d pulls, want 1", *pulls)
	}
}

func TestASilentNeighbourHoldsUpABoardsFirstSearchOnlyBriefly(t *testing.T) {
	w := newTown(t, 1)
	nodes := w.byDistance("surf")
	nodes[6].Crash(true)
	done := false
	nodes[20].Do(func() { w.must(nodes[20].Search(parse("surf"), func([]Listing, error) { done = true })) })
	if !w.RunUntil(func() bool { return done }, 7*time.Second) {
		t.Error("the search waits until the neighbour is given up")
	}
}

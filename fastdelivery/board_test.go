package fastdelivery

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/smartpubsub/smartpubsub/internal/sim"
	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/pulsarcast/event"
	"github.com/smartpubsub/smartpubsub/pulsarcast/protocol"
)

// town is a network with small buckets, so that a rendezvous takes some finding.
type town struct {
	*world
	nodes []*node
}

func newTown(t *testing.T, seed uint64) *town {
	w := &town{world: newWorld(t, sim.Config{Seed: seed, Bucket: 4})}
	for range 30 {
		w.nodes = append(w.nodes, w.add(Config{Replicas: 2}))
	}
	return w
}

// byDistance returns the live nodes, the attribute's rendezvous first.
func (w *town) byDistance(attribute string) []*node {
	key, err := event.AttributeKey(attribute)
	w.must(err)
	var nodes []*node
	for _, n := range w.ClosestLive(key, len(w.nodes)) {
		nodes = append(nodes, w.nodes[slices.IndexFunc(w.nodes, func(m *node) bool { return m.Node == n })])
	}
	return nodes
}

// wantFound searches from a new client.
func (w *town) wantFound(query string, want ...string) {
	w.t.Helper()
	var (
		got      []string
		answered bool
	)
	n := w.addNode(Config{}, true)
	w.await("the client to join", n.Joined)
	n.Do(func() {
		w.must(n.Search(parse(query), func(found []Listing, err error) {
			w.must(err)
			for _, l := range found {
				got = append(got, l.Predicate.String())
			}
			answered = true
		}))
	})
	w.await("the search", func() bool { return answered })
	n.Stop()
	if !slices.Equal(got, want) {
		w.fatalf("searching for %s found %q, want %q", query, got, want)
	}
}

func TestASearchFindsThePublicGroupsThatAdmitIt(t *testing.T) {
	w := newTown(t, 1)
	cheap := w.nodes[0].open("surf/price[0,100]", false)
	w.nodes[1].open("surf/bali/price>500", false)
	w.nodes[2].open("ski/price[0,100]", false)
	w.nodes[3].open("surf", true)
	w.wantFound("surf", "bali/price>500/surf", "price[0,100]/surf")
	w.wantFound("surf/price<50", "price[0,100]/surf")
	w.wantFound("price<50", "price[0,100]/ski", "price[0,100]/surf")
	w.wantFound("golf")

	cheap.node.Do(func() { cheap.Close(func() {}) })
	w.RunFor(time.Second)
	w.wantFound("surf", "bali/price>500/surf")
	w.nodes[0].open("surf/price[0,100]", false)
	w.wantFound("surf/price<50", "price[0,100]/surf")
}

func TestAnAdvertisementIsRefreshedAndThenExpires(t *testing.T) {
	w := newTown(t, 2)
	publisher := w.byDistance("surf")[20]
	publisher.open("surf", false)
	w.RunFor(5 * protocol.DefaultRefresh)
	w.wantFound("surf", "surf")
	publisher.Crash(true)
	w.RunFor(2*protocol.DefaultRefresh + time.Second)
	w.wantFound("surf")
	for _, n := range w.nodes {
		if b := n.boards; n.Up() && b.byAttribute.Len()+b.total+len(b.byPublisher) > 0 {
			t.Errorf("%d boards with %d advertisements are left", b.byAttribute.Len(), b.total)
		}
	}
}

func TestABoardOutlivesItsRendezvousAndOneBackup(t *testing.T) {
	for seed := range uint64(6) {
		w := newTown(t, seed)
		nodes := w.byDistance("surf")
		nodes[20].open("surf", false)
		// What is found must come from the backup, and not from a refresh.
		nodes[20].tamper = func(_ overlay.ID, m *wire.Message) bool { return m.GetGroup() == nil }
		w.RunFor(time.Second)
		nodes[0].Crash(seed%2 == 0)
		nodes[1].Crash(seed%3 == 0)
		w.wantFound("surf", "surf")
	}
}

func TestABoardMovesToACloserPeer(t *testing.T) {
	w := newTown(t, 3)
	nodes := w.byDistance("surf")
	nodes[0].Stop()
	nodes[20].open("surf", false)
	nodes[20].tamper = func(_ overlay.ID, m *wire.Message) bool { return m.GetGroup() == nil }
	nodes[0].boot()
	w.RunFor(10 * time.Second)
	w.wantFound("surf", "surf")
	if kept := nodes[0].boards.byAttribute.Get("surf"); kept == nil || !kept.tree.IsRoot() {
		t.Error("the closest peer does not keep the board")
	}
}

func TestANewRendezvousAnswersOnlyOnceItHasTheBoard(t *testing.T) {
	w := newTown(t, 3)
	nodes := w.byDistance("surf")
	nodes[0].Stop()
	nodes[20].open("surf", false)
	// The old rendezvous has yet to advert the new one.
	asked := false
	nodes[1].tamper = func(_ overlay.ID, m *wire.Message) bool { return asked || m.GetGroup() == nil }
	nodes[0].tamper = func(_ overlay.ID, m *wire.Message) bool {
		asked = asked || m.GetGroup().GetBoard().GetKind() == wire.Board_FETCH
		return true
	}
	nodes[0].boot()
	w.await("the closer peer to join", nodes[0].Joined)
	w.wantFound("surf", "surf")
	if !asked {
		t.Error("the search did not reach the new rendezvous")
	}
}

func TestABoardCannotChangeAnAdvertisement(t *testing.T) {
	w := newTown(t, 4)
	nodes := w.byDistance("surf")
	nodes[20].open("surf/bali", false)
	nodes[0].tamper = func(_ overlay.ID, m *wire.Message) bool {
		for _, ad := range m.GetGroup().GetBoard().GetAdvertisements() {
			ad.Notice = append(slices.Clone(ad.Notice), 0x18, 0x01) // another date
		}
		return true
	}
	w.wantFound("surf")
}

func TestAFullBoardRefusesOnePublisherOnly(t *testing.T) {
	w := newTown(t, 5)
	for i := range maxPerBoardPublisher {
		w.nodes[0].open(fmt.Sprintf("n=%d", i), false)
	}
	o, err := w.nodes[0].tryOpen("n=-1", false)
	wantError(t, err, overlay.ErrRefused, "limit of 64 advertisements")
	if !o.finished {
		t.Error("a group that could not be advertised stays open")
	}
	w.nodes[1].open("n=-2", false)
	w.wantFound("n<0", "n=-2")
}

func TestSubscribeJoinsEveryGroupThatItFinds(t *testing.T) {
	w := newTown(t, 6)
	nodes := w.byDistance("surf")
	a, b := nodes[20].open("surf/bali", false), nodes[21].open("surf", false)
	nodes[22].open("surf", false).node.Crash(false) // Its advertisement stays.
	subscribe := func(filter string) *reader {
		r := &reader{node: nodes[23], room: unlimited}
		r.node.Do(func() {
			var err error
			r.subscription, err = r.node.Subscribe(parse(filter), r)
			w.must(err)
		})
		w.await("an answer", r.answered)
		return r
	}
	wantError(t, subscribe("golf").end, ErrNoGroup, "golf")

	r := subscribe("surf")
	if len(r.gapsAt) != 1 {
		t.Errorf("the gaps for the group that is left out: %v", r.gapsAt)
	}
	for i, o := range []*outlet{a, b} {
		if r.end != nil {
			t.Fatalf("ended with %v while a group is open", r.end)
		}
		o.publish("surf/bali", 1)
		o.node.Do(func() { o.Close(func() {}) })
		w.RunFor(time.Second)
		if len(r.got) != i+1 || r.got[i] != o.published[0].id {
			t.Fatalf("got %v after group %d published", r.got, i)
		}
	}
	wantError(t, r.end, ErrGroupClosed, "")
	wantError(t, subscribe("surf").end, ErrPublisherLost, "does not answer")
}

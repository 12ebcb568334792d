package vitis

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/smartpubsub/smartpubsub/internal/sim"
	"github.com/smartpubsub/smartpubsub/internal/simtest"
	"github.com/smartpubsub/smartpubsub/pulsarcast/protocol"
)

// checkOverlay compares the live members' state with what it should converge to.
func (w *world) checkOverlay() {
	w.Helper()
	ring := slices.DeleteFunc(slices.Clone(w.members), func(m *member) bool { return !m.Up() || m.client() })
	slices.SortFunc(ring, func(a, b *member) int { return cmp.Compare(a.self.at, b.self.at) })
	for i, m := range ring {
		if n := m.table.ring[ahead]; n == nil || n.id != ring[(i+1)%len(ring)].ID() || !m.table.settled {
			w.Fatalf("member %d of the ring has the wrong successor, or is not settled", i)
		}
		chosen := 0
		for _, n := range m.neighbours.all {
			if n.mine != 0 {
				chosen++
			}
		}
		if chosen > m.config.Table {
			w.Fatalf("a routing table holds %d peers", chosen)
		}
		for id, t := range m.paths.topics.All() {
			closest := slices.MinFunc(ring, func(a, b *member) int { return cmp.Compare(id.distance(a.self.at), id.distance(b.self.at)) })
			if m.paths.isRendezvous(t) && m != closest {
				w.Fatalf("topic %v has a rendezvous that is not its closest peer", id)
			}
		}
	}
}

func TestTheOverlayConvergesAndThenGossipSlows(t *testing.T) {
	w := newWorld(t, 1, 80, Config{Table: 8})
	w.subscribeAll(5, 40)
	w.RunFor(time.Minute)
	w.checkOverlay()
	w.control.bytes = 0
	w.RunFor(time.Minute)
	if rate := w.control.bytes / 60 / len(w.members); rate > 250 {
		t.Errorf("a node at rest sends %d bytes a second", rate)
	}
}

func TestClusteringNeedsFewerRelaysThanRendezvousRouting(t *testing.T) {
	share := map[Design]float64{}
	for _, design := range []Design{Vitis, RVR, OPT} {
		w := newWorld(t, 2, 120, Config{Design: design, Table: 8})
		for i, m := range w.members {
			for _, topic := range w.random.Perm(8)[:4] {
				w.subscribe(m, fmt.Sprint("t", i%6*8+topic))
			}
		}
		w.await()
		w.RunFor(2 * heartbeat)
		for _, r := range w.readers[:48] {
			w.publish(r.member, r.filter.String(), nil)
		}
		w.RunFor(3 * time.Second)
		if design != OPT {
			w.check()
		}
		for _, m := range w.members {
			for _, h := range m.recent.events.All() {
				if h.topic.interest == nil {
					share[design] += 1 / float64(w.counters().Received)
				}
			}
		}
	}
	if share[Vitis] > share[RVR]/2 || share[OPT] > 0 {
		t.Errorf("relay shares are %.2f for Vitis, %.2f for RVR and %.2f for OPT", share[Vitis], share[RVR], share[OPT])
	}
}

func TestUtilityIsThePapersEquation(t *testing.T) {
	w := newWorld(t, 3, 1, Config{Design: AsPublished})
	p := w.members[0]
	for _, name := range []string{"a", "b", "c"} {
		w.subscribe(p, name)
	}
	w.RunFor(heartbeat + time.Second)
	utility := func(names ...string) float64 {
		var set topicSet
		for _, name := range names {
			set = append(set, uint32(topicOf(name)))
		}
		return p.interests.utility(p.interests.intersector.appendShared(nil, set), len(set), 0)
	}
	if q, r := utility("c", "d"), utility("c", "d", "e", "f", "g", "h"); q != 0.25 || r != 0.125 {
		t.Errorf("got %v and %v, want 0.25 and 0.125", q, r)
	}
	for range 4 * quietCount {
		w.publish(p, "c", nil)
	}
	w.RunFor(heartbeat + time.Second)
	if hot, cold := utility("c", "d"), utility("a", "b"); hot != 8.0/11 || cold != 0.2 {
		t.Errorf("with traffic on c, got %v and %v, want 8/11 and 0.2", hot, cold)
	}
}

func TestReachIsRoundedUpByLessThanAQuarter(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 0))
	for range 10_000 {
		d := random.Uint64()>>(1+random.IntN(56)) | 64
		if bound := reachBounds[encodeReach(d)]; bound < d || bound-d > d/4 {
			t.Fatalf("a distance of %d is announced as %d", d, bound)
		}
	}
}

func TestNoSubscriberIsDepthHopsFromAGateway(t *testing.T) {
	const depth = 2
	w := newWorld(t, 4, 60, Config{Table: 4, Depth: depth})
	w.subscribeAll(1, 1)
	w.RunFor(2 * heartbeat)
	gateways := 0
	for _, m := range w.members {
		topic := m.paths.topics.Get(topicOf("t0"))
		if topic.gateway {
			gateways++
		} else if !slices.ContainsFunc(topic.edges, func(e *edge) bool { return e.heard.is(proposes) && e.heard.hops+1 < depth }) {
			t.Error("a subscriber has no gateway within reach")
		}
	}
	if gateways < 2 || gateways > len(w.members)/2 {
		t.Errorf("%d gateways among %d subscribers", gateways, len(w.members))
	}
}

func TestStateGoesWithTheLastSubscription(t *testing.T) {
	w := newWorld(t, 5, 30, Config{Table: 5})
	w.subscribeAll(3, 20)
	w.publishSome(20, 25, 0)
	w.check()
	for len(w.readers) > 0 {
		w.cancel(w.readers[0])
	}
	w.RunFor(holdFor + 2*heartbeat)
	for _, m := range w.members {
		if m.paths.topics.Len() > 0 || m.recent.bytes != 0 || m.pulls.all.Len() > 0 || m.outboxes.passingBytes != 0 {
			t.Fatalf("a node still has %d topics and %d bytes of events", m.paths.topics.Len(), m.recent.bytes)
		}
	}
}

func TestStatusMarksRolesAndKindsOfNeighbour(t *testing.T) {
	w := newWorld(t, 6, 60, Config{Table: 5})
	w.subscribeAll(2, 20)
	seen := map[string]bool{}
	for _, m := range w.members {
		for _, tree := range m.peer.Status().Trees {
			for _, role := range tree.Roles {
				seen[role] = true
			}
			for _, n := range tree.Neighbours {
				seen[n.Kind] = true
			}
			if slices.Contains(tree.Roles, "relay") && len(tree.Subscriptions) > 0 {
				t.Errorf("a subscriber of %s is called a relay", tree.Name)
			}
		}
	}
	for _, word := range []string{"gateway", "relay", "rendezvous", "ring", "small-world", "friend", "parent", "child", "cluster"} {
		if !seen[word] {
			t.Errorf("no status says %q", word)
		}
	}
}

// TestSurvivorsMissNothingThroughChurn lets the publishers live, and with them
// a copy of each event.
// This is the fault search. Its publishers stay up and carry their topics, and no peer is
// away for long, since Vitis promises no more.
func TestSurvivorsMissNothingThroughChurn(t *testing.T) {
	const publishers, topics = 4, 8
	for _, seed := range simtest.Seeds(t, 4) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			w := newWorld(t, seed, 30, Config{Table: 5, Depth: 3})
			w.subscribeAll(2, topics)
			for range 40 {
				r := w.readers[w.random.IntN(2*publishers)]
				w.publish(r.member, r.filter.String(), nil)
				w.disturb(w.members[publishers+w.random.IntN(len(w.members)-publishers)], topics)
				w.RunFor(time.Duration(w.random.Int64N(int64(time.Second))))
			}
			w.check()
			w.RunFor(time.Minute)
			w.checkOverlay()
			if c := w.counters(); c.Malformed > 0 {
				t.Errorf("honest peers sent %d malformed messages", c.Malformed)
			}
		})
	}
}

func (w *world) disturb(m *member, topics int) {
	switch choice := w.random.IntN(12); {
	case !m.Up():
		w.start(m)
	case m.Frozen():
	case choice == 8:
		m.Freeze(time.Duration(w.random.IntN(8000)) * time.Millisecond)
	case choice == 9:
		w.anyLive().SetClock(time.Duration(w.random.IntN(20_000)-10_000) * time.Hour)
	case choice == 10:
		victim := w.anyLive()
		for _, n := range victim.neighbours.all {
			w.BreakStream(victim.Node, w.Node(n.id))
			w.BreakStream(w.Node(n.id), victim.Node)
		}
	case choice == 11:
		w.cutOff(w.anyLive())
	case choice < 2:
		w.crash(m, choice == 0)
	case choice == 2:
		m.Do(func() { m.peer.Leave(func() { w.After(0, m.Stop) }) })
		w.RunUntil(func() bool { return !m.Up() }, time.Minute)
		w.crash(m, false)
	case choice == 3:
		w.subscribe(w.add(sim.NodeConfig{Client: w.random.IntN(2) == 0}), fmt.Sprint("t", w.random.IntN(topics)))
	case choice == 4:
		if i := slices.IndexFunc(w.readers, func(r *reader) bool { return r.member == m }); i >= 0 {
			w.cancel(w.readers[i])
		}
	default:
		w.subscribe(m, fmt.Sprint("t", w.random.IntN(topics)))
	}
}

// cutOff parts a peer from all others for a few seconds, perhaps one way.
func (w *world) cutOff(m *member) {
	if w.Now().Before(w.nextCut) {
		return
	}
	if side := []*sim.Node{m.Node}; w.random.IntN(2) == 0 {
		w.Partition(side)
	} else {
		w.PartitionOneWay(side)
	}
	length := time.Duration(w.random.IntN(8000)) * time.Millisecond
	w.nextCut = w.Now().Add(length + 5*time.Second)
	w.After(length, w.Heal)
}

func TestThePartsOfAPartitionJoinAgain(t *testing.T) {
	for _, apart := range []time.Duration{10 * time.Second, 3 * time.Minute} {
		w := newWorld(t, 7, 24, Config{Table: 5})
		w.subscribeAll(2, 6)
		var side []*sim.Node
		for _, m := range w.members[:8] {
			side = append(side, m.Node)
		}
		w.Partition(side)
		w.RunFor(apart)
		w.Heal()
		if apart > replayWindow {
			w.RunFor(30 * time.Second)
		}
		w.publishSome(12, 6, 0)
		w.check()
		w.RunFor(30 * time.Second)
		w.checkOverlay()
	}
}

func TestASeedRepeatsARun(t *testing.T) {
	run := func() (uint64, protocol.Counters) {
		w := newWorld(t, 8, 30, Config{Table: 5})
		w.subscribeAll(3, 10)
		w.crash(w.members[7], true)
		w.publishSome(10, 10, time.Second)
		return w.Digest(), w.counters()
	}
	digest, counters := run()
	if d, c := run(); d != digest || c != counters {
		t.Error("two runs of one seed differ")
	}
}

package fastdelivery

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/smartpubsub/smartpubsub/internal/sim"
	"github.com/smartpubsub/smartpubsub/internal/simtest"
	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/overlay"
)

// TestFaultsLoseNothing is the fault search.
func TestFaultsLoseNothing(t *testing.T) {
	var total tally
	for _, seed := range simtest.Seeds(t, 12) {
		t.Run(fmt.Sprintf("seed=%d", seed), func(t *testing.T) { runStorm(t, seed, &total) })
	}
	t.Logf("%+v", total)
}

func TestASeedReplaysExactly(t *testing.T) {
	if a, b := runStorm(t, 3, new(tally)), runStorm(t, 3, new(tally)); a != b {
		t.Errorf("two runs of one seed have the digests %x and %x", a, b)
	}
}

// tally counts what a search did.
type tally struct {
	Loud, Silent, Stalled, Quit, Cut, Broken, Joins, Leaves, Pauses, Frozen, PublishersLost, Deliveries int
}

// storm is one run: a stream of events, with faults in the middle of it.
type storm struct {
	*world
	rand    *rand.Rand
	tally   *tally
	outlet  *outlet
	readers []*reader
	gone    map[*reader]bool // crashed or left, so owed no more
	cut     bool
}

func runStorm(t *testing.T, seed uint64, total *tally) (digest uint64) {
	s := &storm{rand: rand.New(rand.NewPCG(seed, 5)), tally: total, gone: map[*reader]bool{}}
	s.world = newWorld(t, sim.Config{Seed: seed, Delay: 15 * time.Millisecond, Jitter: time.Duration(s.rand.IntN(15)) * time.Millisecond})
	s.outlet = s.add(Config{RegionLimit: 1 + s.rand.IntN(4)}).open("news/score[0,100]", true)
	for range 10 + s.rand.IntN(20) {
		s.newcomer()
	}
	s.RunFor(time.Duration(s.rand.IntN(1000)) * time.Millisecond)
	for range 60 {
		for range s.rand.IntN(3) {
			s.outlet.publish(fmt.Sprintf("news/score=%d", s.rand.IntN(101)), 16)
		}
		// Most faults strike while the events are on their way.
		s.RunFor(time.Duration(s.rand.IntN(90_000)) * time.Microsecond)
		if s.rand.IntN(2) == 0 {
			s.strike()
		}
		if s.rand.IntN(3) == 0 {
			s.RunFor(time.Duration(s.rand.IntN(2000)) * time.Millisecond)
		}
	}
	s.RunFor(20 * time.Second)
	s.verify()
	return s.Digest()
}

func (s *storm) newcomer() {
	config := Config{Region: []string{"east", "west"}[s.rand.IntN(2)], Capacity: []int{0, 2, 5, 50}[s.rand.IntN(4)]}
	s.subscribe(s.addNode(config, s.rand.IntN(8) == 0))
}

func (s *storm) subscribe(n *node) {
	low := s.rand.IntN(90)
	filter := []string{"news", fmt.Sprintf("score>=%d", low), fmt.Sprintf("news/score[%d,%d]", low, low+10)}[s.rand.IntN(3)]
	s.readers = append(s.readers, n.join(s.outlet, filter))
}

// victim returns a live reader: with helper set, a helper if there is one.
func (s *storm) victim(helper bool) *reader {
	live := slices.DeleteFunc(slices.Clone(s.readers), func(r *reader) bool { return s.gone[r] || r.node.Frozen() })
	if len(live) == 0 {
		return nil
	}
	if helpers, _ := helpersOf(live); helper && len(helpers) > 0 {
		live = helpers
	}
	return live[s.rand.IntN(len(live))]
}

func (s *storm) strike() {
	r := s.victim(s.rand.IntN(4) > 0)
	if r == nil {
		s.newcomer()
		return
	}
	count := func(asHelper *int) {
		if r.state().helperTerm() != nil {
			*asHelper++
		}
	}
	switch n := r.node; s.rand.IntN(15) {
	case 0:
		count(&s.tally.Loud)
		s.stop(n, func() { n.Crash(false) })
	case 1:
		count(&s.tally.Silent)
		s.stop(n, func() { n.Crash(true) })
	case 2:
		count(&s.tally.Quit)
		s.stop(n, n.quit)
	case 3:
		count(&s.tally.Stalled)
		s.stall(n)
	case 4:
		s.isolate(n)
	case 5, 6, 7:
		s.breakStream(r)
	case 8:
		s.tally.Leaves++
		s.gone[r] = true
		r.cancel()
	case 9:
		s.tally.Pauses++
		r.room = min(r.room, len(r.got))
		s.After(time.Duration(s.rand.IntN(8000))*time.Millisecond, func() {
			if !s.gone[r] {
				r.resume()
			}
		})
	case 10:
		s.tally.Joins++
		s.subscribe(n)
	case 11:
		s.freeze(n)
	case 12:
		[]*node{n, s.outlet.node}[s.rand.IntN(2)].SetClock(time.Duration(s.rand.IntN(20_000)-10_000) * time.Hour)
	default:
		s.tally.Joins++
		s.newcomer()
	}
}

// stop ends a node, which may come back under the same key and join again.
func (s *storm) stop(n *node, how func()) {
	for _, r := range s.readers {
		s.gone[r] = s.gone[r] || r.node == n
	}
	how()
	if s.rand.IntN(2) == 0 {
		s.After(time.Duration(100+s.rand.IntN(5000))*time.Millisecond, func() {
			if !n.Up() {
				n.boot()
				s.subscribe(n)
			}
		})
	}
}

// stall has a node forward nothing from now on, and maybe not confirm that it
// would, while it still answers pings.
func (s *storm) stall(n *node) {
	n.stall()
	if forwards := n.tamper; s.rand.IntN(2) == 0 {
		n.tamper = func(to overlay.ID, m *wire.Message) bool { return forwards(to, m) && m.GetGroup().GetHelping() == nil }
	}
}

// isolate cuts a node off, for less time than it takes to give up its publisher.
func (s *storm) isolate(n *node) {
	if s.cut || slices.ContainsFunc(s.readers, func(r *reader) bool { return r.node == n && !r.ready }) {
		return
	}
	s.tally.Cut++
	s.cut = true
	if side := []*sim.Node{n.Node}; s.rand.IntN(3) == 0 {
		s.PartitionOneWay(side)
	} else {
		s.Partition(side)
	}
	length := time.Duration(s.rand.IntN(7000)) * time.Millisecond
	s.After(length, s.Heal)
	s.After(length+5*time.Second, func() { s.cut = false })
}

// freeze suspends a member, for less time than its membership lasts.
func (s *storm) freeze(n *node) {
	if !s.cut {
		s.tally.Frozen++
		n.Freeze(time.Duration(s.rand.IntN(12_000)) * time.Millisecond)
	}
}

// losePublisher ends the run with events on their way. Each member may lack the last
// ones, but must be told so.
func (s *storm) losePublisher(live []*reader) {
	s.tally.PublishersLost++
	s.RunFor(time.Duration(s.rand.IntN(60)) * time.Millisecond)
	if how := s.rand.IntN(3); how < 2 {
		s.outlet.node.Crash(how == 0)
	} else {
		s.Partition([]*sim.Node{s.outlet.node.Node})
	}
	s.RunFor(20 * time.Second)
	for i, r := range live {
		if err := r.fault(false); err != nil || len(r.gapsAt) == 0 || !errors.Is(r.end, ErrPublisherLost) {
			s.fatalf("reader %d, with its publisher lost: gaps %v, end %v, fault %v", i, r.gapsAt, r.end, err)
		}
		s.idle(r.node)
	}
}

// breakStream breaks a link that the reader, or its helper, relies on.
func (s *storm) breakStream(r *reader) {
	s.tally.Broken++
	ends := []*sim.Node{r.node.Node, s.outlet.node.Node}
	if other := s.victim(false); s.rand.IntN(2) == 0 && other != nil && other.state().helped() && other.state().source != other.node.ID() {
		ends = []*sim.Node{other.node.Node, s.Node(other.state().source)}
	}
	from := s.rand.IntN(2)
	s.BreakStream(ends[from], ends[1-from])
}

func (s *storm) verify() {
	var live []*reader
	for i, r := range s.readers {
		s.tally.Deliveries += len(r.got)
		switch {
		case !r.ready && errors.Is(r.end, ErrPublisherLost): // It joined while cut off, and was told.
		case !s.gone[r]:
			live = append(live, r)
		case r.fault(false) != nil || len(r.gapsAt) > 0:
			s.fatalf("reader %d, before it went: gaps %v, fault %v", i, r.gapsAt, r.fault(false))
		}
	}
	s.exact(live...)
	// The last events race the close.
	for range 3 {
		s.outlet.publish(fmt.Sprintf("news/score=%d", s.rand.IntN(101)), 16)
	}
	if s.rand.IntN(3) == 0 {
		s.losePublisher(live)
		return
	}
	closed := false
	s.outlet.node.Do(func() { s.outlet.Close(func() { closed = true }) })
	s.await("the group to close", func() bool { return closed })
	s.RunFor(2 * time.Second)
	s.exact(live...)
	for i, r := range live {
		if !errors.Is(r.end, ErrGroupClosed) {
			s.fatalf("reader %d ended with %v", i, r.end)
		}
		s.idle(r.node)
	}
	if s.idle(s.outlet.node); s.outlet.LeftBehind() > 0 {
		s.fatalf("%d members were left behind", s.outlet.LeftBehind())
	}
}

// idle checks that a node has nothing left of any group.
func (w *world) idle(n *node) {
	w.t.Helper()
	if n.groups.Len()+n.subscriptions.Len()+n.helperTerms.Len()+len(n.inFlight)+len(n.awake) > 0 {
		w.fatalf("left over: %d groups, %d subscriptions, %d relays, %v in flight, %d streams",
			n.groups.Len(), n.subscriptions.Len(), n.helperTerms.Len(), n.inFlight, len(n.awake))
	}
}

package fastdelivery

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/smartpubsub/smartpubsub/internal/sim"
	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/overlay"
)

// TestFaultsLoseNothing is the fault search. SMARTPUBSUB_SEEDS sets the number of
// seeds, and -run TestFaultsLoseNothing/seed=N with more than N of them replays one.
func TestFaultsLoseNothing(t *testing.T) {
	seeds := 12
	if text := os.Getenv("SMARTPUBSUB_SEEDS"); text != "" {
		var err error
		if seeds, err = strconv.Atoi(text); err != nil {
			t.Fatalf("SMARTPUBSUB_SEEDS: %v", err)
		}
	}
	var total tally
	for seed := range uint64(seeds) {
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
	Loud, Silent, Stalled, Quit, Cut, Broken, Joins, Leaves, Pauses, Deliveries int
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
	s.RunFor(15 * time.Second)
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
	live := slices.DeleteFunc(slices.Clone(s.readers), func(r *reader) bool { return s.gone[r] })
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
	switch n := r.node; s.rand.IntN(13) {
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
	s.Partition([]*sim.Node{n.Node})
	length := time.Duration(s.rand.IntN(7000)) * time.Millisecond
	s.After(length, s.Heal)
	s.After(length+5*time.Second, func() { s.cut = false })
}

// breakStream breaks a link that the reader, or its helper, relies on.
func (s *storm) breakStream(r *reader) {
	s.tally.Broken++
	ends := []*sim.Node{r.node.Node, s.outlet.node.Node}
	if other := s.victim(false); s.rand.IntN(2) == 0 && other.state().helped() && other.state().source != other.node.ID() {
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
	s.idle(s.outlet.node)
}

// idle checks that a node has nothing left of any group.
func (w *world) idle(n *node) {
	w.t.Helper()
	if n.groups.Len()+n.subscriptions.Len()+n.helperTerms.Len()+len(n.inFlight)+len(n.awake) > 0 {
		w.fatalf("left over: %d groups, %d subscriptions, %d relays, %v in flight, %d streams",
			n.groups.Len(), n.subscriptions.Len(), n.helperTerms.Len(), n.inFlight, len(n.awake))
	}
}

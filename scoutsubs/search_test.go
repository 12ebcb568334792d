package scoutsubs_test

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/smartpubsub/smartpubsub/internal/sim"
	"github.com/smartpubsub/smartpubsub/pulsarcast/protocol"
	"github.com/smartpubsub/smartpubsub/scoutsubs"
)

// seeds returns those to search: a quick slice with the ones that once failed,
// or what SMARTPUBSUB_SEEDS says, which is a count such as 2000 or a range such
// as 17-17.
func seeds(t *testing.T, quick uint64, failedOnce ...uint64) (all []uint64) {
	first, last := uint64(1), quick
	if text := os.Getenv("SMARTPUBSUB_SEEDS"); text != "" {
		from, to, isRange := strings.Cut(text, "-")
		if !isRange {
			from, to = "1", from
		}
		var errFirst, errLast error
		first, errFirst = strconv.ParseUint(from, 10, 64)
		if last, errLast = strconv.ParseUint(to, 10, 64); errFirst != nil || errLast != nil {
			t.Fatalf("SMARTPUBSUB_SEEDS=%q is neither a count nor a range", text)
		}
		failedOnce = nil
	}
	for seed := first; seed <= last; seed++ {
		all = append(all, seed)
	}
	return append(all, failedOnce...)
}

var topics = []string{"surf", "ski"}

// chaos is one seed's run: rounds of faults in the middle of a stream of events.
// A round stops at most f peers, and leaves time for their copies to be replaced.
type chaos struct {
	*world
	rng        *rand.Rand
	bucket     int
	publishers []*node
	cuts       [][2]time.Time
	stalls     []string
}

func newChaos(t *testing.T, seed uint64, config scoutsubs.Config) *chaos {
	rng := rand.New(rand.NewPCG(seed, 0))
	config.Replicas = []int{1, 2, 3, 5}[seed%4]
	config.NoShortcuts = rng.IntN(8) == 0
	c := &chaos{rng: rng, bucket: pick(rng, []int{2, 3, 4, 20})}
	c.world = newWorld(t, sim.Config{Seed: seed, Bucket: c.bucket}, config, 0)
	for range 16 + 4*config.Replicas + rng.IntN(24) {
		c.add(sim.NodeConfig{Durable: rng.IntN(3) == 0})
	}
	for range 3 {
		c.add(sim.NodeConfig{Client: true})
	}
	for range 3 {
		c.publishers = append(c.publishers, c.any())
	}
	// Few subscribers make shortcuts, and many make full parents.
	for range pick(rng, []int{4, 8, 8, 24}) {
		c.any().subscribe(c.filter())
	}
	c.RunFor(2 * time.Second)
	return c
}

func pick[T any](rng *rand.Rand, from []T) (picked T) {
	if len(from) == 0 {
		return picked
	}
	return from[rng.IntN(len(from))]
}

func (c *chaos) any() *node { return pick(c.rng, c.where(func(*node) bool { return true })) }

func (c *chaos) upTo(d time.Duration) time.Duration { return time.Duration(c.rng.Int64N(int64(d))) }

func (c *chaos) note(format string, args ...string) {
	if os.Getenv("SMARTPUBSUB_TRACE") != "" {
		fmt.Fprintln(os.Stderr, c.Now().Format("at=04:05.000"), "***", format, args)
	}
}

func (c *chaos) filter() string {
	topic, low := pick(c.rng, topics), c.rng.IntN(8)
	return pick(c.rng, []string{topic, fmt.Sprintf("%s/price[%d,%d]", topic, low, low+3), fmt.Sprintf("%s/price>=%d", topic, low), fmt.Sprintf("price<=%d", low)})
}

func (c *chaos) publishOne() {
	i := c.rng.IntN(len(c.publishers))
	if !c.publishers[i].Up() {
		c.publishers[i] = c.any()
	}
	c.publishers[i].publish(fmt.Sprintf("%s/price=%d.%03d", pick(c.rng, topics), c.rng.IntN(10), len(c.events)), nil)
}

// strike runs a fault at some time in the next seconds, with events in flight.
func (c *chaos) strike(fault func()) {
	at := 200*time.Millisecond + c.upTo(4*time.Second)
	for range 3 {
		c.After(at-150*time.Millisecond+c.upTo(200*time.Millisecond), c.publishOne)
	}
	c.After(at, fault)
}

func (c *chaos) round() {
	for range 10 {
		c.After(c.upTo(15*time.Second), c.publishOne)
	}
	crashes := 1 + c.rng.IntN(c.config.Replicas)
	cut := c.rng.IntN(4) == 0
	if cut && c.bucket < 20 {
		// With small buckets a side may fall into pieces of fewer than f+1 peers,
		// whose events no number of crashes is safe for.
		crashes = 0
	}
	for range crashes {
		c.strike(c.crash)
	}
	if cut {
		c.strike(c.partition)
	}
	for range 2 + c.rng.IntN(5) {
		c.strike(pick(c.rng, []func(){c.join, c.breakStreams, c.breakStreams, c.delay, c.subscribe, c.joinAtRelay, c.unsubscribe, c.stall}))
	}
	c.RunFor(45 * time.Second)
	if cut {
		c.RunFor(60 * time.Second)
	}
	c.checkFlow()
}

// checkFlow makes sure that events flow again once the faults are over. Catching
// up would otherwise hide a broken path, by mending it at every refresh.
func (c *chaos) checkFlow() {
	const calm = 3 * time.Second
	for range 3 {
		c.publishOne()
	}
	c.RunFor(calm + time.Second)
	for _, s := range c.subs {
		if slices.ContainsFunc(s.missing(), func(p *published) bool { return c.Now().Sub(p.doneAt) > calm }) {
			c.stalls = append(c.stalls, fmt.Sprintf("stalled: %s at %s", s, c.Now().Format("04:05")))
		}
	}
}

func (c *chaos) attribute() string { return pick(c.rng, append([]string{"price"}, topics...)) }

func (c *chaos) withRole(attribute, role string) *node {
	return pick(c.rng, c.where(func(n *node) bool { return slices.Contains(n.tree(attribute).Roles, role) }))
}

func (c *chaos) victim() (n *node) {
	attribute := c.attribute()
	shortcutStart := pick(c.rng, c.where(func(n *node) bool { return len(n.neighbours(attribute, "shortcut")) > 0 }))
	switch kind := c.rng.IntN(8); {
	case kind < 3:
		n = c.withRole(attribute, "rendezvous")
	case kind == 3:
		n = c.withRole(attribute, "backup")
	case kind == 4:
		n = c.withRole(attribute, "relay")
	case kind == 5 && shortcutStart != nil:
		n = pick(c.rng, append(shortcutStart.neighbours(attribute, "shortcut"), shortcutStart))
	case kind == 6:
		n = pick(c.rng, c.publishers)
	}
	if n == nil || !n.Up() {
		n = c.any()
	}
	return n
}

func (c *chaos) crash() {
	n := c.victim()
	how := pick(c.rng, []string{"loud", "loud", "silent", "silent", "leave"})
	c.note("crash", n.name, how)
	if how == "leave" {
		n.leave()
	} else {
		n.Crash(how == "silent")
	}
	if c.rng.IntN(2) == 0 {
		c.After(c.upTo(pick(c.rng, []time.Duration{time.Second, 20 * time.Second})), func() {
			if !n.Up() {
				c.note("restart", n.name)
				n.start()
			}
		})
	}
}

func (c *chaos) partition() {
	servers := c.where(func(n *node) bool { return !n.client })
	c.rng.Shuffle(len(servers), func(i, j int) { servers[i], servers[j] = servers[j], servers[i] })
	// Each side keeps f+1 servers through the crashes.
	least := min(2*c.config.Replicas+1, len(servers)/2)
	members := append(servers[:least+c.rng.IntN(len(servers)-2*least+1)], c.where(func(n *node) bool { return n.client && c.rng.IntN(2) == 0 })...)
	var (
		side  []*sim.Node
		names []string
	)
	for _, n := range members {
		side, names = append(side, n.Node), append(names, n.name)
	}
	c.note("partition", names...)
	c.Partition(side)
	length := c.upTo(50 * time.Second)
	c.cuts = append(c.cuts, [2]time.Time{c.Now(), c.Now().Add(length)})
	for range 12 {
		c.After(c.upTo(length+20*time.Second), c.publishOne)
	}
	c.After(length, func() {
		c.note("heal")
		c.Heal()
	})
}

// cutOff reports whether the event was on its way during a partition, or before
// the sides had found each other again. A subscription that was made during a
// partition is cut off from all that came before, which it is not owed either.
func (c *chaos) cutOff(s *subscriber, p *published) bool {
	return slices.ContainsFunc(c.cuts, func(cut [2]time.Time) bool {
		during := func(from, to time.Time) bool {
			return from.Before(cut[1].Add(30*time.Second)) && to.After(cut[0].Add(-time.Second))
		}
		return during(p.at, cmp.Or(p.doneAt, c.Now())) || (p.step < s.readyStep && during(s.readyAt, s.readyAt))
	})
}

func (c *chaos) join() {
	// Several, so that one is likely to be closer to some key than its rendezvous.
	for range 4 {
		c.note("join", c.add(sim.NodeConfig{Durable: c.rng.IntN(3) == 0}).name)
	}
}

func (c *chaos) breakStreams() {
	for range 4 {
		n := c.victim()
		for _, id := range n.peer.Links.Watched() {
			if other := c.node(id); c.rng.IntN(2) == 0 {
				c.note("break", n.name, other.name)
				c.BreakStream(n.Node, other.Node)
			} else {
				c.BreakStream(other.Node, n.Node)
			}
		}
	}
}

func (c *chaos) delay() {
	n := c.victim()
	c.note("delay", n.name)
	n.SetDelay(c.upTo(500*time.Millisecond), c.upTo(300*time.Millisecond))
	c.After(c.upTo(10*time.Second), func() { n.SetDelay(0, 0) })
}

func (c *chaos) subscribeAt(n *node) {
	s := n.subscribe(c.filter())
	c.note("subscribe", s.String())
	for range 4 {
		c.After(c.upTo(400*time.Millisecond), c.publishOne)
	}
}

func (c *chaos) subscribe() { c.subscribeAt(c.any()) }

// joinAtRelay revokes a shortcut, if there is one.
func (c *chaos) joinAtRelay() {
	if n := c.withRole(c.attribute(), "relay"); n != nil {
		c.subscribeAt(n)
	}
}

func (c *chaos) unsubscribe() {
	s := pick(c.rng, c.subs)
	c.note("unsubscribe", s.String())
	s.close()
}

func (c *chaos) stall() {
	s := pick(c.rng, c.subs)
	c.note("stall", s.String())
	s.stalled = true
	c.After(c.upTo(30*time.Second), s.resume)
}

func (c *chaos) run() {
	for range 3 {
		c.round()
	}
}

// replayAll adds a subscriber that is owed every event there has been.
func (c *chaos) replayAll() {
	s := c.any().subscribeFrom("price", protocol.Start{Since: c.events[0].at})
	c.RunFor(30 * time.Second)
	if s.readyStep != 0 {
		s.readyStep = -1
	}
}

func report(t *testing.T, seed uint64, faults []string) {
	t.Helper()
	if len(faults) > 0 {
		t.Errorf("SMARTPUBSUB_SEEDS=%d-%[1]d: %d faults:\n%s", seed, len(faults), strings.Join(faults[:min(len(faults), 3)], "\n"))
	}
}

func TestNothingIsLostWithinTheFaultBound(t *testing.T) {
	t.Parallel()
	events, deliveries := 0, 0
	for _, seed := range seeds(t, 20, 197) {
		c := newChaos(t, seed, scoutsubs.Config{})
		c.run()
		c.replayAll()
		faults := slices.Concat(c.faults(c.cutOff), c.losses(), c.stalls)
		// A side that has none of the holders rightly reports a gap.
		if len(c.cuts) == 0 {
			faults = append(faults, c.gaps()...)
		}
		report(t, seed, faults)
		events += len(c.events)
		for _, s := range c.subs {
			deliveries += len(s.got())
		}
	}
	t.Logf("%d events, %d deliveries", events, deliveries)
}

func TestTheSameFaultsLoseEventsUntracked(t *testing.T) {
	t.Parallel()
	lossy, all := 0, seeds(t, 8)
	for _, seed := range all {
		c := newChaos(t, seed, scoutsubs.Config{Untracked: true})
		c.run()
		if len(c.losses()) > 0 {
			lossy++
		}
		report(t, seed, c.faults(always))
	}
	t.Logf("%d of %d seeds lost events", lossy, len(all))
	if lossy == 0 {
		t.Error("no seed lost an event, so the search would miss a loss")
	}
}

func TestBeyondTheFaultBoundALossIsAGap(t *testing.T) {
	t.Parallel()
	losers, elsewhere := 0, 0
	for _, seed := range seeds(t, 16, 230, 244, 719, 740, 1169) {
		c := newChaos(t, seed, scoutsubs.Config{})
		// Some subscribers are away, or behind a dead relay, while events come.
		for range 3 {
			c.strike(func() {
				n := pick(c.rng, c.subs).node
				if parents := n.neighbours(c.attribute(), "parent"); len(parents) > 0 && c.rng.IntN(2) == 0 {
					n = parents[0]
				}
				c.note("crash", n.name)
				n.Crash(true)
				c.After(c.upTo(40*time.Second), n.start)
			})
		}
		c.RunFor(time.Second)
		c.strike(func() {
			for _, n := range append(c.closest(c.attribute())[:c.config.Replicas+1], c.victim()) {
				c.note("crash", n.name)
				n.Crash(c.rng.IntN(2) == 0)
			}
		})
		c.RunFor(2 * time.Minute)
		faults := c.faults(always)
		for _, s := range c.subs {
			switch {
			case slices.ContainsFunc(s.missing(), func(p *published) bool { return c.survivorKnows(p, s.tree()) }):
				if losers++; len(s.gaps) == 0 {
					faults = append(faults, fmt.Sprintf("silence: %s lost an event", s))
				}
			case len(s.gaps) == 0 && slices.ContainsFunc(s.missing(), func(p *published) bool { return c.survivorKnows(p, "") }):
				elsewhere++
			}
		}
		report(t, seed, faults)
	}
	t.Logf("%d subscribers lost events that a survivor knew of; %d had no gap for one known only in another tree", losers, elsewhere)
	if losers == 0 {
		t.Error("nobody lost an event, so the test shows nothing")
	}
}

// survivorKnows reports whether the event's author is alive, or a subscriber that
// got it in the attribute's tree; with "", in any tree.
func (c *chaos) survivorKnows(p *published, attribute string) bool {
	author := c.node(p.by.Self())
	return (author.Up() && author.peer == p.by) || slices.ContainsFunc(c.subs, func(s *subscriber) bool {
		return s.node.Up() && (attribute == "" || s.tree() == attribute) && slices.ContainsFunc(s.runs[len(s.runs)-1], func(d protocol.Delivery) bool { return d.ID == p.id })
	})
}

func TestOneSeedGivesOneRun(t *testing.T) {
	t.Parallel()
	var digests [3]uint64
	for i, seed := range []uint64{5, 5, 9} {
		c := newChaos(t, seed, scoutsubs.Config{})
		c.run()
		digests[i] = c.Digest()
	}
	if digests[0] != digests[1] || digests[0] == digests[2] {
		t.Errorf("the digests of seeds 5, 5 and 9 are %x", digests)
	}
}

package scoutsubs_test

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/smartpubsub/smartpubsub/internal/sim"
	"github.com/smartpubsub/smartpubsub/internal/simtest"
	"github.com/smartpubsub/smartpubsub/pulsarcast/protocol"
	"github.com/smartpubsub/smartpubsub/scoutsubs"
)

var topics = []string{"surf", "ski"}

// chaos is one seed's run: waves of faults in the middle of a stream of events. A wave
// takes at most f holders, and the next comes as soon as their copies must have been replaced.
type chaos struct {
	*world
	rng, bursts *rand.Rand
	bucket      int
	allDurable  bool
	// mixed is set if some servers act as the first release, which needs clocks that agree,
	// and can't vouch for what a damaged disk has lost.
	mixed         bool
	publishers    []*node
	wrongClock    *node
	powerCutAt    time.Time
	damaged       []*node // and perhaps unaware of it
	damageTimes   []time.Time
	cuts, freezes [][2]time.Time
	stalls        []string
	lateBeforeCut map[*subscriber][]*published
}

func newChaos(t *testing.T, seed uint64, config scoutsubs.Config) *chaos {
	rng := rand.New(rand.NewPCG(seed, 0))
	config.Replicas = []int{1, 2, 3, 5}[seed%4]
	config.NoShortcuts = rng.IntN(8) == 0
	c := &chaos{rng: rng, bursts: rand.New(rand.NewPCG(seed, 1)), bucket: pick(rng, []int{2, 3, 4, 20})}
	c.lateBeforeCut = map[*subscriber][]*published{}
	c.world = newWorld(t, sim.Config{Seed: seed, Bucket: c.bucket}, config, 0)
	c.allDurable, c.mixed = rng.IntN(3) == 0, rng.IntN(8) == 0
	for range 2 + 4*config.Replicas + rng.IntN(pick(rng, []int{4, 12, 36})) {
		c.addServer()
	}
	for range 3 {
		c.add(sim.NodeConfig{Client: true})
	}
	if !c.mixed && rng.IntN(3) == 0 {
		c.wrongClock = c.closest(c.attribute())[rng.IntN(2)]
		c.setClock()
		c.wrongClock.start()
	}
	for range 3 {
		c.publishers = append(c.publishers, c.any())
	}
	// Few subscribers make shortcuts, and many make full parents.
	for range pick(rng, []int{4, 8, 8, 24}) {
		c.any().subscribe(c.filter())
	}
	c.note("f, bucket, servers, mixed", fmt.Sprint(config.Replicas, c.bucket, len(c.nodes)-3, c.mixed))
	c.RunFor(2 * time.Second)
	return c
}

func (c *chaos) addServer() *node {
	n := c.addStopped(sim.NodeConfig{Durable: c.allDurable || c.rng.IntN(2) == 0})
	n.released = c.mixed && (c.rng.IntN(3) == 0 || len(c.nodes) == 1)
	n.start()
	return n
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
	topic := pick(c.rng, topics)
	burst := []string{fmt.Sprintf("%s/price=%d.%03d", topic, c.rng.IntN(10), len(c.events))}
	for range pick(c.bursts, []int{0, 0, 0, 0, 0, 0, 0, 0, 1, 2}) {
		burst = append(burst, fmt.Sprintf("%s/price=%d.%03d", topic, c.bursts.IntN(10), len(c.events)+len(burst)))
	}
	c.publishers[i].publishTogether(burst...)
}

// strike runs a fault at some time in the next seconds, with events in flight.
func (c *chaos) strike(fault func()) {
	at := 200*time.Millisecond + c.upTo(2*time.Second)
	for range 3 {
		c.After(at-150*time.Millisecond+c.upTo(200*time.Millisecond), c.publishOne)
	}
	c.After(at, fault)
	if c.rng.IntN(4) == 0 {
		c.After(at+c.upTo(pick(c.rng, []time.Duration{200 * time.Millisecond, 4 * time.Second})), c.resumeAll)
	}
}

// wave strikes with at most f faults that take a holder, and with any number of others.
func (c *chaos) wave(holders int) {
	for range 6 {
		c.After(c.upTo(8*time.Second), c.publishOne)
	}
	for range 16 { // They make a log long enough for index rows.
		c.After(c.upTo(20*time.Millisecond), c.publishOne)
	}
	grave := []func(){c.crash, c.crash, c.crash, c.crash, c.freeze, c.failDisk}
	mild := []func(){c.join, c.breakStreams, c.breakStreams, c.delay, c.subscribe, c.joinAtRelay, c.unsubscribe, c.stall}
	if !c.mixed {
		grave, mild = append(grave, c.damage, c.loseSyncedWrites, c.restartWithOtherClock), append(mild, c.setClock)
	}
	for range holders {
		c.strike(pick(c.rng, grave))
	}
	for range 1 + c.rng.IntN(4) {
		c.strike(pick(c.rng, mild))
	}
}

// spare is how many holders a wave may take. A disk with damage that nobody has read yet
// counts as one of the f, and enough servers must be left for all copies.
func (c *chaos) spare() int {
	f := c.config.Replicas
	for len(c.where(func(n *node) bool { return !n.client })) < 4*f+2 {
		c.addServer()
	}
	return min(1+c.rng.IntN(f), max(f-len(c.damaged), 0))
}

// betweenWaves is from the start of a wave to that of the next: the time in which its
// faults strike, and then the window of docs/guarantees.md where round trips are long.
const betweenWaves = 3*time.Second + 2*crashWindow

func (c *chaos) run() {
	for range 3 {
		c.wave(c.spare())
		c.RunFor(betweenWaves)
	}
	switch last := c.rng.IntN(4); {
	case last == 0:
		holders := c.spare()
		if c.bucket < 20 {
			// With small buckets a side may fall into pieces of fewer than f+1 peers,
			// whose events no number of crashes is safe for.
			holders = 0
		}
		for _, s := range c.subs {
			if !s.stalled {
				c.lateBeforeCut[s] = s.missing()
			}
		}
		c.wave(holders)
		c.strike(c.partition)
		c.RunFor(75 * time.Second)
		c.readDamageAgain()
	case last == 1 && c.allDurable && len(c.damaged) == 0:
		c.powerCut()
		c.RunFor(10 * time.Second)
	}
	c.RunFor(20 * time.Second)
	c.checkFlow()
}

// readDamageAgain does what an application must whose gap came from a damaged holder while
// all the others were cut off. A new subscription is owed all that the first one was.
func (c *chaos) readDamageAgain() {
	for _, s := range c.subs {
		gaps := slices.DeleteFunc(s.damageGaps(), func(at time.Time) bool { return !c.inCut(at, at) })
		if len(gaps) == 0 || len(s.missing()) == 0 {
			continue
		}
		again := s.node.subscribeFrom(s.filter.String(), protocol.Start{Oldest: true}).awaitReady()
		again.readyStep = s.readyStep
		for _, p := range s.missing() {
			if p.at.Before(gaps[len(gaps)-1]) && !slices.Contains(c.lateBeforeCut[s], p) {
				s.excused = append(s.excused, p)
			}
		}
	}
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

// inCut reports whether some of a time was during a partition, or before the sides
// had found each other again.
func (c *chaos) inCut(from, to time.Time) bool {
	return slices.ContainsFunc(c.cuts, func(cut [2]time.Time) bool {
		return from.Before(cut[1].Add(30*time.Second)) && to.After(cut[0].Add(-time.Second))
	})
}

// restarting is inCut for a power cut, after which the first servers to be back
// are apart from the rest.
func (c *chaos) restarting(from, to time.Time) bool {
	return from.Before(c.powerCutAt.Add(crashWindow)) && to.After(c.powerCutAt)
}

// cutOff reports whether the event was on its way during a partition. A subscription
// that was made during one, or while a holder was frozen, may be given what came before
// it, which it is not owed. An event that damage took before its receipt comes after its gap.
func (c *chaos) cutOff(s *subscriber, p *published) bool {
	if slices.ContainsFunc(s.damageGaps(), p.at.Before) && slices.ContainsFunc(c.damageTimes, func(at time.Time) bool { return at.After(p.at) && at.Before(p.doneAt) }) {
		return true
	}
	began := func(freeze [2]time.Time) bool { return s.readyAt.After(freeze[0]) && s.readyAt.Before(freeze[1]) }
	return c.inCut(p.at, cmp.Or(p.doneAt, c.Now())) || c.restarting(p.at, cmp.Or(p.doneAt, c.Now())) || (p.step < s.readyStep && (c.inCut(s.readyAt, s.readyAt) || slices.ContainsFunc(c.freezes, began)))
}

// brokenPromises is all that a run within the fault bound may not have. While a partition
// lasts, a side may lack all holders, or the peers for f backups.
func (c *chaos) brokenPromises() []string {
	faults := slices.Concat(c.faults(c.cutOff), c.losses(), c.stalls)
	for _, s := range c.subs {
		for i, at := range s.gapTimes {
			// Once every holder has restarted, none can vouch that what a subscriber saw and they lack had no receipt.
			unvouched := !c.powerCutAt.IsZero() && at.After(c.powerCutAt.Add(10*time.Second)) && strings.Contains(s.gaps[i].Error(), "every peer that held")
			// A disk can't say whether what it has lost had a receipt.
			unconfirmed := blamesDisk(s.gaps[i]) && slices.ContainsFunc(c.unconfirmed, func(sent time.Time) bool { return at.Sub(sent).Abs() < time.Second })
			if !c.inCut(at, at) && !unvouched && !unconfirmed {
				faults = append(faults, fmt.Sprintf("gap: %s at %s: %v", s, at.Format("04:05.000"), s.gaps[i]))
			}
		}
	}
	for _, at := range c.early {
		if !c.inCut(at, at) && !c.restarting(at, at) {
			faults = append(faults, fmt.Sprintf("early: a receipt at %s, before f backups had the event", at.Format("04:05.000")))
		}
	}
	return faults
}

// replayAll adds a subscriber that is owed every event there has been. It asks by the
// time unless a clock is wrong, since such a start is only as good as the clocks.
func (c *chaos) replayAll() {
	start := protocol.Start{Since: c.events[0].at}
	if c.wrongClock != nil {
		start = protocol.Start{Oldest: true}
	}
	s := c.any().subscribeFrom("price", start)
	if c.RunUntil(func() bool { return s.readyStep != 0 }, 30*time.Second) {
		s.readyStep = -1
	}
	for waited := 0; waited < 30 && (len(c.losses()) > 0 || slices.ContainsFunc(c.events, c.awaited)); waited++ {
		c.RunFor(time.Second)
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
	for _, seed := range simtest.Seeds(t, 24, 19, 48, 197, 277, 399, 701, 1309, 1556, 2295, 2840, 2938, 6714, 10469, 10984, 11800, 12114, 16792, 19994) {
		c := newChaos(t, seed, scoutsubs.Config{})
		c.run()
		c.replayAll()
		report(t, seed, c.brokenPromises())
		events += len(c.events)
		for _, s := range c.subs {
			deliveries += len(s.got())
		}
	}
	t.Logf("%d events, %d deliveries", events, deliveries)
}

func TestTheSameFaultsLoseEventsUntracked(t *testing.T) {
	t.Parallel()
	lossy, all := 0, simtest.Seeds(t, 8)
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
	for _, seed := range simtest.Seeds(t, 16, 230, 244, 719, 740, 1169) {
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
		return s.node.Up() && (attribute == "" || s.tree() == attribute) && slices.ContainsFunc(s.runs[len(s.runs)-1], func(d protocol.Delivery) bool { return c.firstID(d.Event) == p.id })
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

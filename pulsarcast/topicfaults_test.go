package pulsarcast

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ipfs/go-cid"

	"github.com/smartpubsub/smartpubsub/internal/sim"
	"github.com/smartpubsub/smartpubsub/internal/simtest"
	"github.com/smartpubsub/smartpubsub/pulsarcast/event"
	"github.com/smartpubsub/smartpubsub/pulsarcast/protocol"
)

// TestTopicsKeepTheirPromisesThroughFaults is the fault search. Odd seeds are of a topic
// whose one publisher countersigns the requests of the others.
func TestTopicsKeepTheirPromisesThroughFaults(t *testing.T) {
	var total faultTally
	for _, seed := range simtest.Seeds(t, 12, 135, 781, 882, 1122) {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) { newFaultRun(t, seed, seed%2 == 1, &total).run() })
	}
	t.Logf("%+v", total)
}

func TestOneSeedGivesOneRunOfTopics(t *testing.T) {
	var digests [2]uint64
	for i := range digests {
		r := newFaultRun(t, 3, true, &faultTally{})
		r.run()
		digests[i] = r.Digest()
	}
	if digests[0] != digests[1] {
		t.Fatalf("seed 3 gave the runs %x and %x", digests[0], digests[1])
	}
}

type faultTally struct{ Acknowledged, Owed, Crashes, Partitions, Breaks, Resumes, Damages int }

// faultRun is one seed: events are published at random while faults strike.
type faultRun struct {
	*topicNet
	rand    *rand.Rand
	ordered bool
	tally   *faultTally
	topic   *event.Descriptor
	author  *topicNode
	sealer  *topicNode // the one allowed publisher, if ordered

	subs   []*faultSub
	events map[string]*faultEvent
	count  int
	log    []string

	crashes     []time.Time
	partitioned bool
	wrongClock  *topicNode
	// forked is set once a publisher may have started without its history: with a damaged
	// disk, or where none of its holders were.
	forked bool
}

type faultSub struct {
	*topicInbox
	node *topicNode
	peer *protocol.Peer // the incarnation
}

func (s *faultSub) live() bool { return s.node.Up() && s.node.peer == s.peer }

type faultEvent struct {
	number int
	by     *protocol.Peer
	owed   []*faultSub
	id     cid.Cid
	err    error
}

func newFaultRun(t *testing.T, seed uint64, ordered bool, tally *faultTally) *faultRun {
	random := rand.New(rand.NewPCG(seed, 4))
	network := sim.Config{Seed: seed, Bucket: []int{4, 8, 20}[random.IntN(3)]}
	r := &faultRun{rand: random, ordered: ordered, tally: tally, events: map[string]*faultEvent{}}
	r.topicNet = newTopicNet(t, 0, network, Settings{Replicas: 2, StoreFirst: random.IntN(6) == 0})
	durable := random.IntN(3) == 0
	for range 8 + random.IntN(18) {
		r.add(sim.NodeConfig{Durable: durable})
	}
	r.add(sim.NodeConfig{Client: true})
	r.author = r.pick()
	spec := event.TopicSpec{Name: "faults"}
	if ordered {
		if r.sealer = r.author; r.author.peer.Client() || random.IntN(3) == 0 {
			r.sealer = r.pick()
		}
		spec = orderedBy(r.sealer)
	}
	r.topic = r.author.create(spec)
	return r
}

func (r *faultRun) pick() *topicNode { return r.nodes[r.rand.IntN(len(r.nodes))] }

func (r *faultRun) note(format string, args ...any) {
	r.log = append(r.log, r.Now().Format("04:05.000 ")+fmt.Sprintf(format, args...))
}

func (r *faultRun) name(n *topicNode) int { return slices.Index(r.nodes, n) }

func (r *faultRun) run() {
	defer func() {
		if r.t.Failed() {
			r.t.Logf("seed %d: author %d, publisher %d of %d nodes", r.seed, r.name(r.author), r.name(r.sealer), len(r.nodes))
			for _, line := range r.log {
				r.t.Log(line)
			}
		}
	}()
	for _, n := range r.nodes {
		if n == r.sealer || r.rand.IntN(3) > 0 {
			r.subscribeOn(n)
		}
	}
	const steps = 150
	for range steps {
		if r.rand.IntN(8) == 0 {
			r.strike()
		} else if r.rand.IntN(2) == 0 {
			r.publishFrom(r.pick())
		}
		r.RunFor(time.Duration(r.rand.ExpFloat64() * float64([]time.Duration{20, 500}[r.rand.IntN(2)]*time.Millisecond)))
	}
	r.heal()
	r.SetDelay(0, 0)
	if r.ordered && !r.sealer.Up() {
		r.restart(r.sealer)
	}
	r.RunFor(20 * time.Second)
	for _, s := range r.subs {
		s.full = false
		if s.live() {
			s.node.Do(func() { s.Resume() })
		}
	}
	for deadline := r.Now().Add(longEnough); r.unsettled() != "" && r.Now().Before(deadline); {
		r.RunFor(5 * time.Second)
	}
	r.check()
}

func (r *faultRun) subscribeOn(n *topicNode) {
	if n.Up() && !n.Frozen() {
		r.subs = append(r.subs, &faultSub{n.startSubscription(r.topic.ID), n, n.peer})
	}
}

func (r *faultRun) publishFrom(n *topicNode) {
	for range 1 + r.rand.IntN(2)*r.rand.IntN(4) {
		n.Do(func() {
			r.count++
			e, payload := &faultEvent{number: r.count, by: n.peer}, fmt.Sprintf("%d/%d", r.name(n), r.count)
			for _, s := range r.subs {
				if s.ready && s.live() {
					e.owed = append(e.owed, s)
				}
			}
			r.events[payload] = e
			e.err = n.topics.Publish(r.topic, Draft{Payload: []byte(payload)}, func(id cid.Cid, err error) { e.id, e.err = id, err })
		})
	}
}

func (r *faultRun) strike() {
	switch n := r.pick(); r.rand.IntN(17) {
	case 0, 1:
		r.crash(r.find(func(n *topicNode) bool { return n.state(r.topic) != nil && n.state(r.topic).root != nil }))
	case 2:
		r.crash(r.find(func(n *topicNode) bool {
			t := n.state(r.topic)
			return t != nil && t.root == nil && (t.tree.HasChildren() || !t.holder.until.IsZero())
		}))
	case 3:
		r.crash([]*topicNode{n, r.author, r.sealer}[r.rand.IntN(3)])
	case 4:
		if i := slices.IndexFunc(r.nodes, func(n *topicNode) bool { return !n.Up() }); i >= 0 {
			r.restart(r.nodes[i])
		}
	case 5:
		r.note("join %d", len(r.nodes))
		r.subscribeOnceJoined(r.add(sim.NodeConfig{Client: r.rand.IntN(4) == 0}))
	case 6:
		r.partition()
	case 7:
		r.breakStreams(n)
	case 8:
		delay := time.Duration(r.rand.IntN(2)*r.rand.IntN(500)) * time.Millisecond
		r.note("delay %s", delay)
		r.SetDelay(delay, delay*3/5)
	case 9:
		r.subscribeOn(n)
	case 10:
		r.subs[r.rand.IntN(len(r.subs))].full = true
	case 11:
		r.update()
	case 12:
		if n = r.find(func(other *topicNode) bool { return other == n || other.holds(r.topic) }); n != nil && r.mayFail() {
			length := time.Duration(r.rand.IntN(10_000)) * time.Millisecond
			r.note("freeze %d for %s", r.name(n), length)
			n.Freeze(length)
		}
	case 13:
		r.setClock()
	case 14:
		r.damage(r.find(func(n *topicNode) bool { return n.holds(r.topic) }))
	default:
		r.resume(r.subs[r.rand.IntN(len(r.subs))], n)
	}
}

func (n *topicNode) holds(d *event.Descriptor) bool {
	t := n.state(d)
	return t != nil && (t.root != nil || !t.holder.until.IsZero())
}

// setClock puts one peer's clock wrong. Now follows at its next start.
func (r *faultRun) setClock() {
	if r.wrongClock == nil {
		r.wrongClock = r.pick()
	}
	ahead := []time.Duration{time.Minute, 25 * time.Hour, 9000 * time.Hour}[r.rand.IntN(3)] * time.Duration(1-2*r.rand.IntN(2))
	r.note("set the clock of %d %s ahead", r.name(r.wrongClock), ahead)
	r.wrongClock.SetClock(ahead)
	if r.rand.IntN(2) == 0 {
		r.crash(r.wrongClock)
	}
}

func (r *faultRun) damage(n *topicNode) {
	if r.crash(n); n == nil || n.Up() {
		return
	}
	r.tally.Damages++
	r.forked = r.forked || n == r.sealer
	if r.rand.IntN(3) == 0 {
		r.note("%d loses synced writes", r.name(n))
		n.LoseSynced()
	} else {
		r.note("damage %d at %s", r.name(n), n.Damage(blocksPath, sim.Damage(r.rand.IntN(3))))
	}
}

// resume moves a subscription, which may have ended with its node, to a node that runs.
// It is owed all that it was before.
func (r *faultRun) resume(s *faultSub, to *topicNode) {
	if !s.ready || s.node == r.sealer || s.node.Frozen() || to.Frozen() || !to.Joined() || r.partitioned {
		return
	}
	if s.live() {
		s.node.Do(s.Cancel)
	}
	r.note("resume the subscription of %d at %d", r.name(s.node), r.name(to))
	r.tally.Resumes++
	s.node, s.peer = to, to.peer
	to.resume(r.topic.ID, s.topicInbox)
}

func (r *faultRun) update() {
	r.author.Do(func() {
		ts := r.author.topics
		r.note("update")
		ts.Open(r.topic.ID, func(base *event.Descriptor, err error) {
			if err == nil {
				// It may fail among faults. The events must not.
				_ = ts.Update(base, base.Spec(), func(*event.Descriptor, error) {})
			}
		})
	})
}

// mayFail spares f+1 holders from failing together: at most f fail in the time that a
// failover takes with long round trips, and none while a partition may have left an
// event with fewer. It counts the failure that it allows.
func (r *faultRun) mayFail() bool {
	const f, failover = 2, 15 * time.Second
	if r.partitioned || (len(r.crashes) >= f && r.Now().Sub(r.crashes[len(r.crashes)-f]) < failover) {
		return false
	}
	r.crashes = append(r.crashes, r.Now())
	return true
}

func (r *faultRun) crash(n *topicNode) {
	if n == nil || !n.Up() || !r.mayFail() {
		return
	}
	silent := r.rand.IntN(2) == 0
	r.note("crash %d, silent %t", r.name(n), silent)
	n.Crash(silent)
	r.tally.Crashes++
	if r.rand.IntN(3) > 0 {
		r.After(time.Duration(r.rand.ExpFloat64()*float64(3*time.Second)), func() { r.restart(n) })
	}
}

func (r *faultRun) restart(n *topicNode) {
	if !n.Up() {
		r.note("restart %d", r.name(n))
		r.forked = r.forked || (n == r.sealer && r.partitioned)
		n.start()
		r.subscribeOnceJoined(n)
	}
}

// subscribeOnceJoined tries until it succeeds, as an application would.
func (r *faultRun) subscribeOnceJoined(n *topicNode) {
	peer := n.peer
	var last *faultSub
	var try func()
	try = func() {
		if !n.Up() || n.peer != peer || (last != nil && last.ready) {
			return
		}
		if n.Joined() && !n.Frozen() && (last == nil || last.ended != nil) {
			r.subscribeOn(n)
			last = r.subs[len(r.subs)-1]
		}
		r.After(time.Second, try)
	}
	try()
}

func (r *faultRun) partition() {
	if r.partitioned {
		r.heal()
		return
	}
	var side []*sim.Node
	var names []int
	share := 2 + r.rand.IntN(4)
	for i, n := range r.nodes {
		if r.rand.IntN(share) == 0 {
			side, names = append(side, n.Node), append(names, i)
		}
	}
	if r.rand.IntN(3) == 0 {
		r.note("one-way partition %v", names)
		r.PartitionOneWay(side)
	} else {
		r.note("partition %v", names)
		r.Partition(side)
	}
	r.partitioned = true
	r.tally.Partitions++
	if r.ordered && r.sealer.Up() {
		t := r.sealer.state(r.topic)
		r.forked = r.forked || t == nil || t.outbox.seq == 0
	}
}

func (r *faultRun) heal() {
	if r.partitioned {
		r.note("heal")
		r.Heal()
		// Until the sides have met again, each has the only holders of its events.
		r.partitioned, r.crashes = false, append(r.crashes, r.Now(), r.Now())
	}
}

func (r *faultRun) breakStreams(n *topicNode) {
	r.note("break the streams of %d", r.name(n))
	r.tally.Breaks++
	r.publishFrom(r.pick())
	r.RunFor(time.Duration(r.rand.IntN(120)) * time.Millisecond)
	for _, other := range r.nodes {
		if n.Up() && slices.Contains(n.peer.Links.Watched(), other.ID()) {
			r.BreakStream(n.Node, other.Node)
			r.BreakStream(other.Node, n.Node)
		}
	}
}

// unsettled names an event or a subscription that is still on its way.
func (r *faultRun) unsettled() string {
	got := map[*faultSub]map[string]bool{}
	for _, s := range r.subs {
		if s.live() && !s.ready && s.ended == nil {
			return fmt.Sprintf("the subscription of node %d is not ready", r.name(s.node))
		}
		got[s] = map[string]bool{}
		for _, e := range s.events {
			got[s][string(e.Payload)] = true
		}
	}
	for payload, e := range r.events {
		if !e.id.Defined() && e.err == nil && r.find(func(n *topicNode) bool { return n.peer == e.by }) != nil {
			return fmt.Sprintf("event %s is not acknowledged", payload)
		}
		for _, s := range e.owed {
			if e.id.Defined() && s.live() && !got[s][payload] {
				return fmt.Sprintf("node %d lacks event %s", r.name(s.node), payload)
			}
		}
	}
	return ""
}

func (r *faultRun) check() {
	if what := r.unsettled(); what != "" {
		r.t.Errorf("seed %d: %s", r.seed, what)
	}
	for payload, e := range r.events {
		// A root refuses an event whose time is far from its own, and says why.
		if e.err != nil && (r.wrongClock == nil || !strings.Contains(e.err.Error(), "check both clocks")) {
			r.t.Errorf("seed %d: publishing %s: %v", r.seed, payload, e.err)
		} else if e.id.Defined() {
			r.tally.Acknowledged++
			r.tally.Owed += len(slices.DeleteFunc(slices.Clone(e.owed), func(s *faultSub) bool { return !s.live() }))
		}
	}
	for _, s := range r.subs {
		if len(s.gaps) > 0 {
			r.t.Errorf("seed %d: node %d: %v", r.seed, r.name(s.node), s.gaps[0])
		}
		r.checkOrder(fmt.Sprint("node ", r.name(s.node)), s.events)
	}
	if r.t.Failed() {
		return
	}
	h := r.checkHistory()
	if r.ordered && !r.forked {
		r.checkOneSequence(h)
	}
}

func (r *faultRun) checkOrder(who string, events []*event.Event) {
	last, seen := map[*protocol.Peer]int{}, map[string]bool{}
	for _, payload := range payloadsOf(events) {
		e := r.events[payload]
		if seen[payload] || (e.number < last[e.by] && !r.forked && e.err == nil) {
			r.t.Errorf("seed %d: %s got event %s twice, or after number %d", r.seed, who, payload, last[e.by])
			return
		}
		last[e.by], seen[payload] = max(last[e.by], e.number), true
	}
}

// checkHistory has a newcomer fetch every event that was acknowledged.
func (r *faultRun) checkHistory() History {
	r.RunFor(2 * protocol.DefaultRefresh)
	h, err := r.join(sim.NodeConfig{Client: true}).history(r.topic.ID, Walk{})
	if err != nil {
		r.t.Fatalf("seed %d: %v", r.seed, err)
	}
	r.checkOrder("the history", h.Events)
	payloads := payloadsOf(h.Events)
	for payload, e := range r.events {
		if e.id.Defined() && !slices.Contains(payloads, payload) {
			r.t.Fatalf("seed %d: the history lacks event %s", r.seed, payload)
		}
	}
	return h
}

func (r *faultRun) checkOneSequence(h History) {
	sequence := payloadsOf(h.Events)
	for _, s := range r.subs {
		got := payloadsOf(s.events)
		if len(got) == 0 {
			continue
		}
		at := slices.Index(sequence, got[0])
		if at < 0 || at+len(got) > len(sequence) || !slices.Equal(got, sequence[at:at+len(got)]) {
			r.t.Fatalf("seed %d: node %d saw %v, which is no stretch of %v", r.seed, r.name(s.node), got, sequence)
		}
	}
}

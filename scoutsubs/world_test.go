package scoutsubs_test

import (
	"fmt"
	"log/slog"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ipfs/go-cid"

	"github.com/smartpubsub/smartpubsub/internal/contract"
	"github.com/smartpubsub/smartpubsub/internal/sim"
	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/predicate"
	"github.com/smartpubsub/smartpubsub/pulsarcast/event"
	"github.com/smartpubsub/smartpubsub/pulsarcast/protocol"
	"github.com/smartpubsub/smartpubsub/pulsarcast/tree"
	"github.com/smartpubsub/smartpubsub/scoutsubs"
	"github.com/smartpubsub/smartpubsub/tracker"
)

// world is a simulated network, and a record of what was asked of it.
type world struct {
	*sim.Network
	t        *testing.T
	config   scoutsubs.Config
	validate func(*event.Event) error
	nodes    []*node
	byID     map[overlay.ID]*node
	subs     []*subscriber
	events   []*published
	// confirmed is how far each peer has said that it holds each log, and early the
	// receipts that went out before f had.
	confirmed map[string]map[overlay.ID]tracker.Vector
	receipted map[uint64]uint64 // by segment
	early     []time.Time
	// unconfirmed is when a reader was told of damage to entries that never had a receipt.
	unconfirmed []time.Time
	// firstIDs has the ID that each event had before any was signed again.
	firstIDs   map[numbered]cid.Cid
	unreadable int // messages that the first release would have dropped
	steps      int // orders subscriptions and publications within one instant
}

type numbered struct {
	event.Source
	seq uint64
}

func (w *world) firstID(e *event.Event) cid.Cid { return w.firstIDs[numbered{e.Source(), e.Seq}] }

type node struct {
	*sim.Node
	w               *world
	name            string
	client, durable bool
	peer            *protocol.Peer
	scout           *scoutsubs.Protocol
	// loses, if set, says which of the node's messages are never sent.
	loses    func(to overlay.ID, m *wire.Message) bool
	received []*event.Event // over any link
	unsigned []*published
	// released makes it and its peers talk as they would if it ran the first release.
	released bool
}

// simEnv is all that the simulator's Env can do.
type simEnv interface {
	overlay.Env
	contract.Reader
	contract.Calendar
	contract.Salvaged
}

type nodeEnv struct {
	simEnv
	node *node
}

func (e nodeEnv) Send(to overlay.ID, m *wire.Message) {
	w := e.node.w
	for _, scout := range append(m.GetBundle().GetScouts(), m.GetScout()) {
		w.watchReceipts(e.node, scout)
		w.watchDamage(scout.GetPage())
	}
	if os.Getenv("SMARTPUBSUB_TRACE") == "messages" && m.GetLink() == nil {
		fmt.Fprintln(os.Stderr, w.Now().Format("at=04:05.000"), e.node.name, ">", w.byID[to].name, len(m.Events), m.Body)
	}
	if (e.node.released || w.byID[to].isReleased()) && to != e.node.ID() && !asReleased(m) {
		return
	}
	if w.byID[to].isReleased() && slices.ContainsFunc(m.Events, func(block []byte) bool { return block[0] != releasedEventStart }) {
		w.unreadable++
		return
	}
	if e.node.loses == nil || !e.node.loses(to, m) {
		e.simEnv.Send(to, m)
	}
}

// releasedEventStart is the first byte of every event that the first release can read.
const releasedEventStart = 0x83

func (n *node) isReleased() bool { return n != nil && n.released }

// asReleased takes from a message what the first release doesn't know, and reports
// whether anything is left.
func asReleased(m *wire.Message) bool {
	m.Version, m.Version1Minutes = 0, 0
	if located := m.GetTree().GetLocated(); located != nil {
		located.Region = nil
	}
	if fetch := m.GetScout().GetFetch(); fetch != nil {
		fetch.Now = 0
	}
	if copied := m.GetScout().GetLogCopy(); copied != nil {
		copied.Now = 0
	}
	return m.GetAudit() == nil && m.GetBundle() == nil
}

// serversInReach counts those in the node's routing table that it has not given up.
// With a small bucket, they may be fewer than f in any network.
func (n *node) serversInReach() int {
	return len(n.peer.Links.Alive(n.peer.Closest(overlay.Key(n.ID()), len(n.w.nodes))))
}

// watchReceipts notes a receipt that goes out before f other peers have the event.
func (w *world) watchReceipts(from *node, m *wire.Scout) {
	confirmed := w.confirmed[m.GetAttribute()]
	if head, _ := tracker.VectorOf(m.GetHeld().GetHead()); len(head) > 0 {
		if confirmed == nil {
			confirmed = map[overlay.ID]tracker.Vector{}
			w.confirmed[m.Attribute] = confirmed
		}
		confirmed[from.ID()] = confirmed[from.ID()].Max(head)
	}
	// A receipt may be repeated, and says nothing new then.
	if receipt := m.GetReceipt(); receipt.GetIndex() > w.receipted[receipt.GetSegment()] && !w.config.Untracked {
		w.receipted[receipt.Segment] = receipt.Index
		holders := 0
		for id, head := range confirmed {
			if id != from.ID() && head.At(tracker.Segment(receipt.Segment)) >= receipt.Index {
				holders++
			}
		}
		if holders < w.config.Replicas && holders < from.serversInReach() {
			w.early = append(w.early, w.Now())
		}
	}
}

// watchDamage notes a gap that ends in a segment after its last receipt. Had it taken
// an event with a receipt too, that would be missing.
func (w *world) watchDamage(m *wire.Page) {
	from, _ := tracker.VectorOf(m.GetStretch().GetFrom())
	if m.GetDamaged() && slices.ContainsFunc(from, func(p tracker.Position) bool {
		last, ok := w.receipted[uint64(p.Segment)]
		return ok && p.Index > last
	}) {
		w.unconfirmed = append(w.unconfirmed, w.Now())
	}
}

type published struct {
	id         cid.Cid
	by         *protocol.Peer
	returned   cid.Cid // by PublishBatched
	attributes predicate.Predicate
	step       int
	at, doneAt time.Time
	done       bool
	err        error
}

// subscriber is an application's subscription. It outlives its node's restarts
// by resuming from its cursor.
type subscriber struct {
	node   *node
	filter predicate.Predicate
	inner  protocol.Subscription
	// runs holds what was delivered, for each time that it subscribed.
	runs      [][]protocol.Delivery
	cursor    tracker.Cursor
	readyStep int
	readyAt   time.Time
	stalled   bool
	closed    bool
	gaps      []error
	gapTimes  []time.Time
	excused   []*published // see readDamageAgain
	err       error
}

func newWorld(t *testing.T, net sim.Config, config scoutsubs.Config, servers int) *world {
	w := &world{Network: sim.New(net), t: t, config: config, receipted: map[uint64]uint64{}, firstIDs: map[numbered]cid.Cid{}, byID: map[overlay.ID]*node{}, confirmed: map[string]map[overlay.ID]tracker.Vector{}}
	w.LogDigest(t)
	for range servers {
		w.add(sim.NodeConfig{})
	}
	return w
}

func (w *world) add(config sim.NodeConfig) *node {
	n := w.addStopped(config)
	n.start()
	return n
}

func (w *world) addStopped(config sim.NodeConfig) *node {
	n := &node{Node: w.Add(config), w: w, name: fmt.Sprint("n", len(w.nodes)), client: config.Client, durable: config.Durable}
	w.nodes, w.byID[n.ID()] = append(w.nodes, n), n
	return n
}

// start boots the node, and resumes its subscriptions.
func (n *node) start() {
	n.Start(func(env overlay.Env) overlay.Handler {
		n.peer = protocol.NewPeer(nodeEnv{env.(simEnv), n}, protocol.Config{Tracer: n, Logger: n.logger(), Validate: func(e *event.Event) error {
			if n.w.validate == nil {
				return nil
			}
			return n.w.validate(e)
		}})
		config := n.w.config
		config.SignSingly, n.unsigned = config.SignSingly || n.released, nil
		var err error
		if n.scout, err = scoutsubs.New(n.peer, config); err != nil {
			n.w.t.Fatal(err)
		}
		return n.peer
	})
	for _, s := range n.w.subs {
		if s.node == n && !s.closed {
			s.subscribe(protocol.Start{After: s.cursor})
		}
	}
}

// logger tells the story of a run, if SMARTPUBSUB_TRACE is set.
func (n *node) logger() *slog.Logger {
	if os.Getenv("SMARTPUBSUB_TRACE") == "" {
		return nil
	}
	return slog.New(slog.NewTextHandler(os.Stderr, &slog.HandlerOptions{Level: slog.LevelDebug, ReplaceAttr: func(_ []string, a slog.Attr) slog.Attr {
		if a.Key == slog.TimeKey {
			return slog.String("at", n.w.Now().Format("04:05.000"))
		}
		if id, ok := a.Value.Any().(overlay.ID); ok {
			return slog.String(a.Key, n.w.node(id).name)
		}
		return a
	}})).With("node", n.name)
}

func (n *node) Published(e *event.Event) {
	if n.w.firstID(e).Defined() {
		return
	}
	if n.w.firstIDs[numbered{e.Source(), e.Seq}] = e.ID; len(n.unsigned) > 0 {
		n.unsigned[0].id, n.unsigned = e.ID, n.unsigned[1:]
	}
}

func (n *node) Delivered(event.Copy)          {}
func (n *node) Sent(overlay.ID, *event.Event) {}
func (n *node) Control(bool, int)             {}
func (n *node) Received(_ overlay.ID, c event.Copy) {
	n.received = append(n.received, c.Event)
}

func (n *node) leave() {
	peer := n.peer
	n.Do(func() {
		peer.Leave(func() {
			n.w.After(0, func() {
				if n.peer == peer {
					n.Stop()
				}
			})
		})
	})
}

func (n *node) publish(attributes string, payload []byte) *published {
	w := n.w
	p := &published{by: n.peer, attributes: predicate.MustParse(attributes)}
	n.Do(func() {
		var err error
		w.steps++
		p.step, p.at = w.steps, w.Now()
		p.id, err = n.scout.Publish(p.attributes, payload, func(err error) { p.done, p.err, p.doneAt = true, err, w.Now() })
		if err != nil {
			w.t.Fatal(err)
		}
		w.events = append(w.events, p)
	})
	return p
}

// publishTogether publishes events in one turn, so that they may share a signature.
func (n *node) publishTogether(attributes ...string) (all []*published) {
	w := n.w
	for _, text := range attributes {
		all = append(all, &published{by: n.peer, attributes: predicate.MustParse(text)})
	}
	n.Do(func() {
		for _, p := range all {
			w.steps++
			p.step, p.at = w.steps, w.Now()
			err := n.scout.PublishBatched(p.attributes, nil, func(id cid.Cid, err error) { p.done, p.returned, p.err, p.doneAt = true, id, err, w.Now() })
			if err != nil {
				w.t.Fatal(err)
			}
			w.events, n.unsigned = append(w.events, p), append(n.unsigned, p)
		}
	})
	return all
}

func (n *node) subscribe(filter string) *subscriber {
	return n.subscribeFrom(filter, protocol.Start{})
}

func (n *node) subscribeFrom(filter string, start protocol.Start) *subscriber {
	s := &subscriber{node: n, filter: predicate.MustParse(filter)}
	n.w.subs = append(n.w.subs, s)
	s.subscribe(start)
	return s
}

// tree returns the node's place in an attribute's tree.
func (n *node) tree(attribute string) (status tree.Status) {
	if n.Up() {
		for _, t := range n.peer.Status().Trees {
			if t.Name == attribute {
				return t
			}
		}
	}
	return status
}

func (n *node) neighbours(attribute, kind string) (nodes []*node) {
	for _, link := range n.tree(attribute).Neighbours {
		if link.Kind == kind {
			nodes = append(nodes, n.w.node(link.Peer))
		}
	}
	return nodes
}

func (s *subscriber) subscribe(start protocol.Start) {
	s.runs = append(s.runs, nil)
	s.node.Do(func() {
		var err error
		if s.inner, err = s.node.scout.Subscribe(s.filter, start, s); err != nil {
			s.node.w.t.Fatal(err)
		}
	})
}

func (s *subscriber) close() {
	s.closed = true
	s.node.Do(func() { s.inner.Cancel() })
}

func (s *subscriber) resume() {
	s.stalled = false
	s.node.Do(func() { s.inner.Resume() })
}

func (s *subscriber) Ready() {
	if s.readyStep == 0 {
		s.node.w.steps++
		s.readyStep, s.readyAt = s.node.w.steps, s.node.w.Now()
	}
}

func (s *subscriber) Full() bool              { return s.stalled }
func (s *subscriber) End(err error)           { s.err = err }
func (s *subscriber) Passed(c tracker.Cursor) { s.cursor = c }

func (s *subscriber) Gap(err error) {
	s.gaps, s.gapTimes = append(s.gaps, err), append(s.gapTimes, s.node.w.Now())
}

func blamesDisk(gap error) bool { return strings.Contains(gap.Error(), "damaged") }

// damageGaps returns the times of the gaps that blame a disk.
func (s *subscriber) damageGaps() (times []time.Time) {
	for i, gap := range s.gaps {
		if blamesDisk(gap) {
			times = append(times, s.gapTimes[i])
		}
	}
	return times
}

func (s *subscriber) Deliver(d protocol.Delivery) {
	s.cursor = d.Cursor
	s.runs[len(s.runs)-1] = append(s.runs[len(s.runs)-1], d)
}

func (s *subscriber) got() []protocol.Delivery { return slices.Concat(s.runs...) }

func (s *subscriber) tree() string { return tracker.PlaceOf(s.cursor).Attribute }

func (s *subscriber) String() string { return fmt.Sprintf("%s's %s", s.node.name, s.filter) }

// missing returns the events that the subscriber is owed and has not had.
func (s *subscriber) missing() (missing []*published) {
	if s.closed || s.readyStep == 0 || !s.node.Up() {
		return nil
	}
	had := map[cid.Cid]bool{}
	for _, d := range s.got() {
		had[s.node.w.firstID(d.Event)] = true
	}
	for _, p := range s.node.w.events {
		if p.done && p.err == nil && p.step > s.readyStep && s.filter.Matches(p.attributes) && !had[p.id] && !slices.Contains(s.excused, p) {
			missing = append(missing, p)
		}
	}
	return missing
}

func (w *world) node(id overlay.ID) *node {
	return w.byID[id]
}

// closest returns the live servers, closest to the attribute's key first.
func (w *world) closest(attribute string) (nodes []*node) {
	key, err := event.AttributeKey(attribute)
	if err != nil {
		w.t.Fatal(err)
	}
	for _, n := range w.ClosestLive(key, len(w.nodes)) {
		nodes = append(nodes, w.node(n.ID()))
	}
	return nodes
}

func (w *world) where(keep func(*node) bool) (nodes []*node) {
	for _, n := range w.nodes {
		if n.Up() && keep(n) {
			nodes = append(nodes, n)
		}
	}
	return nodes
}

// awaited reports whether the event's publisher is still there, and has no outcome.
func (w *world) awaited(p *published) bool {
	live := w.node(p.by.Self())
	return live.Up() && live.peer == p.by && !p.done
}

// faults describes each broken promise but that of no loss. Two events may come
// in the wrong order if cutOff says so of either.
func (w *world) faults(cutOff func(*subscriber, *published) bool) (faults []string) {
	if w.unreadable > 0 {
		faults = append(faults, fmt.Sprintf("unreadable: %d messages with batched events went to released peers", w.unreadable))
	}
	byID := map[cid.Cid]*published{}
	for _, p := range w.events {
		byID[p.id] = p
		if w.awaited(p) {
			faults = append(faults, fmt.Sprintf("stuck: %s's publication of %s", w.node(p.by.Self()).name, p.attributes))
		}
	}
	for _, s := range w.subs {
		if s.node.Up() && !s.closed && (s.readyStep == 0 || s.err != nil) {
			faults = append(faults, fmt.Sprintf("stuck: %s is not ready (%v)", s, s.err))
		}
		seen, last := map[cid.Cid]bool{}, map[event.Source]*event.Event{}
		for _, d := range s.got() {
			id, before := w.firstID(d.Event), last[d.Source()]
			switch {
			case seen[id]:
				faults = append(faults, fmt.Sprintf("duplicate: %s got %s twice", s, d.Attributes))
			case !s.filter.Matches(d.Attributes):
				faults = append(faults, fmt.Sprintf("unwanted: %s got %s", s, d.Attributes))
			case before != nil && d.Seq < before.Seq && !cutOff(s, byID[id]) && !cutOff(s, byID[w.firstID(before)]):
				faults = append(faults, fmt.Sprintf("misordered: %s got %s of %s late", s, d.Attributes, w.node(d.Author).name))
			}
			if seen[id] = true; before == nil || before.Seq < d.Seq {
				last[d.Source()] = d.Event
			}
		}
	}
	return faults
}

func (w *world) losses() (faults []string) {
	for _, s := range w.subs {
		if missing := s.missing(); len(missing) > 0 {
			p := missing[0]
			faults = append(faults, fmt.Sprintf("missing: %s lacks %d, first %s of %s at %s",
				s, len(missing), p.attributes, w.node(p.by.Self()).name, p.at.Format("04:05.000")))
		}
	}
	return faults
}

func (w *world) gaps() (faults []string) {
	for _, s := range w.subs {
		if len(s.gaps) > 0 {
			faults = append(faults, fmt.Sprintf("gap: %s: %v", s, s.gaps[0]))
		}
	}
	return faults
}

func never(*subscriber, *published) bool  { return false }
func always(*subscriber, *published) bool { return true }

// check lets the network settle, and holds it to every guarantee.
func (w *world) check() {
	w.t.Helper()
	w.RunFor(20 * time.Second)
	for _, fault := range slices.Concat(w.faults(never), w.losses(), w.gaps()) {
		w.t.Error(fault)
	}
}

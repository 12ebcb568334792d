package fastdelivery

import (
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/ipfs/go-cid"

	"github.com/smartpubsub/smartpubsub/internal/sim"
	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/predicate"
	"github.com/smartpubsub/smartpubsub/pulsarcast/protocol"
)

var parse = predicate.MustParse

// world is a simulated network of nodes with FastDelivery.
type world struct {
	*sim.Network
	t    testing.TB
	seed uint64
}

func newWorld(t testing.TB, config sim.Config) *world {
	w := &world{Network: sim.New(config), t: t, seed: config.Seed}
	w.LogDigest(t)
	return w
}

func (w *world) fatalf(format string, args ...any) {
	w.t.Helper()
	w.t.Fatalf("seed %d: %s", w.seed, fmt.Sprintf(format, args...))
}

func (w *world) must(err error) {
	w.t.Helper()
	if err != nil {
		w.fatalf("%v", err)
	}
}

func (w *world) await(what string, cond func() bool) {
	w.t.Helper()
	if !w.RunUntil(cond, time.Minute) {
		w.fatalf("waited a minute for %s", what)
	}
}

type node struct {
	*sim.Node
	*Service
	w      *world
	config Config
	// denial has a client pass for a node that can be dialled.
	denial bool
	// tamper sees each message that the node sends, and returns false to lose it.
	tamper func(to overlay.ID, m *wire.Message) bool
	// What the Env says of the node's load, and of all its links.
	lag       time.Duration
	congested bool
}

type tamperedEnv struct {
	overlay.Env
	node *node
}

func (e tamperedEnv) Send(to overlay.ID, m *wire.Message) {
	if e.node.tamper == nil || e.node.tamper(to, m) {
		e.Env.Send(to, m)
	}
}

func (e tamperedEnv) TimeOfDay() time.Time { return overlay.TimeOfDay(e.Env) }

func (e tamperedEnv) Lag() time.Duration { return e.node.lag }

func (e tamperedEnv) Congested(to overlay.ID) bool { return e.node.congested || e.Env.Congested(to) }

func (e tamperedEnv) Client() bool { return e.Env.Client() && !e.node.denial }

func (w *world) add(config Config) *node { return w.addNode(config, false) }

func (w *world) addNode(config Config, client bool) *node {
	n := &node{Node: w.Add(sim.NodeConfig{Region: config.Region, Client: client}), w: w, config: config}
	n.boot()
	return n
}

func (n *node) boot() {
	n.Start(func(env overlay.Env) overlay.Handler {
		peer := protocol.NewPeer(tamperedEnv{env, n}, protocol.Config{})
		n.Service = New(peer, n.config)
		return peer
	})
}

// quit leaves the network in good order.
func (n *node) quit() { n.Do(func() { n.peer.Leave(func() { n.w.After(0, n.Stop) }) }) }

// stall has the node answer pings and the publisher, but forward nothing.
func (n *node) stall() {
	n.tamper = func(_ overlay.ID, m *wire.Message) bool { return m.GetGroup().GetBatch() == nil }
}

// outlet is a group, and all that was published to it.
type outlet struct {
	*Group
	node      *node
	published []published
	accepted  int
}

type published struct {
	id         cid.Cid
	attributes predicate.Predicate
}

func (n *node) tryOpen(text string, private bool) (*outlet, error) {
	var (
		o        = &outlet{node: n}
		err      error
		answered bool
	)
	n.Do(func() {
		o.Group, err = n.Open(parse(text), private, func(e error) { answered, err = true, e })
	})
	n.w.await("the group to open", func() bool { return answered || err != nil })
	return o, err
}

func (n *node) open(text string, private bool) *outlet {
	n.w.t.Helper()
	o, err := n.tryOpen(text, private)
	n.w.must(err)
	return o
}

func (o *outlet) publish(attributes string, size int) {
	o.node.Do(func() {
		p := parse(attributes)
		id, err := o.Publish(p, make([]byte, size), func(error) { o.accepted++ })
		o.node.w.must(err)
		o.published = append(o.published, published{id, p})
	})
}

// reader is an application. It is Full once it has room events.
type reader struct {
	node         *node
	outlet       *outlet
	filter       predicate.Predicate
	subscription protocol.Subscription

	ready   bool
	owed    int // the first event of the outlet that it is owed
	got     []cid.Cid
	gapsAt  []int
	maxHops int
	room    int
	end     error
}

const unlimited = 1 << 30

func (r *reader) Ready() {
	if r.ready = true; r.outlet != nil {
		r.owed = len(r.outlet.published)
	}
}

func (r *reader) Full() bool { return len(r.got) >= r.room }

func (r *reader) Deliver(d protocol.Delivery) {
	if !r.ready || r.end != nil || r.Full() {
		r.node.w.t.Errorf("seed %d: a delivery with ready %v, end %v, full %v", r.node.w.seed, r.ready, r.end, r.Full())
	}
	r.got, r.maxHops = append(r.got, d.ID), max(r.maxHops, d.Hops)
}

func (r *reader) Gap(err error) {
	if !errors.Is(err, protocol.ErrGap) {
		r.node.w.t.Errorf("a gap that is no ErrGap: %v", err)
	}
	r.gapsAt = append(r.gapsAt, len(r.got))
}

func (r *reader) End(err error) { r.end = err }

func (r *reader) answered() bool { return r.ready || r.end != nil }

func (r *reader) resume() {
	r.room = unlimited
	r.node.Do(r.subscription.Resume)
}

func (r *reader) cancel() { r.node.Do(r.subscription.Cancel) }

func (r *reader) state() *subscription { return r.subscription.(*subscription) }

// join doesn't wait for the answer.
func (n *node) join(o *outlet, filter string) *reader {
	r := &reader{node: n, outlet: o, filter: parse(filter), room: unlimited}
	n.Do(func() {
		var err error
		r.subscription, err = n.Join(o.Name(), r.filter, r)
		n.w.must(err)
	})
	return r
}

// crowd has new nodes join, and lets the group settle.
func (w *world) crowd(o *outlet, count int, config Config, filter string) []*reader {
	readers := make([]*reader, count)
	for i := range readers {
		readers[i] = w.add(config).join(o, filter)
	}
	w.RunFor(2 * time.Second)
	return readers
}

// fault compares what the reader got with what it is owed. With whole set it must
// have everything; events may be missing only where it was told of a gap.
func (r *reader) fault(whole bool) error {
	next := 0
	excused := func() bool { return slices.Contains(r.gapsAt, next) }
	for i, e := range r.outlet.published {
		switch {
		case !r.filter.Matches(e.attributes):
		case next < len(r.got) && r.got[next] == e.id:
			next++
		case i < r.owed && next == 0, excused(), next == len(r.got) && !whole:
		default:
			return fmt.Errorf("event %d is missing or out of order, after %d of %d received", i, next, len(r.got))
		}
	}
	if next < len(r.got) {
		return fmt.Errorf("delivery %d is a duplicate, unwanted or out of order", next)
	}
	if r.maxHops > 2 {
		return fmt.Errorf("an event took %d hops", r.maxHops)
	}
	return nil
}

// exact checks that each reader has just what it is owed, and saw no gap.
func (w *world) exact(readers ...*reader) {
	w.t.Helper()
	for i, r := range readers {
		if err := r.fault(true); err != nil || !r.ready || len(r.gapsAt) > 0 {
			w.fatalf("reader %d: ready %v, gaps %v, end %v, fault %v", i, r.ready, r.gapsAt, r.end, err)
		}
	}
}

// helpersOf returns the readers that are helpers, and the rest.
func helpersOf(readers []*reader) (helpers, others []*reader) {
	for _, r := range readers {
		if r.state().helperTerm() != nil {
			helpers = append(helpers, r)
		} else {
			others = append(others, r)
		}
	}
	return helpers, others
}

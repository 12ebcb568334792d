package pulsarcast

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/ipfs/go-cid"

	"github.com/smartpubsub/smartpubsub/internal/sim"
	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/predicate"
	"github.com/smartpubsub/smartpubsub/pulsarcast/event"
	"github.com/smartpubsub/smartpubsub/pulsarcast/protocol"
	"github.com/smartpubsub/smartpubsub/tracker"
)

// longEnough is simulated time in which anything that will happen has.
const longEnough = 10 * time.Minute

// topicNet is a simulated network of nodes that run Topics.
type topicNet struct {
	*sim.Network
	t        *testing.T
	seed     uint64
	config   Settings
	validate func(*event.Event) error
	nodes    []*topicNode
}

type topicNode struct {
	*sim.Node
	net    *topicNet
	peer   *protocol.Peer
	topics *Topics
	// deaf, if set, says which arriving messages vanish without a trace.
	deaf func(*wire.Message) bool
	// putsFail makes every write to the DHT fail.
	putsFail bool
	// misses is how many more reads of the DHT find nothing.
	misses int
	lag    time.Duration
	// overfilled counts the events that were sent on a congested link.
	overfilled int
}

func newTopicNet(t *testing.T, nodes int, network sim.Config, config Settings) *topicNet {
	n := &topicNet{Network: sim.New(network), t: t, seed: network.Seed, config: config}
	n.LogDigest(t)
	for range nodes {
		n.add(sim.NodeConfig{})
	}
	return n
}

func (n *topicNet) add(config sim.NodeConfig) *topicNode {
	node := &topicNode{Node: n.Add(config), net: n}
	n.nodes = append(n.nodes, node)
	node.start()
	return node
}

func (n *topicNet) join(config sim.NodeConfig) *topicNode {
	n.t.Helper()
	node := n.add(config)
	n.await("a node to join", node.Joined)
	return node
}

func (n *topicNet) await(what string, cond func() bool) {
	n.t.Helper()
	if !n.RunUntil(cond, longEnough) {
		n.t.Fatalf("seed %d: waited in vain for %s", n.seed, what)
	}
}

func (n *topicNet) find(match func(*topicNode) bool) *topicNode {
	if i := slices.IndexFunc(n.nodes, func(node *topicNode) bool { return node.Up() && match(node) }); i >= 0 {
		return n.nodes[i]
	}
	return nil
}

type faultyEnv struct {
	overlay.Env
	node *topicNode
}

func (e faultyEnv) PutBlock(id cid.Cid, block []byte, done func(error)) {
	if e.node.putsFail {
		e.After(time.Second, func() { done(fmt.Errorf("no room for %s", id)) })
	} else {
		e.Env.PutBlock(id, block, done)
	}
}

func (e faultyEnv) GetBlock(id cid.Cid, done func([]byte, error)) {
	if e.node.misses > 0 {
		e.node.misses--
		e.After(0, func() { done(nil, overlay.ErrNotFound) })
	} else {
		e.Env.GetBlock(id, done)
	}
}

func (e faultyEnv) TimeOfDay() time.Time { return overlay.TimeOfDay(e.Env) }

func (e faultyEnv) Lag() time.Duration { return e.node.lag }

func (e faultyEnv) Send(to overlay.ID, m *wire.Message) {
	if e.Congested(to) {
		e.node.overfilled += len(m.Events)
	}
	e.Env.Send(to, m)
}

type faultyHandler struct {
	*protocol.Peer
	node *topicNode
}

func (h faultyHandler) Prepare(from overlay.ID, msgs []*wire.Message) func() {
	if h.node.deaf != nil {
		msgs = slices.DeleteFunc(slices.Clone(msgs), h.node.deaf)
	}
	return h.Peer.Prepare(from, msgs)
}

func (n *topicNode) start() {
	validate := func(e *event.Event) error {
		if n.net.validate == nil {
			return nil
		}
		return n.net.validate(e)
	}
	n.Start(func(env overlay.Env) overlay.Handler {
		n.peer = protocol.NewPeer(faultyEnv{env, n}, protocol.Config{Bootstrapped: n != n.net.nodes[0] || n.peer != nil, Validate: validate})
		n.topics = must(New(n.peer, n.net.config))
		return faultyHandler{n.peer, n}
	})
}

func (n *topicNode) state(d *event.Descriptor) *topic { return n.topics.topics.Get(d.TreeName()) }

// outcome runs a call on the node, and waits for its result.
func outcome[T any](n *topicNode, call func(done func(T, error)) error) (value T, err error) {
	n.net.t.Helper()
	ended := false
	n.Do(func() {
		err = call(func(v T, e error) { value, err, ended = v, e, true })
		ended = ended || err != nil
	})
	n.net.await("a call to return", func() bool { return ended })
	return value, err
}

func (n *topicNode) create(spec event.TopicSpec) *event.Descriptor {
	n.net.t.Helper()
	d, err := outcome(n, func(done func(*event.Descriptor, error)) error { return n.topics.Create(spec, done) })
	if err != nil {
		n.net.t.Fatalf("seed %d: %v", n.net.seed, err)
	}
	return d
}

func (n *topicNode) open(id cid.Cid) (*event.Descriptor, error) {
	return outcome(n, func(done func(*event.Descriptor, error)) error {
		n.topics.Open(id, done)
		return nil
	})
}

func (n *topicNode) update(base *event.Descriptor, change func(*event.TopicSpec)) (*event.Descriptor, error) {
	spec := base.Spec()
	change(&spec)
	return outcome(n, func(done func(*event.Descriptor, error)) error { return n.topics.Update(base, spec, done) })
}

func (n *topicNode) tryPublish(d *event.Descriptor, payload string, parents ...cid.Cid) (cid.Cid, error) {
	n.net.t.Helper()
	return outcome(n, func(done func(cid.Cid, error)) error {
		return n.topics.Publish(d, Draft{Payload: []byte(payload), Parents: parents}, done)
	})
}

func (n *topicNode) publish(d *event.Descriptor, payload string, parents ...cid.Cid) cid.Cid {
	n.net.t.Helper()
	id, err := n.tryPublish(d, payload, parents...)
	if err != nil {
		n.net.t.Fatalf("seed %d: publishing %.20q: %v", n.net.seed, payload, err)
	}
	return id
}

// publishAll publishes without waiting. It returns the errors by payload, nil
// for an event that was acknowledged, as they come in.
func (n *topicNode) publishAll(d *event.Descriptor, payloads ...string) map[string]error {
	results := map[string]error{}
	n.Do(func() {
		for _, payload := range payloads {
			if err := n.topics.Publish(d, Draft{Payload: []byte(payload)}, func(_ cid.Cid, err error) { results[payload] = err }); err != nil {
				results[payload] = err
			}
		}
	})
	return results
}

func (n *topicNode) history(id cid.Cid, walk Walk) (History, error) {
	return outcome(n, func(done func(History, error)) error {
		_, err := n.topics.History(id, walk, done)
		return err
	})
}

// topicInbox is a Sink that keeps what it is given.
type topicInbox struct {
	protocol.Subscription
	ready, full bool
	events      []*event.Event
	gaps        []error
	ended       error
	cursor      tracker.Cursor
}

func (b *topicInbox) Ready()     { b.ready = true }
func (b *topicInbox) Full() bool { return b.full }
func (b *topicInbox) Deliver(d protocol.Delivery) {
	b.events, b.cursor = append(b.events, d.Event), d.Cursor
}
func (b *topicInbox) Passed(c tracker.Cursor) { b.cursor = c }
func (b *topicInbox) Gap(err error)           { b.gaps = append(b.gaps, err) }
func (b *topicInbox) End(err error)           { b.ended = err }

func (n *topicNode) startSubscription(id cid.Cid) *topicInbox {
	b := &topicInbox{}
	n.Do(func() { b.Subscription = n.topics.Subscribe(id, predicate.Predicate{}, b) })
	return b
}

// resume goes on with an inbox from the text of its cursor.
func (n *topicNode) resume(id cid.Cid, b *topicInbox) {
	var cursor tracker.Cursor
	if err := cursor.UnmarshalText([]byte(b.cursor.String())); err != nil {
		n.net.t.Fatal(err)
	}
	b.ended = nil
	n.Do(func() { b.Subscription = n.topics.SubscribeAfter(id, predicate.Filter{}, cursor, b) })
}

func (n *topicNode) subscribe(id cid.Cid) *topicInbox {
	n.net.t.Helper()
	b := n.startSubscription(id)
	if n.net.await("a subscription", func() bool { return b.ready || b.ended != nil }); b.ended != nil {
		n.net.t.Fatalf("seed %d: %v", n.net.seed, b.ended)
	}
	return b
}

func payloadsOf(events []*event.Event) []string {
	var payloads []string
	for _, e := range events {
		payloads = append(payloads, string(e.Payload))
	}
	return payloads
}

// expect waits until the inbox has exactly these payloads, in order, and no gap.
func (n *topicNet) expect(b *topicInbox, want ...string) {
	n.t.Helper()
	n.RunUntil(func() bool { return len(b.events) >= len(want) }, longEnough)
	n.RunFor(time.Second)
	if got := payloadsOf(b.events); !slices.Equal(got, want) || len(b.gaps) > 0 {
		n.t.Fatalf("seed %d: got %d events %.12q and gaps %v, want %d: %.12q", n.seed, len(got), got[:min(len(got), 30)], b.gaps, len(want), want[:min(len(want), 30)])
	}
}

func numbered(prefix string, count int) []string {
	payloads := make([]string, count)
	for i := range payloads {
		payloads[i] = fmt.Sprint(prefix, i)
	}
	return payloads
}

func only(nodes ...*topicNode) event.PeerList {
	l := event.PeerList{Enabled: true}
	for _, n := range nodes {
		l.Peers = append(l.Peers, n.ID())
	}
	return l
}

func orderedBy(publishers ...*topicNode) event.TopicSpec {
	return event.TopicSpec{Name: "ordered", AllowedPublishers: only(publishers...), RequestToPublish: event.PeerList{Enabled: true}}
}

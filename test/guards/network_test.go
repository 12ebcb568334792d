package guards

import (
	"bytes"
	"cmp"
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/ipfs/go-cid"
	"google.golang.org/protobuf/proto"

	"github.com/smartpubsub/smartpubsub/fastdelivery"
	"github.com/smartpubsub/smartpubsub/internal/sim"
	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/predicate"
	"github.com/smartpubsub/smartpubsub/pulsarcast"
	"github.com/smartpubsub/smartpubsub/pulsarcast/event"
	"github.com/smartpubsub/smartpubsub/pulsarcast/protocol"
	"github.com/smartpubsub/smartpubsub/scoutsubs"
)

const (
	// backups is f, for topics and for delivery by content.
	backups = 2
	// longEnough is simulated time in which anything that will happen has.
	longEnough = 5 * time.Minute
)

// network is a simulated network with a fixed seed, whose nodes all have disks.
type network struct {
	*sim.Network
	t     *testing.T
	nodes []*node
}

type node struct {
	*sim.Node
	net    *network
	peer   *protocol.Peer
	scout  *scoutsubs.Protocol
	topics *pulsarcast.Topics
	groups *fastdelivery.Service

	// rewrite, if set, may change each message that the node sends.
	rewrite func(to overlay.ID, m *wire.Message)
	// sent holds every message that the node has sent.
	sent []*wire.Message
	// swap names blocks that the DHT gives in place of others.
	swap map[cid.Cid]cid.Cid
	// syncTime is added to the time that each sync takes.
	syncTime time.Duration
	// written holds every value put on the disk. The first synced of them are safe.
	written [][]byte
	synced  int
}

func newNetwork(t *testing.T, nodes int) *network {
	n := &network{Network: sim.New(sim.Config{Seed: 1}), t: t}
	for range nodes {
		added := &node{Node: n.Add(sim.NodeConfig{Durable: true}), net: n}
		n.nodes = append(n.nodes, added)
		added.Start(added.boot)
	}
	return n
}

func (n *node) boot(env overlay.Env) overlay.Handler {
	n.peer = protocol.NewPeer(nodeEnv{env, n}, protocol.Config{Validate: rejectSpam})
	n.scout = must(scoutsubs.New(n.peer, scoutsubs.Config{Replicas: backups}))
	n.topics = must(pulsarcast.New(n.peer, pulsarcast.Settings{Replicas: backups}))
	n.groups = fastdelivery.New(n.peer, fastdelivery.Config{})
	return n.peer
}

// rejectSpam is every node's validator.
func rejectSpam(e *event.Event) error {
	if string(e.Payload) == "spam" {
		return errors.New("no spam")
	}
	return nil
}

// nodeEnv applies a node's faults to the simulator's Env.
type nodeEnv struct {
	overlay.Env
	node *node
}

func (e nodeEnv) Send(to overlay.ID, m *wire.Message) {
	if e.node.rewrite != nil {
		m = proto.CloneOf(m)
		e.node.rewrite(to, m)
	}
	e.node.sent = append(e.node.sent, m)
	e.Env.Send(to, m)
}

func (e nodeEnv) GetBlock(id cid.Cid, done func([]byte, error)) {
	e.Env.GetBlock(cmp.Or(e.node.swap[id], id), done)
}

func (e nodeEnv) Put(key string, value []byte) {
	e.node.written = append(e.node.written, slices.Clone(value))
	e.Env.Put(key, value)
}

func (e nodeEnv) Sync(done func()) {
	count := len(e.node.written)
	e.Env.Sync(func() {
		e.After(e.node.syncTime, func() {
			e.node.synced = count
			done()
		})
	})
}

// hasSynced reports whether a crash now would leave the payload on the disk.
func (n *node) hasSynced(payload string) bool {
	return slices.ContainsFunc(n.written[:n.synced], func(value []byte) bool { return bytes.Contains(value, []byte(payload)) })
}

// inject sends a message that the node's protocols would not, and lets it arrive.
func (n *node) inject(to *node, m *wire.Message, events ...*event.Event) {
	m = proto.CloneOf(m)
	m.Events, m.Hops = nil, make([]uint32, len(events))
	for _, e := range events {
		m.Events = append(m.Events, e.Block)
	}
	n.Do(func() { n.peer.Send(to.ID(), m) })
	n.net.RunFor(500 * time.Millisecond)
}

// lastSent returns the last message of a kind that the node has sent.
func (n *node) lastSent(wanted func(*wire.Message) bool) *wire.Message {
	n.net.t.Helper()
	for _, m := range slices.Backward(n.sent) {
		if wanted(m) {
			return m
		}
	}
	n.net.t.Fatal("the node has sent no such message")
	return nil
}

// sign signs an event, and sends it nowhere.
func (n *node) sign(attributes, payload string, scope cid.Cid) *event.Event {
	return must(n.peer.NewEvent(event.Content{Attributes: predicate.MustParse(attributes), Payload: []byte(payload), Scope: scope}))
}

// elsewhere is the scope of a group or an authored topic that the test doesn't run.
var elsewhere = event.BlockID([]byte("elsewhere"))

func (n *network) await(what string, cond func() bool) {
	n.t.Helper()
	if !n.RunUntil(cond, longEnough) {
		n.t.Fatalf("gave up waiting for %s", what)
	}
}

// closest returns the live nodes, closest to the key first.
func (n *network) closest(key overlay.Key) (nodes []*node) {
	for _, near := range n.ClosestLive(key, len(n.nodes)) {
		nodes = append(nodes, n.nodes[slices.IndexFunc(n.nodes, func(other *node) bool { return other.Node == near })])
	}
	return nodes
}

// around returns the attribute's rendezvous, then its backups, then the rest.
func (n *network) around(attribute string) []*node {
	return n.closest(must(event.AttributeKey(attribute)))
}

// call runs an asynchronous call on the node, and waits for its result.
func call[T any](n *node, start func(done func(T, error)) error) (value T, err error) {
	n.net.t.Helper()
	ended := false
	n.Do(func() {
		err = start(func(v T, e error) { value, err, ended = v, e, true })
		ended = ended || err != nil
	})
	n.net.await("a call to return", func() bool { return ended })
	return value, err
}

// must is for the steps that set a test up.
func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func (n *node) publish(attributes, payload string) (cid.Cid, error) {
	n.net.t.Helper()
	return call(n, func(done func(cid.Cid, error)) (err error) {
		var id cid.Cid
		id, err = n.scout.Publish(predicate.MustParse(attributes), []byte(payload), func(err error) { done(id, err) })
		return err
	})
}

func (n *node) subscribe(filter string, start protocol.Start) *inbox {
	n.net.t.Helper()
	b := &inbox{net: n.net}
	n.Do(func() { must(n.scout.Subscribe(predicate.MustParse(filter), start, b)) })
	return b.awaitReady()
}

func (n *node) createTopic(spec event.TopicSpec) *event.Descriptor {
	n.net.t.Helper()
	return must(call(n, func(done func(*event.Descriptor, error)) error { return n.topics.Create(spec, done) }))
}

func (n *node) publishOn(d *event.Descriptor, payload string) (cid.Cid, error) {
	n.net.t.Helper()
	return call(n, func(done func(cid.Cid, error)) error {
		return n.topics.Publish(d, pulsarcast.Draft{Payload: []byte(payload)}, done)
	})
}

func (n *node) subscribeTo(d *event.Descriptor) *inbox {
	n.net.t.Helper()
	b := &inbox{net: n.net}
	n.Do(func() { n.topics.Subscribe(d.ID, predicate.Predicate{}, b) })
	return b.awaitReady()
}

// inbox is a Sink that keeps what it is given.
type inbox struct {
	net      *network
	ready    bool
	payloads []string
	gaps     []error
	ended    error
}

func (b *inbox) Ready()                      { b.ready = true }
func (b *inbox) Full() bool                  { return false }
func (b *inbox) Deliver(d protocol.Delivery) { b.payloads = append(b.payloads, string(d.Payload)) }
func (b *inbox) Gap(err error)               { b.gaps = append(b.gaps, err) }
func (b *inbox) End(err error)               { b.ended = err }

func (b *inbox) awaitReady() *inbox {
	b.net.t.Helper()
	if b.net.await("a subscription", func() bool { return b.ready || b.ended != nil }); b.ended != nil {
		b.net.t.Fatal(b.ended)
	}
	return b
}

// expect lets the network settle, and wants these payloads in order, and no gap.
func (b *inbox) expect(want ...string) {
	b.net.t.Helper()
	b.net.RunUntil(func() bool { return len(b.payloads) >= len(want) }, longEnough)
	if b.net.RunFor(5 * time.Second); !slices.Equal(b.payloads, want) || len(b.gaps) > 0 {
		b.net.t.Fatalf("got %.20q and the gaps %v, want %.20q", b.payloads, b.gaps, want)
	}
}

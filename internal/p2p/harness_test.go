package p2p

import (
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/p2p/security/noise"
	"github.com/libp2p/go-libp2p/p2p/transport/tcp"
	"go.uber.org/goleak"

	"github.com/smartpubsub/smartpubsub/internal/contract"
	"github.com/smartpubsub/smartpubsub/internal/wire"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// hangTimeout is long, because it only turns a hang into a failure.
const hangTimeout = 60 * time.Second

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func await[T any](t testing.TB, what string, c <-chan T) T {
	t.Helper()
	select {
	case v := <-c:
		return v
	case <-time.After(hangTimeout):
		t.Fatalf("still waiting for %s", what)
		panic("unreachable")
	}
}

func eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	tick := time.NewTicker(2 * time.Millisecond)
	defer tick.Stop()
	for end := time.Now().Add(hangTimeout); !holds(); <-tick.C {
		if time.Now().After(end) {
			t.Fatalf("still waiting until %s", what)
		}
	}
}

const loopback = "/ip4/127.0.0.1/tcp/0"

func newHost(t testing.TB, options ...libp2p.Option) host.Host {
	t.Helper()
	return hostAt(t, loopback, options...)
}

func hostAt(t testing.TB, addr string, options ...libp2p.Option) host.Host {
	t.Helper()
	h := must(libp2p.New(append(options,
		libp2p.ListenAddrStrings(addr), libp2p.DisableMetrics(),
		libp2p.Transport(tcp.NewTCPTransport, tcp.DisableReuseport()), libp2p.Security(noise.ID, noise.New))...))
	t.Cleanup(func() { _ = h.Close() })
	return h
}

// node is an Env with a Handler that records what it is told.
type node struct {
	*Env
	t testing.TB

	mu       sync.Mutex
	got      map[peer.ID][]uint32 // the numbers of the messages from each peer
	broken   map[peer.ID]int
	onBroken func(peer.ID) // called on the loop
	prepare  func(peer.ID) // called in Prepare
}

// start calls each of the tweaks before it starts the node.
func start(t testing.TB, h host.Host, config Config, tweaks ...func(*node)) *node {
	t.Helper()
	n := &node{Env: must(New(h, config)), t: t, got: map[peer.ID][]uint32{}, broken: map[peer.ID]int{}}
	t.Cleanup(func() { _ = n.Close() })
	for _, tweak := range tweaks {
		tweak(n)
	}
	n.Start(func(contract.Env) contract.Handler { return n })
	return n
}

func via(hosts ...host.Host) (config Config) {
	for _, h := range hosts {
		config.Bootstrap = append(config.Bootstrap, *host.InfoFromHost(h))
	}
	return config
}

func (n *node) joined() *node {
	n.t.Helper()
	await(n.t, "the node to join", n.Joined())
	return n
}

// cluster joins nodes one after another, through the first.
func cluster(t testing.TB, size int, config Config, tweaks ...func(*node)) []*node {
	t.Helper()
	nodes := []*node{start(t, newHost(t), config, tweaks...)}
	config.Bootstrap = via(nodes[0].host).Bootstrap
	for len(nodes) < size {
		nodes = append(nodes, start(t, newHost(t), config, tweaks...).joined())
	}
	return nodes
}

func pair(t testing.TB, tweaks ...func(*node)) (a, b *node) {
	t.Helper()
	nodes := cluster(t, 2, Config{}, tweaks...)
	return nodes[0], nodes[1]
}

func (n *node) Prepare(from peer.ID, msgs []*wire.Message) func() {
	if n.prepare != nil {
		n.prepare(from)
	}
	return func() {
		n.mu.Lock()
		defer n.mu.Unlock()
		for _, m := range msgs {
			n.got[from] = append(n.got[from], m.Hops...)
		}
	}
}

func (n *node) Broken(p peer.ID) {
	n.mu.Lock()
	n.broken[p]++
	n.mu.Unlock()
	if n.onBroken != nil {
		n.onBroken(p)
	}
}

func (*node) Flush() {}

// on runs f on the loop, and waits for it.
func (n *node) on(f func()) {
	n.t.Helper()
	done := make(chan struct{})
	if !n.Do(func() { f(); close(done) }) {
		n.t.Fatal("the node has stopped")
	}
	await(n.t, "the loop", done)
}

func numbered(i uint32, size int) *wire.Message {
	return &wire.Message{Hops: []uint32{i}, Events: [][]byte{make([]byte, size)}}
}

func (n *node) send(to *node, i uint32) {
	n.t.Helper()
	n.on(func() { n.Send(to.Self(), numbered(i, 10)) })
}

// deliver sends a message and waits until it has arrived.
func (n *node) deliver(to *node, i uint32) {
	n.t.Helper()
	n.send(to, i)
	to.awaitMessage(n.Self(), i)
}

func (n *node) from(p peer.ID) []uint32 {
	n.mu.Lock()
	defer n.mu.Unlock()
	return slices.Clone(n.got[p])
}

func (n *node) awaitMessage(from peer.ID, i uint32) {
	n.t.Helper()
	eventually(n.t, "a message arrives", func() bool { return slices.Contains(n.from(from), i) })
}

func (n *node) breaks(p peer.ID) int {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.broken[p]
}

func (n *node) awaitBreaks(p peer.ID, count int) {
	n.t.Helper()
	eventually(n.t, "Broken is called", func() bool { return n.breaks(p) >= count })
}

func (n *node) wantBreaks(p peer.ID, count int) {
	n.t.Helper()
	n.on(func() {})
	if got := n.breaks(p); got != count {
		n.t.Fatalf("Broken was called %d times, want %d", got, count)
	}
}

func (n *node) knows(p peer.ID) bool { return n.table.has(p) }

func (n *node) lookup(key contract.Key) []peer.ID {
	n.t.Helper()
	found := make(chan []peer.ID, 1)
	n.on(func() { n.Lookup(key, func(peers []peer.ID) { found <- peers }) })
	return await(n.t, "a lookup", found)
}

package sim

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/smartpubsub/smartpubsub/internal/contract"
	"github.com/smartpubsub/smartpubsub/internal/wire"
)

// fake is a Handler that notes what happens to one incarnation.
type fake struct {
	*Node
	env     contract.Env
	got     []arrival
	broken  []arrival
	flushes int
	react   func(from contract.ID, m *wire.Message)
}

type arrival struct {
	peer   contract.ID
	at     time.Time
	number int
}

func (f *fake) Prepare(from contract.ID, msgs []*wire.Message) func() {
	return func() {
		for _, m := range msgs {
			f.got = append(f.got, arrival{from, f.env.Now(), int(m.Hops[0])})
			if f.react != nil {
				f.react(from, m)
			}
		}
	}
}

func (f *fake) Broken(peer contract.ID) {
	f.broken = append(f.broken, arrival{peer: peer, at: f.env.Now()})
}

func (f *fake) Flush() { f.flushes++ }

func start(n *Node) *fake {
	f := &fake{Node: n}
	n.Start(func(env contract.Env) contract.Handler {
		f.env = env
		return f
	})
	return f
}

func cluster(config Config, size int) (*Network, []*fake) {
	net := New(config)
	nodes := make([]*fake, size)
	for i := range nodes {
		nodes[i] = start(net.Add(NodeConfig{}))
	}
	return net, nodes
}

// pair returns two nodes that have exchanged a message, and forgotten it.
func pair(config Config) (net *Network, a, b *fake) {
	net, nodes := cluster(config, 2)
	a, b = nodes[0], nodes[1]
	a.send(b, 0)
	b.send(a, 0)
	net.RunFor(time.Second)
	a.got, b.got = nil, nil
	return net, a, b
}

func message(number, size int) *wire.Message {
	return &wire.Message{Hops: []uint32{uint32(number)}, Events: [][]byte{make([]byte, size)}}
}

func (f *fake) send(to *fake, numbers ...int) {
	f.Do(func() {
		for _, n := range numbers {
			f.env.Send(to.ID(), message(n, 0))
		}
	})
}

func (f *fake) numbers() []int {
	var numbers []int
	for _, a := range f.got {
		numbers = append(numbers, a.number)
	}
	return numbers
}

func (f *fake) wantNumbers(t *testing.T, want ...int) {
	t.Helper()
	if got := f.numbers(); !slices.Equal(got, want) {
		t.Fatalf("seed %d: received %v, want %v", f.net.config.Seed, got, want)
	}
}

// wantBroken checks for exactly one Broken, at about the time.
func (f *fake) wantBroken(t *testing.T, peer *fake, at time.Time) {
	t.Helper()
	if len(f.broken) != 1 || f.broken[0].peer != peer.ID() {
		t.Fatalf("got Broken %v, want one for %s", f.broken, peer.ID())
	}
	wantAbout(t, "Broken", f.broken[0].at, at)
	f.broken = nil
}

// wantAbout allows for the time that small messages take on the uplink.
func wantAbout(t *testing.T, what string, got, want time.Time) {
	t.Helper()
	if off := got.Sub(want); off.Abs() > 100*time.Microsecond {
		t.Fatalf("%s came at %v, which is off by %v", what, got, off)
	}
}

func (f *fake) hasInTable(other *fake) bool {
	return slices.Contains(f.env.Closest(contract.Key(other.ID()), 1), other.ID())
}

func (f *fake) lookup(t *testing.T, key contract.Key) (ids []contract.ID, took time.Duration) {
	t.Helper()
	began, done := f.net.Now(), false
	f.Do(func() { f.env.Lookup(key, func(found []contract.ID) { ids, done = found, true }) })
	if done || !f.net.RunUntil(func() bool { return done }, contract.LookupTimeout) {
		t.Fatalf("seed %d: the lookup ended inside the call, or not in time", f.net.config.Seed)
	}
	return ids, f.net.Now().Sub(began)
}

func key(i int) contract.Key { return contract.Key(fmt.Sprint("key ", i)) }

func idsOf(nodes []*Node) []contract.ID {
	var ids []contract.ID
	for _, n := range nodes {
		ids = append(ids, n.ID())
	}
	return ids
}

func upTo(n int) []int {
	numbers := make([]int, n)
	for i := range numbers {
		numbers[i] = i
	}
	return numbers
}

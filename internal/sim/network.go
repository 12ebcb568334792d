package sim

import (
	"hash/crc32"
	"math"
	"math/rand/v2"
	"time"

	"github.com/smartpubsub/smartpubsub/internal/contract"
)

// Config describes a network. The zero value is a usable one.
type Config struct {
	// Seed decides keys, routing tables and every other matter of chance.
	Seed uint64
	// Bucket is Kademlia's k. The default is 20.
	Bucket int
	// Regions gives the latencies. Without it, a link takes 20 ms one way, give
	// or take a tenth that is fixed for each pair.
	Regions *Regions
	// Delay and Jitter are added to every link, as by SetDelay.
	Delay, Jitter time.Duration
	// StreamHandshakes has the first message on a stream wait a round trip for the
	// receiver to accept it, as on a real host.
	StreamHandshakes bool
	// Bandwidth is each node's uplink in bytes a second. The default is 1 Gbit/s.
	Bandwidth int64
	// BlockRetention is how long the DHT keeps a block. The default is 48 hours.
	BlockRetention time.Duration
}

// Network is a set of nodes and the clock that they share.
type Network struct {
	config Config
	epoch  time.Time
	now    time.Duration // since epoch
	ran    bool
	events queue
	turns  []*env // those owed a Flush at this instant
	rand   *rand.Rand

	nodes    []*Node
	byID     map[contract.ID]*Node
	servers  table // all that are not clients, up or not
	founders table // servers started before time first ran

	delay delay
	sides int // how many sides the partitions have made
	heals int

	bytesSent int64
	digest    uint64
	scratch   []byte
	spare     []*segment
}

// New returns a network without nodes.
func New(config Config) *Network {
	if config.Bucket <= 0 {
		config.Bucket = 20
	}
	if config.Bandwidth <= 0 {
		config.Bandwidth = 1e9 / 8
	}
	if config.BlockRetention <= 0 {
		config.BlockRetention = 48 * time.Hour
	}
	if config.Regions != nil && len(config.Regions.names) == 0 {
		config.Regions = nil
	}
	n := &Network{
		config: config,
		epoch:  time.Date(2026, time.January, 1, 0, 0, 0, 0, time.UTC),
		byID:   map[contract.ID]*Node{},
	}
	n.rand = n.stream(forNetwork, 0, 0)
	n.SetDelay(config.Delay, config.Jitter)
	return n
}

// Now returns the virtual time.
func (n *Network) Now() time.Time { return n.epoch.Add(n.now) }

// After calls f after d, on no node's loop, unless cancel is called first.
func (n *Network) After(d time.Duration, f func()) (cancel func()) {
	t := &timer{f: f}
	n.events.push(n.in(d), t)
	return t.cancel
}

// in returns the instant d from now: never in the past, and without overflow.
func (n *Network) in(d time.Duration) time.Duration {
	return n.now + min(max(d, 0), math.MaxInt64-n.now)
}

// RunFor lets d pass. Like RunUntil, it is not for use inside a callback.
func (n *Network) RunFor(d time.Duration) { n.RunUntil(func() bool { return false }, d) }

// RunUntil lets time pass until cond holds, but for no longer than limit, and
// reports whether it does. It asks after every instant, so cond should be cheap.
func (n *Network) RunUntil(cond func() bool, limit time.Duration) bool {
	n.ran = true
	end := n.in(limit)
	for !cond() {
		if !n.events.due(end) {
			n.now = end
			return cond()
		}
		n.step()
	}
	return true
}

// step fires the events of the next instant, and ends the turns they began.
func (n *Network) step() {
	for more := true; more; more = n.events.due(n.now) {
		next := n.events.pop()
		n.now = next.at
		next.event.fire()
	}
	for _, e := range n.turns {
		e.inTurn = false
		e.flush()
	}
	n.turns = n.turns[:0]
}

// BytesSent counts what all nodes have sent to others: messages with their
// length prefixes, and the DHT's traffic as the package comment models it.
func (n *Network) BytesSent() int64 { return n.bytesSent }

// Digest sums up every delivery and every write to a disk so far: when, from
// whom, to whom and what. Two runs with one digest did the same, byte for byte.
func (n *Network) Digest() uint64 { return n.digest }

func (n *Network) record(from, to *Node, data []byte) {
	d := mix(n.digest ^ uint64(n.now))
	d = mix(d ^ uint64(from.index)<<32 ^ uint64(to.index))
	n.digest = mix(d ^ uint64(crc32.ChecksumIEEE(data)))
}

// Node returns the node with the ID, or nil.
func (n *Network) Node(id contract.ID) *Node { return n.byID[id] }

// ClosestLive returns up to count running servers, closest to the key first,
// whatever any routing table holds and whatever is partitioned.
func (n *Network) ClosestLive(key contract.Key, count int) []*Node {
	var found []*Node
	for e := range n.servers.byDistance(placeOf(key)) {
		if len(found) >= count {
			break
		}
		if node := n.nodes[e.node]; node.Up() {
			found = append(found, node)
		}
	}
	return found
}

// purpose separates streams of chance, so that a node's key, say, doesn't
// depend on how much was drawn for jitter before it was added.
type purpose uint64

const (
	forNetwork purpose = iota
	forKey
	forTable
	forProtocol
)

func (n *Network) stream(p purpose, node, life int32) *rand.Rand {
	seed := mix(mix(n.config.Seed) + uint64(p))
	return rand.New(rand.NewPCG(seed, mix(seed^uint64(node)<<32^uint64(life))))
}

// mix is one step of SplitMix64.
func mix(x uint64) uint64 {
	x += 0x9e3779b97f4a7c15
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return x ^ x>>31
}

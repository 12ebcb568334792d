package sim

import (
	"encoding/binary"
	"fmt"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/oasisprotocol/curve25519-voi/primitives/ed25519"

	"github.com/smartpubsub/smartpubsub/internal/contract"
)

// NodeConfig describes a node.
type NodeConfig struct {
	// Client keeps the node out of routing tables, and lets nobody dial it.
	Client bool
	// Durable gives the node a disk that outlasts a crash.
	Durable bool
	// Region is one of Config.Regions' names. Nodes that name none of them are
	// dealt out over all in turn. Without Config.Regions it is only a label.
	Region string
}

// Node is a machine: a key, a disk and an uplink, which outlast the
// incarnations that run on it.
type Node struct {
	net     *Network
	config  NodeConfig
	index   int32
	id      contract.ID
	place   uint64
	private ed25519.PrivateKey
	public  crypto.PubKey
	region  int
	disk    disk

	env    *env          // nil while down
	life   int32         // counts incarnations
	silent bool          // while down, packets vanish instead of being refused
	ahead  time.Duration // its time of day
	heard  bool          // its packets cross a cut, though none come back
	side   int           // nodes on different sides are cut off from each other

	delay      delay
	uplinkFree time.Duration
	links      contract.Map[*Node, *link]
}

// Add makes a node, which is down until it is started. Its key depends only on
// the seed and on how many nodes were added before it.
func (n *Network) Add(config NodeConfig) *Node {
	node := &Node{net: n, config: config, index: int32(len(n.nodes))}
	node.makeKey()
	if r := n.config.Regions; r != nil {
		if node.region = slices.Index(r.names, config.Region); node.region < 0 {
			node.region = len(n.nodes) % len(r.names)
		}
		node.config.Region = r.names[node.region]
	}
	n.nodes = append(n.nodes, node)
	n.byID[node.id] = node
	if !config.Client {
		n.servers.insert(node.entry())
	}
	return node
}

func (n *Node) makeKey() {
	random := n.net.stream(forKey, n.index, 0)
	var seed []byte
	for len(seed) < ed25519.SeedSize {
		seed = binary.BigEndian.AppendUint64(seed, random.Uint64())
	}
	n.private = ed25519.NewKeyFromSeed(seed)
	var err error
	if n.public, err = crypto.UnmarshalEd25519PublicKey(slices.Clone(n.private[ed25519.SeedSize:])); err == nil {
		n.id, err = peer.IDFromPublicKey(n.public)
	}
	if err != nil { // No input leads here: any 32 bytes are taken.
		panic(fmt.Sprintf("sim: libp2p refused an Ed25519 key: %v", err))
	}
	n.place = placeOf(contract.Key(n.id))
}

// ID returns the node's peer ID, which is the same in every incarnation.
func (n *Node) ID() contract.ID { return n.id }

// PrivateKey returns the node's key, so that a real host can stand in for it.
func (n *Node) PrivateKey() (crypto.PrivKey, error) {
	return crypto.UnmarshalEd25519PrivateKey(slices.Clone(n.private))
}

// Region returns the name of the node's region.
func (n *Node) Region() string { return n.config.Region }

// Up reports whether the node is running.
func (n *Node) Up() bool { return n.env != nil }

// Joined reports whether the node is up and past its bootstrap lookup.
func (n *Node) Joined() bool { return n.Up() && n.env.joined }

// Start boots an incarnation: it calls boot with a fresh Env, and then Flush.
// Nothing that an earlier one asked for will happen. A node that is up
// crashes first.
func (n *Node) Start(boot func(contract.Env) contract.Handler) {
	n.Crash(false)
	n.life++
	e := &env{node: n, net: n.net, ahead: n.ahead, rand: n.net.stream(forProtocol, n.index, n.life)}
	n.env = e
	if n.net.ran || n.life > 1 {
		e.join()
	} else {
		e.found()
	}
	e.handler = boot(e)
	e.flush()
}

// Do runs f on the node's loop now, and then Flush. If the node is down it does
// nothing, and if it is frozen it does so later. The node's own callbacks are on the loop already, and don't need it.
func (n *Node) Do(f func()) {
	if e := n.env; n.Frozen() {
		e.After(0, f)
	} else if e != nil {
		f()
		e.flush()
	}
}

// Crash ends the node without warning. What has not left its uplink is lost,
// and so is a suffix of its unsynced writes.
//
// After a loud crash, as of a process, the peers that it exchanged messages
// with get Broken one latency later, and dials are refused. After a silent one,
// as of a machine, dials fail after DialTimeout, and a message on an old
// connection gives Broken after ConnTimeout, or once the node is back.
func (n *Node) Crash(silent bool) {
	if !n.Up() {
		return
	}
	for _, l := range n.links.All() {
		l.discard(func(s *segment) bool { return s.conn.heldBy(n) && s.leaves > n.net.now })
	}
	n.uplinkFree = n.net.now
	n.disk.crash(n.net.rand)
	n.end(silent)
}

// Stop ends the node cleanly: all its writes are kept, and the messages it has
// queued still reach those who can be reached, ahead of their Broken.
func (n *Node) Stop() {
	if !n.Up() {
		return
	}
	for _, l := range n.links.All() {
		if l.dial != nil && l.dialable() {
			l.connect(l.dial.answered)
		}
	}
	n.disk.commit(n.disk.written())
	n.end(false)
}

func (n *Node) end(silent bool) {
	for _, l := range n.links.All() {
		if l.conn != nil && !silent {
			l.reset(l.conn)
		}
		l.dropWaiting()
		l.conn, l.stream, l.dial, l.met = nil, nil, nil, false
	}
	n.env.ended = true
	n.env, n.silent = nil, silent
}

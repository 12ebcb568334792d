package compat

import (
	"fmt"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/fxamacker/cbor/v2"
	"github.com/ipfs/go-cid"
	kbucket "github.com/libp2p/go-libp2p-kbucket"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multihash"
)

// A network is the nodes that are upgraded, and the load on them.
type network struct {
	t                 *testing.T
	released, current binary
	// flags are given to every node and client.
	flags []string
	// nodes are the three that begin, and the one that joins later.
	nodes []*node
	up    []*node
	// homes has the node that must be each attribute's rendezvous while it is up.
	homes map[string]*node

	channels []*channel
	// pauseToStop has the load drain before a node stops.
	pauseToStop bool
}

// newNetwork starts three released nodes.
func newNetwork(t *testing.T, flags ...string) *network {
	if !slow() {
		t.Skip("upgrades a network of real processes; set SMARTPUBSUB_SLOW=1")
	}
	net := &network{t: t, released: releasedBinary(t), current: currentBinary(t), flags: flags, homes: map[string]*node{}}
	for i := range 4 {
		net.nodes = append(net.nodes, newNode(t, fmt.Sprint("node ", i+1)))
	}
	// The fourth runs alone for a moment, so that its ID is known from the start.
	net.nodes[3].start(net.current, flags...).stop()
	for _, n := range net.nodes[:3] {
		net.join(n, net.released)
	}
	return net
}

func (net *network) versions() []binary { return []binary{net.released, net.current} }

// logf gives the time of day, by which to find the moment in the processes' logs.
func (net *network) logf(format string, args ...any) {
	net.t.Helper()
	net.t.Log(time.Now().Format("15:04:05.000"), fmt.Sprintf(format, args...))
}

// join starts a node, and waits until it knows the others.
func (net *network) join(n *node, b binary) {
	n.start(b, slices.Concat(net.flags, joinFlags(net.up...))...)
	n.await("know the other nodes", func() bool { return n.status().KnownPeers >= len(net.up) })
	net.up = append(net.up, n)
}

func (net *network) client(b binary, name string, args ...string) *process {
	return b.start(net.t, name, slices.Concat(args, net.flags, joinFlags(net.up...), []string{"--log-level=info"})...)
}

// checkCounters fails if a node has dropped a message that it could not read.
// Resending can hide such a mismatch between versions from the subscribers.
func (net *network) checkCounters(n *node) {
	var status nodeStatus
	n.await("give its status", func() bool { status = n.status(); return status.KnownPeers > 0 })
	if c := status.Counters; c.Malformed > 0 || c.BadSignatures > 0 {
		net.t.Fatalf("%s has dropped %d malformed and %d badly signed messages", n.process.name, c.Malformed, c.BadSignatures)
	}
}

// The load is placed so that each node leads some of it. Every step of the
// upgrade then moves a rendezvous or a root, whatever the nodes' IDs are.

// attributeAt returns an attribute whose key is closest to the node.
func (net *network) attributeAt(home *node) string {
	for i := 0; ; i++ {
		name := fmt.Sprint("topic", i)
		// This is an attribute's key, as docs/formats.md defines it.
		block, err := cbor.Marshal(struct {
			Name    string `cbor:"name"`
			Version int    `cbor:"version"`
		}{name, 1})
		check(net.t, err)
		key, err := cid.V1Builder{Codec: cid.DagCBOR, MhType: multihash.SHA2_256}.Sum(block)
		check(net.t, err)
		if net.closest(key.KeyString()) == home {
			return name
		}
	}
}

// authorAt returns the key file of an author whose ID is closest to the node.
func (net *network) authorAt(home *node) string {
	for {
		file := filepath.Join(net.t.TempDir(), "author.key")
		if net.closest(string(net.peerID(net.released.run(net.t, "topic", "key", file)[0]))) == home {
			return file
		}
	}
}

func (net *network) closest(key string) *node {
	best := net.nodes[0]
	for _, n := range net.nodes[1:] {
		if kbucket.Closer(net.peerID(n.id()), net.peerID(best.id()), key) {
			best = n
		}
	}
	return best
}

func (net *network) peerID(text string) peer.ID {
	id, err := peer.Decode(text)
	check(net.t, err)
	return id
}

// awaitHomes waits until each running node has taken its attribute back.
func (net *network) awaitHomes() {
	for attribute, home := range net.homes {
		if slices.Contains(net.up, home) {
			home.awaitRole("rendezvous", attribute)
		}
	}
}

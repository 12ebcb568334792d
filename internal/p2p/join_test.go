package p2p

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/smartpubsub/smartpubsub/internal/contract"
)

func ids(nodes []*node) (all []peer.ID) {
	for _, n := range nodes {
		all = append(all, n.Self())
	}
	return all
}

func TestJoinErrorNamesTheAddressAndTheCause(t *testing.T) {
	gone := newHost(t)
	unreachable := via(gone)
	_ = gone.Close()
	other := start(t, newHost(t), Config{Network: "other"})
	wrongID := via(other.host)
	wrongID.Bootstrap[0].ID = gone.ID()

	for cause, config := range map[string]Config{
		"unreachable": unreachable, "wrong peer ID": wrongID, "another network": via(other.host),
	} {
		n := start(t, newHost(t), config)
		eventually(t, "joining fails", func() bool { return n.JoinError() != nil })
		text := n.JoinError().Error()
		if !strings.Contains(text, cause) || !strings.Contains(text, config.Bootstrap[0].Addrs[0].String()) || strings.Contains(text, "\n") {
			t.Errorf("want %q and the address on one line, got: %s", cause, text)
		}
		if isClosed(n.Joined()) || n.Stats().RoutingTableSize+other.Stats().RoutingTableSize != 0 {
			t.Errorf("%s: the node joined", cause)
		}
	}
}

func TestANodeJoinsOnceItsBootstrapPeerStarts(t *testing.T) {
	late := newHost(t)
	n := start(t, newHost(t), via(late))
	eventually(t, "joining fails", func() bool { return n.JoinError() != nil })
	first := start(t, late, via(late))
	if !isClosed(first.Joined()) {
		t.Error("a node that is its own bootstrap peer waits")
	}
	if n.joined(); !first.knows(n.Self()) {
		t.Error("the bootstrap peer does not know the node")
	}
}

func TestLookupsFindTheClosestPeers(t *testing.T) {
	nodes := cluster(t, 24, Config{Bucket: 4})
	config := via(nodes[0].host)
	config.Client, config.Bucket = true, 4
	client := start(t, newHost(t), config).joined()
	client.deliver(nodes[1], 1)
	nodes[1].deliver(client, 1)

	keys := []contract.Key{contract.Key(client.Self()), contract.Key(nodes[3].Self())}
	for i := range 20 {
		keys = append(keys, contract.Key(fmt.Sprint("key ", i)))
	}
	for i, key := range keys {
		for _, n := range []*node{nodes[i], client} {
			want := slices.DeleteFunc(key.Point().Sort(ids(nodes)), func(p peer.ID) bool { return p == n.Self() })
			if got := n.lookup(key); len(got) != 4 || got[0] != want[0] || slices.Contains(got, client.Self()) {
				t.Errorf("%s looked up %q: got %v, want %v", n.Self(), key, got, want[:4])
			}
		}
	}
	for _, n := range nodes {
		if n.knows(client.Self()) {
			t.Error("a client is in a routing table")
		}
		eventually(t, "the table's round trips are known", func() bool {
			return !slices.ContainsFunc(n.table.ListPeers(), func(p peer.ID) bool { _, known := n.RTT(p); return !known })
		})
	}
}

func TestPeersThatJoinTogetherFindTheirNeighbours(t *testing.T) {
	nodes := cluster(t, 1, Config{})
	for range 12 {
		nodes = append(nodes, start(t, newHost(t), via(nodes[0].host)))
	}
	for _, n := range nodes {
		n.joined()
	}
	for _, n := range nodes {
		if got := n.Stats().RoutingTableSize; got != len(nodes)-1 {
			t.Errorf("%s knows %d of %d peers", n.Self(), got, len(nodes)-1)
		}
	}
}

func TestALookupEndsWithoutASilentPeer(t *testing.T) {
	var c faultyProxy
	silent := start(t, c.newHost(t), Config{})
	a := start(t, newHost(t), via(silent.host)).joined()
	b := start(t, newHost(t), via(a.host)).joined()
	c.cut()
	// With no deadline but the test's, only passing over the peer can end it.
	w := &walk{kad: a.kad, key: contract.Key(silent.Self()), width: lookupWidth}
	w.run(t.Context())
	if got := w.closest(2); w.candidates[0].state != slow || !slices.Equal(got, []peer.ID{silent.Self(), b.Self()}) {
		t.Errorf("found %v, the first in state %d", got, w.candidates[0].state)
	}
}

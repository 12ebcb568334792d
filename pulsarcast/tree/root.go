package tree

import (
	"slices"
	"time"

	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/overlay"
)

const (
	// maxContacts bounds the peers that one message names, or one tree recalls.
	maxContacts = 20
	// maxLookups bounds a forest's concurrent lookups, each of which may dial
	// dozens of peers.
	maxLookups = 16
	// A lookup's result is good for lookupFresh. A root waits as long for its next
	// lookup as it has been the root, from lookupFresh up to the refresh period.
	lookupFresh = 6 * time.Second
)

// IsRoot reports whether the node has confirmed that it is the root. In a
// partition, or for a moment after a closer peer joins, there can be two.
func (t *Tree) IsRoot() bool { return t.root }

// Neighbours returns the live peers closest to the key that the node knows of,
// closest first. At the root, they are its successors.
func (t *Tree) Neighbours() []overlay.ID { return t.forest.host.Links.Alive(slices.Clone(t.known())) }

// Rank counts the Neighbours that are closer to the key than a peer.
func (t *Tree) Rank(peer overlay.ID) int {
	return len(slices.DeleteFunc(t.Neighbours(), func(id overlay.ID) bool { return !t.point.Closer(id, peer) }))
}

// CheckNeighbours pings the closest few after one has failed. Those that are dead
// too are then found together, and not each after the timeout of the last.
func (t *Tree) CheckNeighbours() {
	const few = 6
	peers := t.Neighbours()
	for _, id := range peers[:min(len(peers), few)] {
		t.forest.host.Links.Check(id)
	}
}

// known returns the peers closest to the key, live or not. The routing table is
// read at most once a tick, unless the tree is told of a peer.
func (t *Tree) known() []overlay.ID {
	if len(t.nearest) == 0 {
		t.nearest = t.point.Sort(append(t.forest.host.Closest(t.key, maxContacts), t.hints...))
	}
	return t.nearest
}

// Hint tells the tree of peers that may be close to its key. A root gives way
// to one that is closer. With no peers, it reads the routing table again.
func (t *Tree) Hint(peers ...overlay.ID) {
	host := t.forest.host
	if slices.ContainsFunc(peers, func(id overlay.ID) bool { return !slices.Contains(t.hints, id) }) {
		all := slices.DeleteFunc(t.point.Sort(append(t.hints, peers...)), func(id overlay.ID) bool { return id == host.Self() })
		if len(all) > maxContacts {
			all = host.Links.Alive(all)
		}
		t.hints = all[:min(len(all), maxContacts)]
	}
	if len(peers) == 0 || slices.ContainsFunc(peers, func(id overlay.ID) bool { return !slices.Contains(t.nearest, id) }) {
		t.nearest = nil
	}
	t.checkRoot()
}

// Beats reports whether the peer has a better claim to be the root than this node.
func (t *Tree) Beats(peer overlay.ID) bool {
	host := t.forest.host
	return host.Client() || t.point.Closer(peer, host.Self())
}

// closer returns the live peers that beat this node, closest first.
func (t *Tree) closer() []overlay.ID {
	peers := t.Neighbours()
	t.forest.host.met = t.forest.host.met || len(peers) > 0
	if i := slices.IndexFunc(peers, func(id overlay.ID) bool { return !t.Beats(id) }); i >= 0 {
		return peers[:i]
	}
	return peers
}

// TryRoot makes the node the root if it already knows that no peer is closer.
func (t *Tree) TryRoot() {
	if !t.root && !t.forest.host.Client() && len(t.closer()) == 0 {
		t.confirm()
	}
}

// confirm makes a node that knows of no closer peer the root, once the network
// knows of none either.
func (t *Tree) confirm() {
	host := t.forest.host
	if t.root {
		return
	}
	if t.looked.IsZero() || host.Now().Sub(t.looked) > lookupFresh {
		if t.forest.regions == nil || !t.borrowLookup() {
			t.lookUp()
			return
		}
		if len(t.closer()) > 0 {
			// The lookup knew of a closer peer. The next tick goes on from there.
			return
		}
	}
	if host.Client() || (host.Bootstrapped && !host.met) {
		return
	}
	host.Logger.Debug("became the root", "tree", t.Name)
	if t.parent != "" {
		t.send(t.parent, &wire.Tree{Body: &wire.Tree_Leave{Leave: &wire.Leave{}}})
	}
	t.root, t.rootFrom, t.parent = true, host.Now(), ""
	t.forest.owner.Attached(t)
	t.answerAskers()
	t.settle(host.Self())
}

func (t *Tree) checkRoot() {
	if !t.root || !t.beaten(t.known()) {
		return
	}
	t.forest.host.Logger.Debug("gave way to a closer peer", "tree", t.Name)
	t.root, t.found = false, ""
	t.forest.owner.Deposed(t)
	t.attach()
}

// beaten reports whether the first live one of the sorted peers beats this node.
func (t *Tree) beaten(peers []overlay.ID) bool {
	i := slices.IndexFunc(peers, func(id overlay.ID) bool { return !t.forest.host.Links.IsDown(id) })
	return i >= 0 && t.Beats(peers[i])
}

func (t *Tree) tickRoot(now time.Time) {
	t.answerAskers()
	t.checkRoot()
	if t.root && now.Sub(t.looked) >= min(max(t.looked.Sub(t.rootFrom), lookupFresh), t.forest.host.Refresh) && (t.forest.regions == nil || !t.borrowLookup()) {
		t.lookUp()
	}
}

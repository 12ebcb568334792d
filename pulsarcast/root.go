package pulsarcast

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
	// A lookup's result is good for lookupFresh. A root repeats it as often as
	// it has been the root for long, between that and the refresh period.
	lookupFresh = 6 * time.Second
)

// IsRoot reports whether the node has confirmed that it is the root. In a
// partition, or for a moment after a closer peer joins, there can be two.
func (t *Tree) IsRoot() bool { return t.root }

// Neighbours returns the live peers closest to the key that the node knows of,
// closest first. At the root, they are its successors.
func (t *Tree) Neighbours() []overlay.ID { return t.forest.peer.Links.Alive(t.known()) }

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
		t.forest.peer.Links.Check(id)
	}
}

func (t *Tree) known() []overlay.ID {
	return t.point.Sort(append(t.forest.peer.Closest(t.key, maxContacts), t.hints...))
}

// Hint tells the tree of peers that may be close to its key. A root gives way
// to one that is closer.
func (t *Tree) Hint(peers ...overlay.ID) {
	p := t.forest.peer
	all := slices.DeleteFunc(t.point.Sort(append(t.hints, peers...)), func(id overlay.ID) bool { return id == p.Self() })
	if len(all) > maxContacts {
		all = p.Links.Alive(all)
	}
	t.hints = all[:min(len(all), maxContacts)]
	t.checkRoot()
}

// Beats reports whether the peer has a better claim to be the root than this node.
func (t *Tree) Beats(peer overlay.ID) bool {
	p := t.forest.peer
	return p.Client() || t.point.Closer(peer, p.Self())
}

// closer returns the live peers that beat this node, closest first.
func (t *Tree) closer() []overlay.ID {
	peers := t.Neighbours()
	t.forest.peer.met = t.forest.peer.met || len(peers) > 0
	if i := slices.IndexFunc(peers, func(id overlay.ID) bool { return !t.Beats(id) }); i >= 0 {
		return peers[:i]
	}
	return peers
}

// confirm makes a node that knows of no closer peer the root, once the network
// knows of none either.
func (t *Tree) confirm() {
	p := t.forest.peer
	if t.root {
		return
	}
	if t.looked.IsZero() || p.Now().Sub(t.looked) > lookupFresh {
		t.lookUp()
		return
	}
	if p.Client() || (p.config.Bootstrapped && !p.met) {
		return
	}
	p.Logger.Debug("became the root", "tree", t.Name)
	if t.parent != "" {
		t.send(t.parent, &wire.Tree{Body: &wire.Tree_Leave{Leave: &wire.Leave{}}})
	}
	t.root, t.rootFrom, t.parent = true, p.Now(), ""
	t.forest.owner.Attached(t)
	t.answerAskers()
	t.settle(p.Self())
}

func (t *Tree) lookUp() {
	if !t.looking {
		t.looking = true
		t.forest.queued = append(t.forest.queued, t)
		t.forest.startLookups()
	}
}

func (f *Forest) startLookups() {
	for ; f.lookups < maxLookups && len(f.queued) > 0; f.lookups++ {
		t := f.queued[0]
		f.queued = f.queued[1:]
		f.peer.Lookup(t.key, func(peers []overlay.ID) {
			f.lookups--
			f.startLookups()
			if f.peer.gone {
				return
			}
			t.looking, t.looked = false, f.peer.Now()
			t.Hint(peers...)
			t.attach()
			t.answerAskers()
			if t.asking == "" {
				t.locate()
			}
		})
	}
}

func (t *Tree) checkRoot() {
	if !t.root || (!t.beaten(t.hints) && !t.beaten(t.forest.peer.Closest(t.key, maxContacts))) {
		return
	}
	t.forest.peer.Logger.Debug("gave way to a closer peer", "tree", t.Name)
	t.root, t.found = false, ""
	t.forest.owner.Deposed(t)
	t.attach()
}

// beaten reports whether the first live one of the sorted peers beats this node.
func (t *Tree) beaten(peers []overlay.ID) bool {
	i := slices.IndexFunc(peers, func(id overlay.ID) bool { return !t.forest.peer.Links.IsDown(id) })
	return i >= 0 && t.Beats(peers[i])
}

func (t *Tree) tickRoot(now time.Time) {
	t.answerAskers()
	t.checkRoot()
	if t.root && now.Sub(t.looked) >= min(max(t.looked.Sub(t.rootFrom), lookupFresh), t.forest.peer.Refresh()) {
		t.lookUp()
	}
}

// Contacts describes peers for a message.
func (p *Peer) Contacts(peers []overlay.ID) []*wire.Contact {
	contacts := make([]*wire.Contact, len(peers))
	for i, id := range peers {
		contacts[i] = p.Contact(id)
	}
	return contacts
}

// LearnAll reverses Contacts, leaving out this node and what is malformed.
func (p *Peer) LearnAll(contacts []*wire.Contact) []overlay.ID {
	var peers []overlay.ID
	for _, c := range contacts[:min(len(contacts), maxContacts)] {
		if id, ok := p.Learn(c); ok && id != p.Self() {
			peers = append(peers, id)
		}
	}
	return peers
}

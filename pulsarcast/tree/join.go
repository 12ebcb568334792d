package tree

import (
	"fmt"
	"slices"
	"time"

	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/overlay"
)

const (
	// fanOut is the number of children at which a node passes joiners down. More
	// make trees shallower and each relay's upload larger. A joiner that no child
	// can take, being closer to the key than all of them, is kept all the same:
	// to move a child instead would interrupt its events.
	fanOut = 10
	// maxChildren is the hard limit, which only clients make a node approach.
	maxChildren = 1024
	// A round trip under nearby is not worth improving on.
	nearby = 8 * time.Millisecond
)

type child struct {
	client  bool
	expires time.Time
}

// Subscribe says whether the node is in the tree for its own sake.
func (t *Tree) Subscribe(on bool) {
	t.subscribed = on
	t.attach()
	t.prune()
}

// Parent returns the node's parent, or "" if it has none.
func (t *Tree) Parent() overlay.ID { return t.parent }

// Children returns the node's children.
func (t *Tree) Children() []overlay.ID { return t.children.Keys() }

// HasChildren reports whether the node has any child.
func (t *Tree) HasChildren() bool { return t.children.Len() > 0 }

// HasChild reports whether the peer is a child.
func (t *Tree) HasChild(peer overlay.ID) bool { return t.children.Has(peer) }

// Child reports whether the peer is a child, and whether it is a client.
func (t *Tree) Child(peer overlay.ID) (is, client bool) {
	c := t.children.Get(peer)
	return c != nil, c != nil && c.client
}

// Decline tells a peer that may take this node for its child that it is none.
func (t *Tree) Decline(peer overlay.ID) {
	if peer != t.parent && peer != t.forest.host.Self() {
		t.send(peer, &wire.Tree{Body: &wire.Tree_Leave{Leave: &wire.Leave{}}})
	}
}

// Refuse turns a child away because of a limit, which err names.
func (t *Tree) Refuse(child overlay.ID, err error) {
	t.forest.host.Refused()
	t.forest.Refuse(child, t.Name, err)
	t.removeChild(child, false)
}

// IsMember reports whether the node subscribes or has children.
func (t *Tree) IsMember() bool { return t.subscribed || t.children.Len() > 0 }

// attach finds a member a parent, or makes it the root.
func (t *Tree) attach() {
	if !t.IsMember() || t.parent != "" || t.root || t.choosing {
		return
	}
	if closer := t.closer(); len(closer) > 0 {
		t.join(t.pick(closer))
	} else {
		t.confirm()
	}
}

// pick takes the peer closest to the key, unless another is much nearer to
// this node: a few short hops beat one that crosses an ocean the wrong way.
func (t *Tree) pick(closer []overlay.ID) overlay.ID {
	best := closer[0]
	bestRTT, known := t.forest.host.RTT(best)
	if !known {
		return best
	}
	for _, id := range closer[1:] {
		if rtt, ok := t.forest.host.RTT(id); ok && bestRTT > nearby && rtt < bestRTT/3 {
			best, bestRTT = id, rtt
		}
	}
	return best
}

func (t *Tree) join(parent overlay.ID) {
	host := t.forest.host
	t.parent, t.joined = parent, host.Now()
	host.Links.Watch(parent)
	t.send(parent, &wire.Tree{Body: &wire.Tree_Join{Join: &wire.Join{Client: host.Client()}}})
	t.forest.owner.Attached(t)
}

// prune leaves a tree that the node has no more use for.
func (t *Tree) prune() {
	if !t.IsMember() && t.parent != "" {
		t.send(t.parent, &wire.Tree{Body: &wire.Tree_Leave{Leave: &wire.Leave{}}})
		t.parent = ""
	}
}

func (t *Tree) onJoin(from overlay.ID, m *wire.Join) {
	host := t.forest.host
	if !m.Client && !t.point.Closer(host.Self(), from) {
		host.Malformed(from, fmt.Errorf("a join of %q from a peer that is closer to its key", t.Name))
		return
	}
	if !t.children.Has(from) {
		if takers := t.passDown(from, m.Client); len(takers) > 0 {
			t.send(from, &wire.Tree{Body: &wire.Tree_Redirect{Redirect: &wire.Redirect{Peers: host.Contacts(takers)}}})
			return
		}
		if t.turnAway(from, m.Client) {
			return
		}
	}
	t.children.Set(from, &child{client: m.Client, expires: host.Now().Add(2 * host.Refresh)})
	host.Links.Watch(from)
	t.attach()
}

// takers returns the children that could be the joiner's parent.
func (t *Tree) takers(joiner overlay.ID, client bool) []overlay.ID {
	var takers []overlay.ID
	for id, c := range t.children.All() {
		if !c.client && len(takers) < maxContacts && (client || t.point.Closer(id, joiner)) {
			takers = append(takers, id)
		}
	}
	return takers
}

func (t *Tree) onRedirect(from overlay.ID, m *wire.Redirect) {
	host := t.forest.host
	var peers []overlay.ID
	if from == t.parent {
		peers = slices.DeleteFunc(host.Links.Alive(host.LearnAll(m.Peers)), func(id overlay.ID) bool { return !t.Beats(id) })
		peers = t.room.untried(peers, from, m.Refusal != "")
	}
	if m.Refusal != "" && len(peers) == 0 && (from == t.parent || from == t.asking) {
		defer t.forest.owner.Refused(t, overlay.Refusal(from, m.Refusal))
	}
	if from != t.parent {
		return
	}
	// With nobody to try, the next tick starts afresh. Doing so at once could loop.
	t.parent = ""
	if len(peers) == 0 {
		return
	}
	if rtt, _ := host.RTT(from); rtt <= nearby || len(peers) == 1 {
		t.join(peers[host.Rand().IntN(len(peers))])
		return
	}
	t.choosing = true
	host.Links.Nearest(peers, func(winner overlay.ID) {
		t.choosing = false
		if winner != "" && t.IsMember() && !t.root {
			t.join(winner)
		}
	})
}

func (t *Tree) removeChild(id overlay.ID, down bool) {
	if t.children.Has(id) {
		t.children.Delete(id)
		t.forest.owner.ChildLeft(t, id, down)
		t.prune()
	}
}

func (t *Tree) tickMember(now time.Time) {
	host := t.forest.host
	for id, c := range t.children.All() {
		if now.After(c.expires) {
			t.removeChild(id, false)
		} else {
			host.Links.Watch(id)
		}
	}
	switch {
	case t.parent == "":
		t.attach()
	case !t.Beats(t.parent): // The node was a client when it joined, and is a server now.
		t.send(t.parent, &wire.Tree{Body: &wire.Tree_Leave{Leave: &wire.Leave{}}})
		t.parent = ""
		t.attach()
	case now.Sub(t.joined) >= host.Refresh:
		t.room.full = nil
		t.join(t.parent)
	default:
		host.Links.Watch(t.parent)
	}
}

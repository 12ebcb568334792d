package tree

import (
	"fmt"
	"time"

	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/overlay"
)

// ForestID tells the forests of a node apart on the wire.
type ForestID uint32

// The forests.
const (
	AttributeForest ForestID = iota
	TopicForest
	BoardForest
)

const (
	// MaxTreesPerPeer is how many trees of a forest one peer can make a node
	// keep, and maxTrees how many all peers can.
	MaxTreesPerPeer = 8192
	maxTrees        = 8 * MaxTreesPerPeer
)

// Owner is the protocol that a forest's trees are for. The forest may call it
// from within any method of a Tree.
type Owner interface {
	// Attached says that the node has a new parent, or has become the root, or
	// that its parent should hear again what it needs to know. A Join went first;
	// should the parent decline, Attached is called again for another.
	Attached(t *Tree)
	// Deposed says that the node is no longer the root.
	Deposed(t *Tree)
	// RootFound says that Tree.Root has an answer, or that the root has repeated
	// it. Requests sent before may have been ignored.
	RootFound(t *Tree)
	// ChildLeft says that a child has left, expired or gone down.
	ChildLeft(t *Tree, child overlay.ID, down bool)
	// Refused says that a limit kept the node from joining or finding the root.
	// The forest tries again for as long as it is asked to.
	Refused(t *Tree, err error)
	// Dropped says that the forest has forgotten an unused tree.
	Dropped(t *Tree)
}

// Forest is one protocol's trees, as far as one node takes part in them.
type Forest struct {
	host  *Host
	id    ForestID
	keyOf func(name string) (overlay.Key, error)
	owner Owner

	trees   overlay.Map[string, *Tree]
	charged overlay.Tally // trees by creator
	lookups int           // in flight
	queued  []queuedLookup
	regions *regions // nil unless ShareRegions was called
}

// Tree is a node's part in one tree. The node is a member while it subscribes
// or has children; otherwise it may still be the root, or know who is.
type Tree struct {
	Name string

	forest  *Forest
	key     overlay.Key
	point   overlay.Point
	creator overlay.ID // the peer whose message made the node keep it
	// unused counts ticks, not time: a process that was suspended must not take
	// the trees that it was using for abandoned.
	unused time.Duration

	// Membership. A member has a parent, or is the root, or is looking.
	subscribed bool
	parent     overlay.ID
	joined     time.Time // the last Join
	choosing   bool      // among the peers that a Redirect named
	children   overlay.Map[overlay.ID, *child]
	room       room

	// Being the root.
	root     bool
	hints    []overlay.ID // peers close to the key that the routing table may lack
	nearest  []overlay.ID // see known
	looking  bool
	looked   time.Time
	rootFrom time.Time
	askers   []overlay.ID // wait to hear whether this node is the root

	// Finding the root.
	found  overlay.ID
	wanted bool
	asking overlay.ID
	retry  overlay.Retry // of the question to asking
}

// Tree returns the named tree, creating it on behalf of a peer, which may be
// the node itself. Past a limit the error wraps overlay.ErrRefused.
func (f *Forest) Tree(name string, behalf overlay.ID) (*Tree, error) {
	if t := f.trees.Get(name); t != nil {
		t.Keep()
		return t, nil
	}
	key, err := f.keyOf(name)
	if err != nil {
		return nil, err
	}
	if behalf != f.host.Self() && (f.charged[behalf] >= MaxTreesPerPeer || f.trees.Len() >= maxTrees) {
		f.host.Refused()
		return nil, fmt.Errorf("%w: over the limit of %d trees a peer or %d a node", overlay.ErrRefused, MaxTreesPerPeer, maxTrees)
	}
	t := &Tree{Name: name, forest: f, key: key, point: key.Point(), creator: behalf}
	t.Keep()
	f.charged.Add(behalf, 1)
	f.trees.Set(name, t)
	return t, nil
}

// Keep stops the forest from dropping the tree for another refresh period.
func (t *Tree) Keep() { t.unused = 0 }

func (f *Forest) receive(from overlay.ID, m *wire.Tree) {
	t := f.trees.Get(string(m.Name))
	existed := t != nil
	if m.GetJoin() != nil || m.GetLocate() != nil {
		if f.host.Client() {
			return
		}
		var err error
		if t, err = f.Tree(string(m.Name), from); err != nil {
			f.Refuse(from, string(m.Name), err)
			return
		}
	}
	if t == nil {
		return
	}
	switch body := m.Body.(type) {
	case *wire.Tree_Join:
		t.onJoin(from, body.Join)
	case *wire.Tree_Leave:
		t.removeChild(from, false)
	case *wire.Tree_Redirect:
		t.onRedirect(from, body.Redirect)
	case *wire.Tree_Locate:
		t.onLocate(from, body.Locate)
		if !existed && !t.root {
			t.Drop() // Showing the way costs no memory.
		}
	case *wire.Tree_Located:
		t.onLocated(from, body.Located)
	}
}

// Refuse tells a peer that a limit, which err names, keeps it out of a tree.
func (f *Forest) Refuse(peer overlay.ID, name string, err error) {
	f.send(peer, name, &wire.Tree{Body: &wire.Tree_Redirect{Redirect: &wire.Redirect{Refusal: overlay.Reason(err)}}})
}

func (f *Forest) send(to overlay.ID, name string, m *wire.Tree) {
	m.Forest, m.Name = uint32(f.id), []byte(name)
	f.host.Send(to, &wire.Message{Body: &wire.Message_Tree{Tree: m}})
}

func (t *Tree) send(to overlay.ID, m *wire.Tree) { t.forest.send(to, t.Name, m) }

func (f *Forest) tick() {
	if f.regions != nil {
		f.regions.ownKnown = false
	}
	now := f.host.Now()
	for _, t := range f.trees.All() {
		if t.IsMember() {
			t.Keep()
		} else if t.unused += overlay.TickInterval; t.unused > max(f.host.Refresh, overlay.TickInterval) && !t.looking {
			f.drop(t)
			continue
		}
		t.nearest = nil
		t.tickRoot(now)
		t.tickMember(now)
		t.tickLocate()
	}
}

// Drop forgets the tree now, unless the node is a member or others wait for it.
func (t *Tree) Drop() {
	if !t.IsMember() && !t.looking && len(t.askers) == 0 {
		t.forest.drop(t)
	}
}

// Point returns the place of the tree's key.
func (t *Tree) Point() overlay.Point { return t.point }

func (f *Forest) drop(t *Tree) {
	f.trees.Delete(t.Name)
	f.charged.Add(t.creator, -1)
	f.owner.Dropped(t)
}

func (f *Forest) reset(peer overlay.ID) {
	for _, t := range f.trees.All() {
		if t.parent == peer {
			t.join(peer)
		}
		if t.asking == peer {
			t.locate()
		}
	}
}

func (f *Forest) down(peer overlay.ID) {
	for _, t := range f.trees.All() {
		t.removeChild(peer, true)
		if t.parent == peer || t.asking == peer {
			t.CheckNeighbours()
		}
		if t.parent == peer {
			t.parent = ""
			t.attach()
		}
		if t.found == peer || t.asking == peer {
			t.found = ""
			t.locate()
		}
		t.answerAskers()
	}
}

package tree

import (
	"encoding/binary"
	"math/bits"
	"time"

	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/overlay"
)

// maxRegions bounds the lookups that a forest remembers, and the roots.
const maxRegions = 1024

// regions lets a forest with very many trees look for roots once for each region
// of the key space, and not once for each key. A node is the closest to a key
// exactly when its bucket is empty for each bit in which the two differ, so what
// holds for one key holds for all that agree with it in the bits that matter.
type regions struct {
	lookups overlay.Map[uint64, *regionLookup] // by the bits that matter
	roots   overlay.Map[overlay.ID, region]    // what other peers are the root of
	// own has a 1 for each of the node's buckets that holds a peer, as of a tick.
	own      uint64
	ownKnown bool
}

// region is the keys that agree with at wherever mask has a 1.
type region struct{ at, mask uint64 }

type regionLookup struct {
	peers   []overlay.ID
	done    time.Time
	running bool
	waiting []*Tree
}

func prefixOf(p overlay.Point) uint64 { return binary.BigEndian.Uint64(p[:]) }

// ShareRegions makes trees whose keys are close together share lookups, and has
// Root name the root of a known region without asking it. Requests must then
// expect to be shown the way: see Serves.
func (f *Forest) ShareRegions() { f.regions = &regions{} }

// occupiedBuckets returns a mask of the node's buckets that hold a live peer.
func (f *Forest) occupiedBuckets() uint64 {
	const most = 512
	if r := f.regions; !r.ownKnown {
		self := f.host.Self()
		at := prefixOf(overlay.PointOf(self))
		r.own, r.ownKnown = 0, true
		for _, id := range f.host.Links.Alive(f.host.Closest(overlay.Key(self), most)) {
			r.own |= 1 << 63 >> bits.LeadingZeros64(at^prefixOf(overlay.PointOf(id)))
		}
	}
	return f.regions.own
}

// lookupOf returns the lookup that the tree shares with all keys that agree with
// its own as far as the node's deepest peer, and one bit more.
func (f *Forest) lookupOf(t *Tree) *regionLookup {
	ignored := max(bits.TrailingZeros64(f.occupiedBuckets())-1, 0)
	id := prefixOf(t.point) >> ignored << ignored
	l := f.regions.lookups.Get(id)
	if l == nil {
		l = &regionLookup{}
		f.regions.lookups.Push(id, l, maxRegions)
	}
	return l
}

// borrowLookup takes the region's last lookup for the tree's own, if it is fresh
// and newer. One that is in use is renewed early, so that no tree has to wait.
func (t *Tree) borrowLookup() bool {
	l := t.forest.lookupOf(t)
	age := t.forest.host.Now().Sub(l.done)
	if age > lookupFresh || !l.done.After(t.looked) {
		return false
	}
	if age > lookupFresh/3 && t.looked.IsZero() {
		t.forest.runLookup(t.key, l)
	}
	t.looked = l.done
	t.Hint(l.peers...)
	return true
}

// knownRoot returns the peer that has said that the tree's region is its own,
// unless the node knows of a closer one.
func (t *Tree) knownRoot() (root overlay.ID) {
	at := prefixOf(t.point)
	for id, r := range t.forest.regions.roots.All() {
		if (at^r.at)&r.mask == 0 && !t.forest.host.Links.IsDown(id) && (root == "" || t.point.Closer(id, root)) {
			root = id
		}
	}
	if root == "" || !t.Beats(root) || t.Rank(root) > 0 {
		return ""
	}
	return root
}

// noteRegion takes what a peer says of itself in answer to Locate.
func (r *regions) noteRegion(from overlay.ID, m *wire.Located) {
	if m.Region == nil || len(m.Closer) > 0 {
		r.roots.Delete(from)
	} else {
		r.roots.Push(from, region{prefixOf(overlay.PointOf(from)), *m.Region}, maxRegions)
	}
}

package tree

import (
	"fmt"
	"slices"

	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/overlay"
)

// serverPlaces are kept beyond maxChildren, because a server that joins brings
// room for clients with it.
const serverPlaces = 256

// room is what spreads a tree's clients over the servers. Any server can be a
// client's parent, so one that is full names others, and the client is refused
// only when they are all full.
type room struct {
	// passed holds the clients that this node has passed down. One that comes back
	// has found no room there.
	passed overlay.Map[overlay.ID, struct{}]
	// full lists the servers that have turned this node away.
	full []overlay.ID
}

// passDown returns the children to which to send a joiner, if any.
func (t *Tree) passDown(joiner overlay.ID, client bool) []overlay.ID {
	if t.children.Len() < fanOut || t.room.passed.Has(joiner) {
		t.room.passed.Delete(joiner)
		return nil
	}
	takers := t.takers(joiner, client)
	if client && len(takers) > 0 {
		t.room.passed.Push(joiner, struct{}{}, maxChildren)
	}
	return takers
}

// turnAway refuses a joiner for which there is no room, and reports whether it did.
func (t *Tree) turnAway(joiner overlay.ID, client bool) bool {
	host := t.forest.host
	var err error
	if n := t.children.Len(); n >= maxChildren+serverPlaces || client && n >= maxChildren {
		err = fmt.Errorf("over the limit of %d children in a tree", maxChildren)
	} else if client && host.Capacity != nil {
		err = host.Capacity.RoomFor(joiner)
	}
	if err == nil {
		return false
	}
	m := &wire.Redirect{Refusal: overlay.Reason(err)}
	// Version 1 doesn't remember who was full, and would go round them without a pause.
	if client && host.Version(joiner) > 1 {
		others := t.Neighbours()
		m.Peers = host.Contacts(others[:min(len(others), maxContacts)])
	}
	host.Refused()
	t.send(joiner, &wire.Tree{Body: &wire.Tree_Redirect{Redirect: m}})
	return true
}

// untried drops the full ones from the peers that a parent has named. If the parent
// is full itself and none is left, the next attempt starts afresh.
func (r *room) untried(peers []overlay.ID, parent overlay.ID, refused bool) []overlay.ID {
	if refused {
		r.full = append(r.full, parent)
	}
	peers = slices.DeleteFunc(peers, func(id overlay.ID) bool { return slices.Contains(r.full, id) })
	if refused && (len(peers) == 0 || len(r.full) > 2*maxContacts) {
		r.full = nil
		return nil
	}
	return peers
}

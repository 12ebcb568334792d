package scoutsubs

import (
	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/overlay"
)

// shortcut is a peer further down to send to instead of a child, and the
// version of that peer's filters. The zero value is none.
//
// The offer is part of a version of the child's interest. So it is revoked by
// the very version that a second route waits for, and that route can't start
// while events still pass the relay by.
type shortcut struct {
	to      overlay.ID
	version uint64
}

// shortcutOffer returns the shortcut over this node: there is one if it has one
// child and wants nothing itself. Offers chain, so a whole row of such relays
// is passed by.
func (fw *forwarder) shortcutOffer() shortcut {
	if fw.p.config.NoShortcuts || fw.IsRoot() || fw.routes.Len() != 1 {
		return shortcut{}
	}
	_, r := fw.routes.Oldest()
	// A client can't be dialled.
	if child, client := fw.Child(r.id.peer); !child || client || r.bridged() {
		return shortcut{}
	}
	newest := r.pending
	if newest == nil {
		newest = r.active
	}
	if to := newest.offer.to; to != "" && !fw.peer.Links.IsDown(to) {
		return newest.offer
	}
	return shortcut{r.id.peer, newest.version}
}

func (fw *forwarder) offerOf(m *wire.Interest) shortcut {
	if m.Shortcut != nil && !fw.p.config.NoShortcuts {
		if to, ok := fw.peer.Learn(m.Shortcut); ok && to != fw.peer.Self() {
			return shortcut{to, m.ShortcutVersion}
		}
	}
	return shortcut{}
}

// takeShortcut points a route at the receiver that its active interest names.
func (fw *forwarder) takeShortcut(r *route) {
	before := r.receiver()
	r.shortcut = nil
	if offer := &r.active.offer; offer.to != "" && !fw.peer.Links.IsDown(offer.to) {
		r.shortcut = offer
	}
	if r.receiver() != before {
		r.window.Forget()
	}
}

// abandonShortcut goes back to the child when the far end can't be reached.
func (fw *forwarder) abandonShortcut(r *route) {
	fw.takeShortcut(r)
	r.acked, r.queue, r.sent = nil, nil, fw.feed.cursor
	fw.changed, fw.backupsStale = true, true
	fw.confirm(r, false)
	fw.touch()
}

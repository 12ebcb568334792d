package scoutsubs

import (
	"slices"
	"time"

	"github.com/smartpubsub/smartpubsub/overlay"
)

const (
	// A newcomer among the nearPeers closest to a node may be a holder of its logs.
	nearPeers = 20
	// maxKnownPeers bounds each list of peers that an auditor keeps, and its view.
	maxKnownPeers = 256
)

// neighbourhood is what an auditor knows of the peers that hold the same logs as
// its node, or should. A change to it makes an audit due.
type neighbourhood struct {
	near []overlay.ID
	// partners hold some of the same logs. They are watched, since their failure
	// leaves those a copy short.
	partners overlay.Map[overlay.ID, struct{}]
	// hints are servers that the routing table may lack, or may have given up.
	hints overlay.Map[overlay.ID, struct{}]
	// lost are those whose return is a change too.
	lost    overlay.Map[overlay.ID, struct{}]
	leavers overlay.Map[overlay.ID, time.Time] // by their last word
}

func (a *auditor) notePartner(id overlay.ID) {
	if !a.partners.Has(id) {
		a.partners.Push(id, struct{}{}, maxKnownPeers)
	}
}

func (a *auditor) hint(peers []overlay.ID) {
	for _, id := range peers {
		if !a.hints.Has(id) && id != a.peer.Self() {
			a.hints.Push(id, struct{}{}, maxKnownPeers)
			a.due = a.due || (!slices.Contains(a.near, id) && !a.partners.Has(id))
		}
	}
}

func (a *auditor) noteLeaving(id overlay.ID, leaving bool) {
	if leaving != a.leavers.Has(id) && (a.partners.Has(id) || slices.Contains(a.near, id)) {
		a.due = true
	}
	if leaving {
		a.leavers.Push(id, a.peer.Now(), maxKnownPeers)
	} else {
		a.leavers.Delete(id)
	}
}

func (a *auditor) closest(n int) []overlay.ID {
	return a.peer.Links.Alive(a.peer.Closest(overlay.Key(a.peer.Self()), n))
}

func (a *auditor) watchNeighbours(now time.Time) {
	if near := a.closest(nearPeers); !slices.Equal(near, a.near) {
		a.due = a.due || slices.ContainsFunc(near, func(id overlay.ID) bool { return !slices.Contains(a.near, id) })
		a.near = near
	}
	for id := range a.partners.All() {
		a.peer.Links.Watch(id)
	}
	const longestHandover = time.Hour
	overlay.DeleteFunc(&a.leavers, now.Add(-longestHandover).After)
}

func (a *auditor) down(id overlay.ID) {
	if a.partners.Has(id) || slices.Contains(a.near, id) {
		a.due = a.due || (a.partners.Has(id) && !a.leavers.Has(id))
		a.hints.Push(id, struct{}{}, maxKnownPeers)
		a.lost.Push(id, struct{}{}, maxKnownPeers)
	}
	a.partners.Delete(id)
}

// lostPeerWithin reports whether a neighbour has lately gone down without a goodbye.
func (a *auditor) lostPeerWithin(d time.Duration) bool {
	since := a.peer.Now().Add(-d)
	return slices.ContainsFunc(a.lost.Keys(), func(id overlay.ID) bool { return a.peer.Links.HasVanished(id, since) })
}

func (a *auditor) reset(id overlay.ID) {
	// A peer of version 1 doesn't say so when it has restarted, perhaps with nothing.
	a.due = a.due || a.lost.Has(id) || (a.partners.Has(id) && a.peer.Version(id) == 1)
	a.lost.Delete(id)
	for number, c := range a.checks.All() {
		if c.to == id {
			a.ask(number, c)
		}
	}
}

// view is the live servers that a node knows and that are staying, itself included.
type view struct {
	peers  []placedPeer
	copies int
}

type placedPeer struct {
	id overlay.ID
	at overlay.Point
}

func (a *auditor) view() view {
	v := view{copies: a.p.config.Replicas + 1}
	all := a.peer.Links.Alive(slices.Concat(a.closest(maxKnownPeers), a.hints.Keys(), a.partners.Keys()))
	if !a.leaving && !a.peer.Client() {
		all = append(all, a.peer.Self())
	}
	slices.Sort(all)
	for _, id := range slices.Compact(all) {
		if !a.leavers.Has(id) {
			v.peers = append(v.peers, placedPeer{id, overlay.PointOf(id)})
		}
	}
	return v
}

// holders returns the peers that should hold the log at a point, in the order of their IDs.
func (v view) holders(at overlay.Point) []overlay.ID {
	// The peers stay nearly sorted from one key to the next, which makes this quick.
	slices.SortFunc(v.peers, func(a, b placedPeer) int { return at.Compare(a.at, b.at) })
	ids := make([]overlay.ID, min(v.copies, len(v.peers)))
	for i := range ids {
		ids[i] = v.peers[i].id
	}
	slices.Sort(ids)
	return ids
}

package fastdelivery

import (
	"slices"
	"time"

	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/overlay"
)

const (
	// A member whose helper failed it stays with the publisher for wardRest, and
	// a helper that failed is not recruited for helperRest. Both double.
	wardRest   = 2 * time.Second
	helperRest = 30 * time.Second
	// Complaints that are further apart than complaintSpan don't add up.
	complaintSpan = 10 * time.Second
)

// helper is a helper as its publisher sees it, for one term. Its own subscription
// is served like a ward's, and doesn't count against its capacity.
type helper struct {
	group   *Group
	member  *member
	contact *wire.Contact
	term    uint64
	lane    *lane // has the filters of all wards
	wards   overlay.Map[seat, *member]

	confirmed uint64    // at most lane.roster
	awaited   time.Time // since when confirmed has stood below that

	complaints int
	complained time.Time
}

func (g *Group) recruit(m *member) {
	if m.via != nil {
		m.via.takeBack(m)
	}
	h := &helper{
		group: g, member: m, contact: g.service.peer.Contact(m.peer),
		term: g.nextTurn(), lane: g.feed.addLane(seat{peer: m.peer}),
	}
	h.lane.start(h.term, g.feed.head)
	m.helps, m.region.helpers = h, append(m.region.helpers, h)
	g.helpers.Set(m.peer, h)
	h.send(&wire.GroupAssign{})
	g.service.peer.Logger.Debug("recruited a helper", "group", g.name.Predicate, "helper", m.peer, "region", m.region.name)
}

func (h *helper) hasRoom() bool {
	others := h.wards.Len()
	if h.member.via == h {
		others--
	}
	return others < h.member.capacity && h.lane.state == live
}

// assign asks the helper to take a member, and the member to dial the helper. It
// keeps its lane until handOver, so one that can't be dialled delays nobody.
func (h *helper) assign(m *member) {
	h.wards.Set(m.seat, m)
	h.lane.want(m.filter)
	h.amend(m, m.filter.String())
	m.via, m.roster, m.reached = h, h.lane.roster, m.peer == h.member.peer
	if !m.reached {
		h.group.place(m)
	}
}

func (h *helper) unassign(m *member) {
	h.wards.Delete(m.seat)
	h.lane.unwant(m.filter)
	h.amend(m, "")
	m.via = nil
}

func (h *helper) amend(m *member, filter string) {
	if h.confirmed == h.lane.roster {
		h.awaited = h.group.service.peer.Now()
	}
	h.lane.roster++
	h.send(&wire.GroupAssign{Peer: []byte(m.peer), Token: m.token, Filter: filter})
}

func (h *helper) send(m *wire.GroupAssign) {
	g := h.group
	m.Term, m.Roster, m.Head = h.term, h.lane.roster, g.feed.head
	g.service.send(h.member.seat, g.feed.id, &wire.Group{Body: &wire.Group_Assign{Assign: m}})
}

// handOver sends a member to the helper, after all that the helper may lack.
func (h *helper) handOver(m *member) {
	g := h.group
	m.lane.mark()
	if m.lane.flush(); m.lane.state != live {
		return
	}
	g.feed.removeLane(m.seat)
	m.lane, m.turn = nil, g.nextTurn()
	g.place(m)
}

func (h *helper) takeBack(m *member) {
	h.unassign(m)
	h.group.recall(m)
}

// recall has a former ward pull from the publisher.
func (g *Group) recall(m *member) {
	if m.lane == nil {
		g.serve(m)
		g.place(m)
	}
}

func (g *Group) onHelping(from overlay.ID, m *wire.GroupHelping) {
	h := g.helpers.Get(from)
	switch {
	case h == nil || m.Term != h.term:
	case m.Resign:
		h.fail(time.Second)
	case m.Roster > h.confirmed && m.Roster <= h.lane.roster:
		h.confirmed, h.awaited = m.Roster, g.service.peer.Now()
		h.member.region.touch()
	}
}

func (g *Group) onProbed(from seat, probed *wire.GroupProbed) {
	m := g.members.Get(from)
	switch {
	case m == nil || m.via == nil || m.reached:
	case m.via.term != probed.Term:
		g.place(m) // It tries one helper at a time.
	case probed.Reached:
		m.reached = true
		m.region.touch()
	default:
		m.via.onComplaint(m, wire.GroupJoin_HELPER_FAILED)
	}
}

// onComplaint takes a ward back. The fault may be the ward's, so the helper is
// dismissed only once most of its wards have complained.
func (h *helper) onComplaint(m *member, trouble wire.GroupJoin_Trouble) {
	peer := h.group.service.peer
	now := peer.Now()
	m.asWard.extend(now, wardRest)
	h.takeBack(m)
	if trouble != wire.GroupJoin_HELPER_FAILED {
		return
	}
	if now.Sub(h.complained) > complaintSpan {
		h.complaints = 0
	}
	h.complaints, h.complained = h.complaints+1, now
	if h.complaints >= h.wards.Len() {
		h.fail(helperRest)
	} else {
		peer.Links.Check(h.member.peer)
	}
}

// tick dismisses a helper that doesn't answer, or that is so slow that its wards'
// next events would soon leave the window.
func (h *helper) tick(now time.Time) {
	feed := h.group.feed
	if h.confirmed < h.lane.roster && overdue(feed.service.peer, now.Sub(h.awaited), stallAfter) ||
		h.lane.state == stopped || h.lane.backlog() > feed.limit/2 && !feed.congested(now) {
		h.fail(helperRest)
	}
}

func (h *helper) fail(rest time.Duration) {
	h.member.asHelper.extend(h.group.service.peer.Now(), rest)
	h.dismiss()
}

// dismiss ends the term, and takes all wards back.
func (h *helper) dismiss() {
	g, r := h.group, h.member.region
	g.helpers.Delete(h.member.peer)
	g.feed.removeLane(h.lane.to)
	r.helpers = slices.DeleteFunc(r.helpers, func(o *helper) bool { return o == h })
	h.member.helps = nil
	for _, m := range h.wards.All() {
		m.via = nil
		g.recall(m)
	}
	g.place(h.member)
	r.touch()
	g.service.peer.Logger.Debug("dismissed a helper", "group", g.name.Predicate, "helper", h.member.peer)
}

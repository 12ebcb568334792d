package fastdelivery

import (
	"slices"
	"time"

	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/predicate"
)

const (
	// A member whose helper failed it stays with the publisher for childBackoff, and
	// a helper that failed is not recruited for helperBackoff. Both double.
	childBackoff  = 2 * time.Second
	helperBackoff = 30 * time.Second
	// Complaints that are further apart than complaintSpan don't add up.
	complaintSpan = 10 * time.Second
)

// helper is a helper as its publisher sees it, for one term. Its own subscription
// is served like a child's, and doesn't count against its capacity.
type helper struct {
	group    *Group
	member   *member
	contact  *wire.Contact
	term     uint64
	stream   *stream // has the filters of all children
	children overlay.Map[memberID, *member]

	confirmed uint64    // at most stream.roster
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
		term: g.nextNumber(), stream: g.feed.addStream(memberID{peer: m.peer}),
	}
	h.stream.start(h.term, g.feed.head)
	m.helps, m.region.helpers = h, append(m.region.helpers, h)
	g.helpers.Set(m.peer, h)
	h.send(&wire.GroupAssign{})
	g.service.peer.Logger.Debug("recruited a helper", "group", g.name.Predicate, "helper", m.peer, "region", m.region.name)
}

func (h *helper) hasRoom() bool {
	others := h.children.Len()
	if h.member.via == h {
		others--
	}
	return others < h.member.capacity && h.stream.state == live
}

// assign asks the helper to take a member, and the member to dial the helper. The
// member keeps its stream until handOver, so a helper that can't be dialled
// delays nobody.
func (h *helper) assign(m *member) {
	h.children.Set(m.memberID, m)
	h.stream.want(m.filter)
	h.amend(m, m.filter)
	m.via, m.roster, m.reached = h, h.stream.roster, m.peer == h.member.peer
	if !m.reached {
		h.group.place(m)
	}
}

func (h *helper) unassign(m *member) {
	h.children.Delete(m.memberID)
	h.stream.unwant(m.filter)
	h.amend(m, predicate.Filter{})
	m.via = nil
}

func (h *helper) amend(m *member, filter predicate.Filter) {
	if h.confirmed == h.stream.roster {
		h.awaited = h.group.service.peer.Now()
	}
	h.stream.roster++
	h.send(&wire.GroupAssign{Peer: []byte(m.peer), Token: m.token, Filter: filter.Attributes.Portable(), Where: filter.Where.String()})
}

func (h *helper) send(m *wire.GroupAssign) {
	g := h.group
	m.Term, m.Roster, m.Head = h.term, h.stream.roster, g.feed.head
	g.service.send(h.member.memberID, g.feed.id, &wire.Group{Body: &wire.Group_Assign{Assign: m}})
}

// handOver sends a member to the helper, after all that the helper may lack.
func (h *helper) handOver(m *member) {
	g := h.group
	m.stream.mark()
	if m.stream.flush(); m.stream.state != live {
		return
	}
	g.feed.removeStream(m.memberID)
	m.stream, m.placement = nil, g.nextNumber()
	g.place(m)
}

func (h *helper) takeBack(m *member) {
	h.unassign(m)
	h.group.recall(m)
}

// recall has a former child pull from the publisher.
func (g *Group) recall(m *member) {
	if m.stream == nil {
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
	case m.Roster > h.confirmed && m.Roster <= h.stream.roster:
		h.confirmed, h.awaited = m.Roster, g.service.peer.Now()
		h.member.region.touch()
	}
}

func (g *Group) onProbed(from memberID, probed *wire.GroupProbed) {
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

// onComplaint takes a child back. The fault may be the child's, so the helper is
// dismissed only once most of its children have complained.
func (h *helper) onComplaint(m *member, trouble wire.GroupJoin_Trouble) {
	peer := h.group.service.peer
	now := peer.Now()
	m.asChild.extend(now, childBackoff)
	h.takeBack(m)
	if trouble != wire.GroupJoin_HELPER_FAILED {
		return
	}
	if now.Sub(h.complained) > complaintSpan {
		h.complaints = 0
	}
	h.complaints, h.complained = h.complaints+1, now
	if h.complaints >= h.children.Len() {
		h.fail(helperBackoff)
	} else {
		peer.Links.Check(h.member.peer)
	}
}

// tick dismisses a helper that doesn't answer, or that is so slow that its children's
// next events would soon leave the window.
func (h *helper) tick(now time.Time) {
	feed := h.group.feed
	if h.confirmed < h.stream.roster && overlay.Overdue(feed.service.peer, h.awaited, stallAfter) ||
		h.stream.state == stopped || h.stream.backlog() > feed.limit/2 && !feed.congested(now) {
		h.fail(helperBackoff)
	}
}

func (h *helper) fail(atLeast time.Duration) {
	h.member.asHelper.extend(h.group.service.peer.Now(), atLeast)
	h.dismiss()
}

// dismiss ends the term, and takes all children back.
func (h *helper) dismiss() {
	g, r := h.group, h.member.region
	g.helpers.Delete(h.member.peer)
	g.feed.removeStream(h.stream.to)
	r.helpers = slices.DeleteFunc(r.helpers, func(o *helper) bool { return o == h })
	h.member.helps = nil
	for _, m := range h.children.All() {
		m.via = nil
		g.recall(m)
	}
	g.place(h.member)
	r.touch()
	g.service.peer.Logger.Debug("dismissed a helper", "group", g.name.Predicate, "helper", h.member.peer)
}

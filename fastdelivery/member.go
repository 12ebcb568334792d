package fastdelivery

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/predicate"
)

// member is a subscription as its publisher sees it.
type member struct {
	memberID
	filter    predicate.Filter
	capacity  int
	region    *region // nil for the publisher's own subscriptions
	renewed   time.Time
	placement uint64 // changes whenever the member gets another source; Turn on the wire

	// A member has a stream or a helper. While it moves it has both, until the
	// helper has confirmed the assignment and the member has reached the helper.
	stream  *stream
	via     *helper
	roster  uint64 // the assignment to via
	reached bool
	helps   *helper // if it is a helper itself

	asChild, asHelper backoff
}

// backoff keeps a member from a role in which things went wrong, for longer each
// time that they do so soon again.
type backoff struct {
	until time.Time
	wait  time.Duration
}

func (b *backoff) extend(now time.Time, least time.Duration) {
	const most = 10 * time.Minute
	if now.Sub(b.until) > max(b.wait, time.Minute) {
		b.wait = 0
	}
	b.wait = min(max(2*b.wait, least), most)
	b.until = now.Add(b.wait)
}

func (b *backoff) over(now time.Time) bool { return !now.Before(b.until) }

func (g *Group) onJoin(from memberID, join *wire.GroupJoin) {
	peer := g.service.peer
	m := g.members.Get(from)
	rejoins := join.Run == g.run
	switch {
	case m != nil:
		m.renewed = peer.Now()
		if join.Trouble != wire.GroupJoin_NONE && join.Turn == m.placement && m.stream == nil {
			m.via.onComplaint(m, join.Trouble)
		} else {
			g.place(m)
		}
		return
	case !rejoins && (join.Run != 0 || g.closed()):
		g.service.sendEnd(from, g.feed.id, "")
		return
	}
	m, err := g.admit(from, join)
	if err != nil {
		peer.Counters.Refused++
		g.service.sendEnd(from, g.feed.id, overlay.Reason(err))
		return
	}
	place := g.placeOf(m)
	if !rejoins {
		m.stream.start(0, g.feed.head)
		place.Streaming = true
	}
	g.sendPlace(m, place)
}

func (g *Group) admit(at memberID, join *wire.GroupJoin) (*member, error) {
	switch {
	case at.token == 0:
		return nil, errors.New("a subscription without a token")
	case g.members.Len() >= MaxMembers:
		return nil, fmt.Errorf("over the limit of %d subscriptions in a group", MaxMembers)
	case len(g.byPeer[at.peer]) >= maxMembersPerPeer:
		return nil, fmt.Errorf("over the limit of %d subscriptions of one peer in a group", maxMembersPerPeer)
	}
	filter, err := parseFilter(join.Filter, join.Where)
	if err != nil {
		return nil, err
	}
	if err := errors.Join(Admits(g.name.Predicate, filter.Attributes), CheckRegion(join.Region)); err != nil {
		return nil, err
	}
	peer := g.service.peer
	m := &member{memberID: at, filter: filter, renewed: peer.Now()}
	if !join.Client {
		m.capacity = int(min(join.Capacity, maxCapacity))
	}
	g.members.Set(at, m)
	g.byPeer[at.peer] = append(g.byPeer[at.peer], m)
	g.serve(m)
	if at.peer != peer.Self() {
		g.regionNamed(regionKey(join.Region)).add(m)
		peer.Links.Watch(at.peer)
	}
	return m, nil
}

// serve gives a member a stream of the publisher's.
func (g *Group) serve(m *member) {
	m.stream, m.placement = g.feed.addStream(m.memberID), g.nextNumber()
	m.stream.want(m.filter)
}

func (g *Group) remove(at memberID) {
	m := g.members.Get(at)
	if m == nil {
		return
	}
	g.members.Delete(at)
	if g.byPeer[at.peer] = slices.DeleteFunc(g.byPeer[at.peer], func(o *member) bool { return o == m }); len(g.byPeer[at.peer]) == 0 {
		delete(g.byPeer, at.peer)
	}
	if m.via != nil {
		m.via.unassign(m)
	}
	if m.helps != nil {
		m.helps.dismiss()
	}
	g.feed.removeStream(at)
	if m.region != nil {
		m.region.remove(m)
	}
	if g.closed() {
		g.touch()
	}
}

// reset says again what a peer may have missed. A helper starts over, which is
// simpler than to work out which assignments and events it has.
func (g *Group) reset(peer overlay.ID) {
	if h := g.helpers.Get(peer); h != nil {
		h.fail(time.Second)
	}
	for _, m := range g.byPeer[peer] {
		g.place(m)
	}
}

// place tells a member where it stands.
func (g *Group) place(m *member) {
	if g.members.Has(m.memberID) {
		g.sendPlace(m, g.placeOf(m))
	}
}

func (g *Group) placeOf(m *member) *wire.GroupPlace {
	peer := g.service.peer
	place := &wire.GroupPlace{Run: g.run, Session: peer.Source().Session, Turn: m.placement, Head: g.feed.head, Closed: g.closed()}
	if m.stream == nil {
		place.Helper = m.via.contact
	} else if m.via != nil && !m.reached {
		place.Candidate, place.CandidateTerm = m.via.contact, m.via.term
	}
	if m.helps != nil {
		place.Term = m.helps.term
	}
	return place
}

func (g *Group) sendPlace(m *member, place *wire.GroupPlace) {
	g.service.send(m.memberID, g.feed.id, &wire.Group{Body: &wire.Group_Place{Place: place}})
}

package fastdelivery

import (
	"fmt"
	"time"

	"github.com/ipfs/go-cid"

	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/predicate"
	"github.com/smartpubsub/smartpubsub/pulsarcast/event"
	"github.com/smartpubsub/smartpubsub/pulsarcast/protocol"
)

// Group is a group at its publisher.
type Group struct {
	service *Service
	name    Name
	run     uint64
	feed    *feed
	posting *posting // nil if the group is private

	members    overlay.Map[memberID, *member]
	byPeer     map[overlay.ID][]*member
	regions    overlay.Map[string, *region]
	helpers    overlay.Map[overlay.ID, *helper]
	lastNumber uint64 // of a member's placement or a helper's term

	announced     time.Time
	announcedHead uint64
	markedTotal   uint64

	waiting    []func(error) // calls of Publish
	touched    bool
	deadline   time.Time // set once the group is closed
	onClosed   []func()
	finished   bool
	leftBehind int
}

// Open opens the node's group for a predicate. Unless it returns an error, it
// calls ready once, after it has returned: when the group can be found or, if it
// is private, joined. A group that can't be advertised is closed.
func (s *Service) Open(p predicate.Predicate, private bool, ready func(error)) (*Group, error) {
	name := Name{s.peer.Self(), p}
	id, err := name.ID()
	switch {
	case err != nil:
		return nil, err
	case s.leaving:
		return nil, protocol.ErrClosed
	case s.peer.Client():
		return nil, fmt.Errorf("%w: a client can't be dialled, so it can't publish to a group", overlay.ErrRefused)
	case s.groups.Has(id):
		return nil, fmt.Errorf("%w: this node already has the group %s", overlay.ErrRefused, p)
	case s.groups.Len() >= maxGroups:
		return nil, fmt.Errorf("%w: over the limit of %d groups a node", overlay.ErrRefused, maxGroups)
	}
	// Starting after every earlier event keeps a helper from replaying those of an
	// earlier run of the group.
	g := &Group{service: s, name: name, run: randomID(s.peer), feed: s.newFeed(id, s.lastSeq), byPeer: map[overlay.ID][]*member{}}
	if private {
		g.waiting = append(g.waiting, ready)
		g.touch()
	} else if g.posting, err = s.boards.advertise(p, func(err error) {
		if err != nil {
			g.close(0)
		}
		ready(err)
	}); err != nil {
		return nil, err
	}
	s.groups.Set(id, g)
	return g, nil
}

// Name returns what subscribers join the group by.
func (g *Group) Name() Name { return g.name }

// Publish sends an event to the members that want it. Unless it returns an error,
// it calls done once, after it has returned: at the end of the turn, or later if
// all members are far behind. The caller bounds the number of events that wait.
func (g *Group) Publish(attributes predicate.Predicate, payload []byte, done func(error)) (cid.Cid, error) {
	if g.closed() {
		return cid.Undef, ErrGroupClosed
	}
	if err := g.name.Predicate.Mismatch(attributes); err != nil {
		return cid.Undef, fmt.Errorf("%w: %w", ErrOutside, err)
	}
	e, err := g.service.peer.NewEvent(event.Content{Attributes: attributes, Payload: payload, Scope: g.feed.id})
	if err != nil {
		return cid.Undef, err
	}
	g.service.lastSeq = e.Seq
	g.feed.offer(event.Copy{Event: e})
	const marksPerWindow = 8
	if g.feed.total-g.markedTotal >= uint64(g.feed.limit/marksPerWindow) {
		g.markedTotal = g.feed.total
		g.feed.mark()
	}
	g.waiting = append(g.waiting, done)
	g.touch()
	return e.ID, nil
}

// Close withdraws the advertisement and tells the members. It calls done, maybe
// before it returns, when they all have the last event, or after ten seconds.
func (g *Group) Close(done func()) {
	if g.finished {
		done()
		return
	}
	g.onClosed = append(g.onClosed, done)
	g.close(linger)
}

// LeftBehind counts, once Close is done, the members that did not confirm the last
// event, because they were too slow or went down meanwhile.
func (g *Group) LeftBehind() int { return g.leftBehind }

// lose removes a member that has not said that it leaves.
func (g *Group) lose(at memberID) {
	if g.remove(at); g.closed() {
		g.leftBehind++
	}
}

func (g *Group) closed() bool { return !g.deadline.IsZero() }

func (g *Group) close(wait time.Duration) {
	deadline := g.service.peer.Now().Add(wait)
	if g.closed() {
		if deadline.Before(g.deadline) {
			g.deadline = deadline
		}
		return
	}
	g.deadline = deadline
	if g.posting != nil {
		g.posting.withdraw()
	}
	g.feed.mark()
	g.service.flushStreams()
	for _, m := range g.members.All() {
		g.place(m)
	}
	g.touch()
}

// touch has settle called at the end of the turn.
func (g *Group) touch() { g.service.toSettle.Add(g, &g.touched) }

// settle answers the calls that need wait no longer.
func (g *Group) settle() {
	now := g.service.peer.Now()
	if len(g.waiting) > 0 && !g.closed() && g.feed.congested(now) {
		g.touch()
		return
	}
	for _, done := range take(&g.waiting) {
		done(nil)
	}
	if g.closed() && !g.finished && (g.members.Len() == 0 || !now.Before(g.deadline)) {
		g.finish()
	}
}

func (g *Group) finish() {
	g.finished, g.leftBehind = true, g.leftBehind+g.members.Len()
	for at := range g.members.All() {
		g.service.sendEnd(at, g.feed.id, "")
	}
	g.feed.removeStreams()
	g.service.groups.Delete(g.feed.id)
	// The application may keep the Group, but should not keep its memory with it.
	g.feed.entries, g.byPeer = nil, nil
	g.members, g.regions, g.helpers = overlay.Map[memberID, *member]{}, overlay.Map[string, *region]{}, overlay.Map[overlay.ID, *helper]{}
	for _, done := range take(&g.onClosed) {
		done()
	}
}

func (g *Group) tick(now time.Time) {
	for at, m := range g.members.All() {
		if overlay.Overdue(g.service.peer, m.renewed, memberLease) {
			g.lose(at)
		} else {
			g.service.peer.Links.Watch(at.peer)
		}
	}
	for _, h := range g.helpers.All() {
		h.tick(now)
	}
	for _, r := range g.regions.All() {
		r.touch()
	}
	if g.feed.head != g.announcedHead && now.Sub(g.announced) >= announceEvery {
		g.announce(now)
	}
	if g.closed() {
		g.touch()
	}
}

// announce tells each child how far the group has come, both directly and through
// its helper. A child that hears it only directly knows that its helper has stalled.
func (g *Group) announce(now time.Time) {
	g.announced, g.announcedHead = now, g.feed.head
	for _, h := range g.helpers.All() {
		h.stream.mark()
		for _, m := range h.children.All() {
			g.place(m)
		}
	}
}

func (g *Group) nextNumber() uint64 {
	g.lastNumber++
	return g.lastNumber
}

package fastdelivery

import (
	"time"

	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/pulsarcast/event"
	"github.com/smartpubsub/smartpubsub/tracker"
)

// helperTerm is this node's time as a helper of a group. It resigns as soon as it
// has missed a message: lacking a filter or an event, it would tell a child that
// nothing matched where something did.
type helperTerm struct {
	owner  *subscription
	feed   *feed
	term   uint64
	roster uint64
	acks   tracker.Acks

	confirmed uint64 // the last roster that the publisher was told of
	touched   bool
}

func (sub *subscription) onAssign(m *wire.GroupAssign) {
	s := sub.service
	r := s.helperTerms.Get(sub.id)
	switch {
	case m.Roster == 0 && sub.run != 0 && sub.capacity() > 0:
		if r != nil {
			r.drop()
		}
		s.helperTerms.Set(sub.id, &helperTerm{owner: sub, feed: s.newFeed(sub.id, m.Head), term: m.Term})
	case r == nil || r.term != m.Term:
		sub.sendHelping(&wire.GroupHelping{Term: m.Term, Resign: true})
	case m.Roster != r.roster+1 || !r.amend(m):
		r.resign()
	default:
		r.roster++
		r.touch()
	}
}

// amend adds or removes a child, and reports whether it could.
func (r *helperTerm) amend(m *wire.GroupAssign) bool {
	child := memberID{overlay.ID(m.Peer), m.Token}
	if m.Filter == "" {
		r.feed.removeStream(child)
		return true
	}
	filter, err := parseFilter(m.Filter, m.Where)
	if err != nil || child.token == 0 || r.feed.streams.Len() > r.owner.capacity() {
		return false
	}
	st := r.feed.addStream(child)
	st.from = m.Head
	st.want(filter)
	return true
}

func (r *helperTerm) onBatch(m *wire.GroupBatch, copies []event.Copy) {
	if m.Epoch != r.term {
		return
	}
	if m.Roster != r.roster || m.After != r.feed.head || m.Skipped || r.owner.check(m, copies) != nil {
		r.resign()
		return
	}
	for _, c := range copies {
		r.feed.offer(c)
	}
	r.feed.head = m.Through
	if m.Mark {
		r.feed.mark()
	}
	r.acks.Mark += uint64(tracker.SizeOf(copies))
	if r.acks.Urgent() {
		r.touch()
	}
}

// touch has answer called at the end of the turn.
func (r *helperTerm) touch() { r.owner.service.toAnswer.Add(r, &r.touched) }

// answer confirms assignments, and asks for more events unless all children are behind.
func (r *helperTerm) answer() {
	s := r.owner.service
	if s.helperTerms.Get(r.feed.id) != r {
		return
	}
	if r.confirmed != r.roster {
		r.confirmed = r.roster
		r.owner.sendHelping(&wire.GroupHelping{Term: r.term, Roster: r.roster})
	}
	switch now := s.peer.Now(); {
	case !r.acks.Owed() || !r.acks.Due(now):
	case r.feed.congested(now):
		r.touch()
	default:
		s.send(memberID{peer: r.owner.name.Publisher}, r.feed.id, ackMessage(r.term, r.acks.Sent(now)))
	}
}

func (r *helperTerm) tick(now time.Time) {
	if r.acks.Owed() && r.acks.Due(now) {
		r.touch()
	}
}

func (r *helperTerm) resign() {
	r.owner.sendHelping(&wire.GroupHelping{Term: r.term, Resign: true})
	r.drop()
}

func (r *helperTerm) drop() {
	r.feed.removeStreams()
	r.owner.service.helperTerms.Delete(r.feed.id)
}

// helperTerm returns the term that the subscription was recruited for, or nil.
func (sub *subscription) helperTerm() *helperTerm {
	if r := sub.service.helperTerms.Get(sub.id); r != nil && r.owner == sub {
		return r
	}
	return nil
}

func (sub *subscription) sendHelping(m *wire.GroupHelping) {
	sub.sendTo(sub.name.Publisher, &wire.Group{Body: &wire.Group_Helping{Helping: m}})
}

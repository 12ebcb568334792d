package fastdelivery

import (
	"errors"
	"fmt"
	"time"

	"github.com/ipfs/go-cid"

	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/predicate"
	"github.com/smartpubsub/smartpubsub/pulsarcast/protocol"
)

// subscription is this node's membership of a group.
type subscription struct {
	service *Service
	name    Name
	id      cid.Cid
	token   uint64
	filter  predicate.Filter
	sink    protocol.Sink

	// What the publisher last said. run is zero until it has answered.
	run, session, placement uint64
	source                  overlay.ID
	head                    uint64
	closed                  bool

	began, asked time.Time
	joins        overlay.Retry
	probing      bool
	trouble      wire.GroupJoin_Trouble // in this placement
	lost         time.Time              // when the publisher went down, if it is

	receiver
	end error // once set, only the inbox is left to deliver
}

// Join subscribes to a group. The Env must know how to dial its publisher, as it
// does after Search. The sink is Ready once the publisher has answered.
func (s *Service) Join(group Name, filter predicate.Predicate, sink protocol.Sink) (protocol.Subscription, error) {
	return s.JoinWhere(group, filter, predicate.Where{}, sink)
}

// JoinWhere is Join with an expression on the payload.
func (s *Service) JoinWhere(group Name, filter predicate.Predicate, where predicate.Where, sink protocol.Sink) (protocol.Subscription, error) {
	if s.leaving {
		return nil, protocol.ErrClosed
	}
	id, err := group.ID()
	if err != nil {
		return nil, err
	}
	if err := errors.Join(Admits(group.Predicate, filter), CheckRegion(s.config.Region)); err != nil {
		return nil, err
	}
	sub := &subscription{service: s, name: group, id: id, token: randomID(s.peer), sink: sink, began: s.peer.Now()}
	sub.filter = predicate.Filter{Attributes: filter, Where: where}
	s.subscriptions.Set(sub.token, sub)
	sub.join()
	return sub, nil
}

func (sub *subscription) capacity() int {
	if sub.service.peer.Client() {
		return 0
	}
	return sub.service.config.Capacity
}

func (sub *subscription) join() {
	peer := sub.service.peer
	sub.asked = peer.Now()
	sub.joins.Sent(sub.asked)
	peer.Links.Watch(sub.name.Publisher)
	sub.sendTo(sub.name.Publisher, &wire.Group{Body: &wire.Group_Join{Join: &wire.GroupJoin{
		Filter: sub.filter.Attributes.Portable(), Where: sub.filter.Where.String(),
		Region: sub.service.config.Region, Capacity: uint32(sub.capacity()),
		Client: peer.Client(), Run: sub.run, Turn: sub.placement, Trouble: sub.trouble,
	}}})
}

func (sub *subscription) helped() bool { return sub.run != 0 && sub.source != sub.name.Publisher }

// complain asks the publisher to take the subscription back from its helper.
func (sub *subscription) complain(trouble wire.GroupJoin_Trouble) {
	if sub.trouble == wire.GroupJoin_NONE {
		sub.trouble = trouble
		sub.join()
	}
}

func (sub *subscription) onPlace(m *wire.GroupPlace) {
	first := sub.run == 0
	if m.Run == 0 || !first && m.Run != sub.run {
		sub.abandon(fmt.Errorf("%w: %s was opened anew", ErrPublisherLost, sub.name))
		return
	}
	if first {
		sub.run, sub.session = m.Run, m.Session
		sub.position, sub.lastEvent = m.Head, m.Head
	}
	if sub.position >= sub.head {
		sub.moved = sub.service.peer.Now()
	}
	sub.head, sub.closed, sub.lost = m.Head, m.Closed, time.Time{}
	if r := sub.helperTerm(); r != nil && r.term != m.Term {
		r.drop()
	}
	if first {
		sub.sink.Ready()
	}
	if !sub.finishIfComplete() && (first || m.Turn != sub.placement) {
		sub.move(m, first && m.Streaming)
	}
	if sub.joins.Stop(); sub.trouble != wire.GroupJoin_NONE {
		sub.joins.Sent(sub.asked) // The complaint has yet to be answered.
	}
	if m.Candidate != nil && sub.end == nil && !sub.probing {
		sub.probe(m.Candidate, m.CandidateTerm)
	}
}

// probe tells the publisher whether a helper can be reached from here.
func (sub *subscription) probe(helper *wire.Contact, term uint64) {
	report := func(winner overlay.ID) {
		sub.probing = false
		if sub.end == nil {
			probed := &wire.GroupProbed{Term: term, Reached: winner != ""}
			sub.sendTo(sub.name.Publisher, &wire.Group{Body: &wire.Group_Probed{Probed: probed}})
		}
	}
	id, ok := sub.service.peer.Learn(helper)
	if sub.probing = ok; ok {
		sub.service.peer.Links.Nearest([]overlay.ID{id}, report)
	} else {
		report("")
	}
}

// move starts a new placement, at the source that the publisher names.
func (sub *subscription) move(m *wire.GroupPlace, streaming bool) {
	sub.placement, sub.source, sub.trouble = m.Turn, sub.name.Publisher, wire.GroupJoin_NONE
	// A helper may have overstated the position, so the publisher's head bounds it.
	sub.position = max(min(sub.position, m.Head), sub.lastEvent)
	if m.Helper != nil {
		var ok bool
		if sub.source, ok = sub.service.peer.Learn(m.Helper); !ok {
			sub.complain(wire.GroupJoin_HELPER_FAILED)
			return
		}
	}
	if !streaming {
		sub.pull()
	}
}

func (sub *subscription) onEnd(m *wire.GroupEnd) {
	switch {
	case m.Refusal != "":
		sub.abandon(overlay.Refusal(sub.name.Publisher, m.Refusal))
	case sub.run == 0:
		sub.abandon(fmt.Errorf("%w: peer %s has not opened %s", ErrNoGroup, sub.name.Publisher, sub.name.Predicate))
	default:
		sub.abandon(fmt.Errorf("%w: it no longer has the group %s", ErrPublisherLost, sub.name))
	}
}

// finishIfComplete ends a subscription that has the last event of a closed group.
func (sub *subscription) finishIfComplete() bool {
	if sub.closed && sub.position >= sub.head {
		sub.finish(ErrGroupClosed)
	}
	return sub.end != nil
}

// abandon ends a subscription that may be owed events.
func (sub *subscription) abandon(why error) {
	if sub.closed {
		why = ErrGroupClosed
	}
	if sub.run != 0 {
		sub.gap("the last ones of %s could not be had", sub.name)
	}
	sub.finish(why)
}

// finish leaves the group. The application hears of it after what it has yet to read.
func (sub *subscription) finish(why error) {
	sub.leave(why)
	sub.drain()
}

func (sub *subscription) leave(why error) {
	if sub.end != nil {
		return
	}
	sub.end = why
	if r := sub.helperTerm(); r != nil {
		r.drop()
	}
	sub.service.sendLeave(memberID{sub.name.Publisher, sub.token}, sub.id)
}

// Cancel implements protocol.Subscription.
func (sub *subscription) Cancel() {
	sub.leave(protocol.ErrClosed)
	sub.inbox = nil
	sub.service.subscriptions.Delete(sub.token)
}

func (sub *subscription) reset(peer overlay.ID) {
	if sub.end != nil {
		return
	}
	if peer == sub.name.Publisher {
		sub.join()
	}
	if sub.run != 0 && peer == sub.source {
		sub.pull()
	}
}

func (sub *subscription) down(peer overlay.ID) {
	switch {
	case sub.end != nil:
	case peer == sub.name.Publisher:
		if sub.lost.IsZero() {
			sub.lost = sub.service.peer.Now()
		}
		sub.joins.Progress(sub.asked)
	case sub.helped() && peer == sub.source:
		sub.complain(wire.GroupJoin_HELPER_FAILED)
	}
}

func (sub *subscription) tick(now time.Time) {
	if sub.end != nil {
		return
	}
	links := sub.service.peer.Links
	if links.Watch(sub.name.Publisher); links.IsDown(sub.name.Publisher) {
		sub.down(sub.name.Publisher)
	}
	if sub.publisherLost(now) {
		sub.abandon(fmt.Errorf("%w: peer %s does not answer", ErrPublisherLost, sub.name.Publisher))
		return
	}
	if now.Sub(sub.asked) >= renewEvery || sub.joins.Due(sub.service.peer) {
		sub.join()
	}
	if sub.helped() {
		links.Watch(sub.source)
	}
	if sub.run != 0 {
		sub.tickReceiver(now)
	}
}

// publisherLost is quicker to give up before the first answer, when there is
// nothing to lose and a caller waits.
func (sub *subscription) publisherLost(now time.Time) bool {
	peer := sub.service.peer
	if sub.run == 0 {
		return overlay.Overdue(peer, sub.began, joinTimeout) || !sub.lost.IsZero() && overlay.Overdue(peer, sub.lost, stallAfter)
	}
	return !sub.lost.IsZero() && overlay.Overdue(peer, sub.lost, publisherTimeout)
}

func (sub *subscription) sendTo(peer overlay.ID, m *wire.Group) {
	sub.service.send(memberID{peer, sub.token}, sub.id, m)
}

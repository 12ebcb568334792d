package vitis

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/predicate"
	"github.com/smartpubsub/smartpubsub/pulsarcast/protocol"
)

const maxSubscriptions = 1024 // on one topic

// subscriptions hands events to the application.
type subscriptions struct {
	*Protocol
	waiting []*subscription // not ready yet
}

type subscription struct {
	p      *Protocol
	topic  *topic
	filter predicate.Filter
	sink   protocol.Sink
	since  time.Duration

	ready, ended bool
	behind       bool // events are being dropped, and it has been told
}

// Subscribe joins the first topic written in the filter; the rest of the filter,
// with any expression, is applied here. The sink is ready once there is a path to the topic's
// rendezvous. It fails for a filter with no topic, and for a start in the past.
func (p *Protocol) Subscribe(filter predicate.Predicate, start protocol.Start, sink protocol.Sink) (protocol.Subscription, error) {
	name, ok := filter.FirstTopic()
	switch {
	case filter.IsZero():
		return nil, errors.New("subscribing: the filter is empty")
	case !ok:
		return nil, fmt.Errorf("%w: Vitis routes on topics, and %q has only ranges: add a topic, or use the default protocol", overlay.ErrRefused, filter)
	case start.NeedsLog():
		return nil, fmt.Errorf("%w: Vitis keeps no log, so a subscription can't start in the past: use the default protocol", overlay.ErrRefused)
	}
	t := p.paths.topic(topicOf(name))
	p.paths.touch(t)
	switch {
	case t.interest == nil && p.interests.count >= maxTopics:
		return nil, fmt.Errorf("%w: subscribing to %q: a node has at most %d topics", overlay.ErrRefused, name, maxTopics)
	case t.interest == nil:
		t.interest, p.interests.changed = &interest{name: name, reach: noReach}, true
		if p.interests.count++; p.interests.count == 1 {
			p.formation.begin()
		}
	case len(t.interest.subscriptions) >= maxSubscriptions:
		return nil, fmt.Errorf("%w: a node has at most %d subscriptions to %q", overlay.ErrRefused, maxSubscriptions, name)
	}
	s := &subscription{p: p, topic: t, filter: predicate.Filter{Attributes: filter, Where: start.Where}, sink: sink, since: p.now()}
	t.interest.subscriptions, p.subscriptions.waiting = append(t.interest.subscriptions, s), append(p.subscriptions.waiting, s)
	p.table.ringUnchecked = true
	p.table.seedIfAlone()
	return s, nil
}

func (s *subscription) Resume() { s.behind = false }

func (s *subscription) Cancel() {
	if s.ended {
		return
	}
	s.ended = true
	p, in := s.p, s.topic.interest
	in.subscriptions = slices.DeleteFunc(in.subscriptions, func(other *subscription) bool { return other == s })
	if len(in.subscriptions) == 0 {
		s.topic.interest, p.interests.changed = nil, true
		p.interests.count--
		p.paths.touch(s.topic)
	}
}

func (in *interest) confirm() {
	for _, s := range in.subscriptions {
		if !s.ready {
			s.ready = true
			s.sink.Ready()
		}
	}
}

// expireWaiting ends subscriptions only if no peer answers at all. While one
// does, the network is merely slow, and the caller says how long to wait.
func (ss *subscriptions) expireWaiting(now time.Duration) {
	ss.waiting = slices.DeleteFunc(ss.waiting, func(s *subscription) bool {
		if !s.ready && !s.ended && now-s.since > ss.underLoad(overlayTimeout) && !slices.ContainsFunc(ss.neighbours.all, (*neighbour).routes) {
			s.Cancel()
			s.sink.End(ss.neighbours.timeoutError(fmt.Sprintf("subscribing to %q", s.filter)))
		}
		return s.ready || s.ended
	})
}

// deliver passes over subscriptions that are younger than the event.
func (ss *subscriptions) deliver(in *interest, h *recentEvent) {
	in.count++
	payload := predicate.NewPayload(h.Payload)
	for _, s := range in.subscriptions {
		switch {
		case h.born < s.since || !s.filter.Matches(h.Attributes, payload):
		case s.sink.Full():
			ss.peer.Counters.Dropped++
			if !s.behind {
				s.behind = true
				s.sink.Gap(fmt.Errorf("%w: the subscription's buffer is full: read it faster", protocol.ErrGap))
			}
		default:
			ss.peer.Deliver(s.sink, protocol.Delivery{Copy: h.Copy})
		}
	}
}

// reportLoss tells of an event that the node has heard of and can't get.
func (ss *subscriptions) reportLoss(t *topic, born time.Duration) {
	ss.peer.Counters.Dropped++
	if t.interest == nil {
		return
	}
	for _, s := range t.interest.subscriptions {
		if s.ready && born >= s.since {
			s.sink.Gap(fmt.Errorf("%w: no neighbour supplied an event of %q", protocol.ErrGap, t.interest.name))
		}
	}
}

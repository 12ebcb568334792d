package pulsarcast

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/ipfs/go-cid"

	"github.com/smartpubsub/smartpubsub/predicate"
	"github.com/smartpubsub/smartpubsub/pulsarcast/event"
	"github.com/smartpubsub/smartpubsub/pulsarcast/protocol"
	"github.com/smartpubsub/smartpubsub/pulsarcast/tree"
)

const (
	// maxBacklog is how many events a subscription can fall behind. It keeps
	// their IDs alone, and fetches those that have left the cache.
	maxBacklog = 1 << 18
	// prefetch is how many events of a backlog are fetched at once.
	prefetch = 16
)

// topicSubscription is one subscription to a topic.
type topicSubscription struct {
	reader  *reader // nil until the topic is known, and once it has ended
	filter  predicate.Filter
	sink    protocol.Sink
	backlog []backlogged
	ended   bool
}

// backlogged is an event, or a gap in its place.
type backlogged struct {
	id   cid.Cid
	hops int
	gap  error
}

// Subscribe delivers a topic's events from now on, through all its updates. A
// filter that is not zero leaves out those that don't match it. The sink hears
// Ready or End, after Subscribe has returned.
func (ts *Topics) Subscribe(id cid.Cid, filter predicate.Predicate, sink protocol.Sink) protocol.Subscription {
	return ts.SubscribeWhere(id, filter, predicate.Where{}, sink)
}

// SubscribeWhere is Subscribe with an expression on the payload.
func (ts *Topics) SubscribeWhere(id cid.Cid, filter predicate.Predicate, where predicate.Where, sink protocol.Sink) protocol.Subscription {
	sub := &topicSubscription{filter: predicate.Filter{Attributes: filter, Where: where}, sink: sink}
	ts.resolve(id, func(t *topic, err error) {
		switch {
		case sub.ended:
		case err != nil:
			sub.ended = true
			sink.End(err)
		default:
			t.subscribe(sub)
		}
	})
	return sub
}

func (t *topic) subscribe(sub *topicSubscription) {
	if t.reader == nil {
		t.reader = &reader{t: t}
		t.tree.Subscribe(true)
		t.touch()
	}
	r := t.reader
	sub.reader, r.subs = r, append(r.subs, sub)
	t.reviseSieve()
	if r.ready {
		sub.sink.Ready()
	} else if t.headsCurrent {
		r.compare("", nil)
	}
}

// Cancel implements Subscription.
func (s *topicSubscription) Cancel() {
	r := s.reader
	s.ended, s.reader, s.backlog = true, nil, nil
	if r == nil {
		return
	}
	r.subs = slices.DeleteFunc(slices.Clone(r.subs), func(other *topicSubscription) bool { return other == s })
	if t := r.t; len(r.subs) == 0 {
		t.reader = nil
		t.tree.Subscribe(false)
		t.followTree()
	}
	r.t.reviseSieve()
}

// Resume implements Subscription.
func (s *topicSubscription) Resume() { s.drain() }

func (r *reader) end(err error) {
	for _, sub := range r.subs {
		sub.Cancel()
		sub.sink.End(err)
	}
}

func (s *topicSubscription) offer(c event.Copy, payload *predicate.Payload) {
	switch {
	case !s.filter.Matches(c.Attributes, payload):
	case len(s.backlog) == 0 && !s.sink.Full():
		s.reader.t.peer.Deliver(s.sink, protocol.Delivery{Copy: c})
	case len(s.backlog) < maxBacklog:
		s.backlog = append(s.backlog, backlogged{id: c.ID, hops: c.Hops})
	case s.backlog[len(s.backlog)-1].gap == nil:
		s.reader.t.peer.Counters.Dropped++
		s.gap(fmt.Errorf("the subscription is more than %d events behind", maxBacklog))
	}
}

func (s *topicSubscription) gap(why error) {
	if n := len(s.backlog); n == 0 {
		s.report(why)
	} else if s.backlog[n-1].gap == nil {
		s.backlog = append(s.backlog, backlogged{gap: why})
	}
}

func (s *topicSubscription) report(why error) {
	s.sink.Gap(fmt.Errorf("%w on topic %q: %w", protocol.ErrGap, s.reader.t.latest.Name, why))
}

func (s *topicSubscription) drain() {
	for len(s.backlog) > 0 && !s.sink.Full() {
		r, next := s.reader, s.backlog[0]
		if next.gap != nil {
			s.report(next.gap)
		} else if b, missed := r.need(next.id, 1, "", ""); b != nil && b.omitted {
			s.report(fmt.Errorf("event %s matches, and was left out when it was fetched again", next.id))
		} else if b != nil {
			r.t.peer.Deliver(s.sink, protocol.Delivery{Copy: event.Copy{Event: b.event, Hops: next.hops}})
		} else if missed.lost != nil {
			r.t.peer.Counters.Dropped++
			s.report(missed.lost)
		} else {
			s.prefetch()
			return
		}
		s.backlog = s.backlog[1:]
	}
}

func (s *topicSubscription) prefetch() {
	// Events of the largest size must not push each other out of the cache.
	n := min(len(s.backlog), prefetch, s.reader.t.config.CacheBytes/(2*event.MaxBlock))
	for _, next := range s.backlog[:n] {
		if next.gap == nil {
			s.reader.need(next.id, 1, "", "")
		}
	}
}

func (r *reader) describe(status *tree.Status) {
	longest := 0
	for _, sub := range r.subs {
		status.Subscriptions = append(status.Subscriptions, cmp.Or(sub.filter.String(), "*"))
		longest = max(longest, len(sub.backlog))
	}
	status.Backlog = uint64(r.ahead + longest)
}

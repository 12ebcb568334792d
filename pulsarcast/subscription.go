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
	"github.com/smartpubsub/smartpubsub/tracker"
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
	place   tracker.Place // after all that the sink has been given
	backlog []backlogged
	ended   bool
}

// backlogged is an event, or a gap in its place.
type backlogged struct {
	id   cid.Cid
	hops int
	gap  error
	// mark and, for a sealed event, request are what it adds to the cursor.
	mark    tracker.Mark
	request tracker.Run
}

// Subscribe delivers a topic's events from now on, through all its updates. A
// filter that is not zero leaves out those that don't match it. The sink hears
// Ready or End, after Subscribe has returned.
func (ts *Topics) Subscribe(id cid.Cid, filter predicate.Predicate, sink protocol.Sink) protocol.Subscription {
	return ts.SubscribeWhere(id, filter, predicate.Where{}, sink)
}

// SubscribeWhere is Subscribe with an expression on the payload.
func (ts *Topics) SubscribeWhere(id cid.Cid, filter predicate.Predicate, where predicate.Where, sink protocol.Sink) protocol.Subscription {
	return ts.SubscribeAfter(id, predicate.Filter{Attributes: filter, Where: where}, tracker.Cursor{}, sink)
}

// SubscribeAfter is SubscribeWhere from a cursor of the same topic, unless that is zero.
func (ts *Topics) SubscribeAfter(id cid.Cid, filter predicate.Filter, after tracker.Cursor, sink protocol.Sink) protocol.Subscription {
	sub := &topicSubscription{filter: filter, sink: sink, place: tracker.PlaceOf(after)}
	ts.resolve(id, func(t *topic, err error) {
		if err == nil && !after.IsZero() && (!sub.place.InTopic || sub.place.Attribute != t.latest.Topic.String()) {
			err = fmt.Errorf("%w: it is of a subscription to %q, and not to topic %s", protocol.ErrWrongCursor, sub.place.Attribute, t.latest.Topic)
		}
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
	r := t.readerFor(sub)
	sub.reader, r.subs = r, append(r.subs, sub)
	t.reviseSieve()
	if r.ready {
		sub.start()
	} else if t.headsCurrent {
		r.compare("", nil)
	}
}

// start gives the subscription its first cursor, and tells the sink that it is ready.
func (s *topicSubscription) start() {
	if r := s.reader; s.place.InTopic {
		_, marks := s.place.Chains.Marks()
		s.place.Chains = tracker.NewChains(r.floor, marks)
	} else {
		s.place = tracker.Place{Attribute: r.t.latest.Topic.String(), InTopic: true, Chains: r.place()}
	}
	s.passOn()
	s.sink.Ready()
}

func (s *topicSubscription) passOn() {
	if sink, ok := s.sink.(protocol.Progress); ok {
		sink.Passed(s.place.Cursor())
	}
}

// pass leaves an event out. Behind a backlog the cursor can't move, and a resumed
// subscription would leave it out again.
func (s *topicSubscription) pass(next backlogged) {
	if len(s.backlog) == 0 {
		s.place.Chains = s.place.Chains.With(next.mark)
		s.passOn()
	}
}

func (s *topicSubscription) deliver(e *event.Event, next backlogged) {
	if s.place.Chains = s.place.Chains.With(next.mark); next.request.Segment != 0 {
		s.place.Recent = s.place.Recent.With(next.request)
	}
	s.reader.t.peer.Deliver(s.sink, protocol.Delivery{Copy: event.Copy{Event: e, Hops: next.hops}, Cursor: s.place.Cursor()})
}

// Cancel implements Subscription.
func (s *topicSubscription) Cancel() {
	r := s.reader
	s.ended, s.reader, s.backlog = true, nil, nil
	if r == nil {
		return
	}
	r.subs = slices.DeleteFunc(slices.Clone(r.subs), func(other *topicSubscription) bool { return other == s })
	if len(r.subs) == 0 {
		r.t.removeReader(r)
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

func (s *topicSubscription) offer(e *event.Event, next backlogged, payload *predicate.Payload) {
	switch {
	case !s.filter.Matches(e.Attributes, payload):
		s.pass(next)
	case len(s.backlog) == 0 && !s.sink.Full():
		s.deliver(e, next)
	case len(s.backlog) < maxBacklog:
		s.backlog = append(s.backlog, next)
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
			s.deliver(b.event, next)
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
	status.Backlog += uint64(r.ahead + longest)
}

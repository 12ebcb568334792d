package fastdelivery

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/smartpubsub/smartpubsub/predicate"
	"github.com/smartpubsub/smartpubsub/pulsarcast/protocol"
)

// merger is one subscription to several groups.
type merger struct {
	sink  protocol.Sink
	parts []*part

	unanswered, running int
	ready, over         bool
	// Why a group could not be joined, and why one ended without being closed.
	refusal, failure error
}

// part is the sink of one group.
type part struct {
	protocol.Sink
	merger       *merger
	subscription protocol.Subscription
	ready        bool
}

// Subscribe searches for the groups that admit the filter, and joins them all as
// one subscription. The sink is Ready when each has answered or failed, and ends
// when the last has ended. Groups that open later are not joined.
func (s *Service) Subscribe(filter predicate.Predicate, sink protocol.Sink) (protocol.Subscription, error) {
	return s.SubscribeWhere(filter, predicate.Where{}, sink)
}

// SubscribeWhere is Subscribe with an expression on the payload.
func (s *Service) SubscribeWhere(filter predicate.Predicate, where predicate.Where, sink protocol.Sink) (protocol.Subscription, error) {
	m := &merger{sink: sink}
	err := s.Search(filter, func(found []Listing, err error) {
		if err == nil && len(found) == 0 {
			err = fmt.Errorf("%w: none is advertised for %s", ErrNoGroup, filter)
		}
		if m.over {
			return
		}
		if err != nil {
			m.over = true
			sink.End(err)
			return
		}
		m.unanswered, m.running = len(found), len(found)
		for _, listing := range found {
			p := &part{Sink: sink, merger: m}
			if p.subscription, err = s.JoinWhere(listing.Name, filter, where, p); err != nil {
				p.End(err)
			} else {
				m.parts = append(m.parts, p)
			}
		}
	})
	if err != nil {
		return nil, err
	}
	return m, nil
}

// Full holds events back until the subscription as a whole is ready.
func (p *part) Full() bool { return !p.merger.ready || p.Sink.Full() }

func (p *part) Ready() {
	p.ready = true
	p.merger.answered()
}

func (p *part) End(err error) {
	m := p.merger
	if p.ready && !errors.Is(err, ErrGroupClosed) {
		m.failure = err
	} else if !p.ready {
		m.refusal = err
	}
	if m.running--; m.running > 0 && !m.over && !errors.Is(err, ErrGroupClosed) {
		m.sink.Gap(fmt.Errorf("%w: one of the groups is left out: %w", protocol.ErrGap, err))
	}
	if !p.ready {
		m.answered()
	}
	if m.running == 0 && !m.over {
		m.over = true
		if m.ready {
			m.sink.End(cmp.Or(m.failure, ErrGroupClosed))
		} else {
			m.sink.End(m.refusal)
		}
	}
}

func (m *merger) anyReady() bool {
	return slices.ContainsFunc(m.parts, func(p *part) bool { return p.ready })
}

func (m *merger) answered() {
	if m.unanswered--; m.unanswered > 0 || !m.anyReady() {
		return
	}
	m.ready = true
	m.sink.Ready()
	m.Resume()
}

// Resume starts with another group each time, so that a busy one starves none.
func (m *merger) Resume() {
	if len(m.parts) > 1 {
		m.parts = append(m.parts[1:], m.parts[0])
	}
	for _, p := range m.parts {
		p.subscription.Resume()
	}
}

func (m *merger) Cancel() {
	m.over = true
	for _, p := range m.parts {
		p.subscription.Cancel()
	}
}

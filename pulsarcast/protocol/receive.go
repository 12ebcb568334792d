package protocol

import (
	"errors"

	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/pulsarcast/event"
)

// maxHops keeps a made-up count from overflowing.
const maxHops = 1 << 16

// arrival is a message after the checks that run off the loop.
type arrival struct {
	Inbound
	err error
}

// Prepare implements overlay.Handler. A message with a bad event is dropped
// whole, which to the protocol is a lost message like any other.
func (p *Peer) Prepare(from overlay.ID, msgs []*wire.Message) func() {
	arrivals := make([]arrival, len(msgs))
	var events []*event.Event
	for i, m := range msgs {
		a := &arrivals[i]
		a.From, a.Msg = from, m
		if a.Copies, a.err = decodeCopies(m); a.err == nil {
			events = appendEvents(events, a.Copies)
		}
	}
	if len(events) > 0 && p.Verifier.Verify(events) != nil {
		for i := range arrivals {
			if a := &arrivals[i]; a.err == nil {
				a.err = p.Verifier.Verify(appendEvents(nil, a.Copies))
			}
		}
	}
	for i := range arrivals {
		if a := &arrivals[i]; a.err == nil && a.Msg.Submitted {
			a.Rejected = p.validate(a.Copies)
		}
	}
	return func() {
		for _, a := range arrivals {
			p.receive(a)
		}
	}
}

func decodeCopies(m *wire.Message) ([]event.Copy, error) {
	if len(m.Events) != len(m.Hops) {
		return nil, errors.New("events and hop counts differ in number")
	}
	copies := make([]event.Copy, len(m.Events))
	for i, block := range m.Events {
		e, err := event.Decode(block)
		if err != nil {
			return nil, err
		}
		copies[i] = event.Copy{Event: e, Hops: int(min(m.Hops[i], maxHops))}
	}
	return copies, nil
}

func appendEvents(events []*event.Event, copies []event.Copy) []*event.Event {
	for _, c := range copies {
		events = append(events, c.Event)
	}
	return events
}

func (p *Peer) validate(copies []event.Copy) []error {
	rejected := make([]error, len(copies))
	if p.config.Validate != nil {
		for i, c := range copies {
			rejected[i] = p.config.Validate(c.Event)
		}
	}
	return rejected
}

func (p *Peer) receive(a arrival) {
	if p.gone {
		return
	}
	if !a.Msg.GetLink().GetGoodbye() {
		p.Links.Heard(a.From)
	}
	if a.err != nil {
		p.Malformed(a.From, a.err)
		return
	}
	p.count(a.Inbound)
	switch body := a.Msg.Body.(type) {
	case *wire.Message_Link:
		p.Links.Receive(a.From, body.Link)
	case *wire.Message_Tree:
		p.forests.Receive(a.From, body.Tree)
	default:
		for _, s := range p.services {
			s.Receive(a.Inbound)
		}
	}
}

func (p *Peer) count(in Inbound) {
	if in.From == p.Self() {
		return
	}
	p.Counters.Received += uint64(len(in.Copies))
	if len(in.Copies) == 0 {
		p.traceControl(false, in.Msg)
	} else if p.config.Tracer != nil {
		for _, c := range in.Copies {
			p.config.Tracer.Received(in.From, c)
		}
	}
}

// Malformed counts a message that is dropped because it makes no sense.
func (p *Peer) Malformed(from overlay.ID, why error) {
	if errors.Is(why, event.ErrSignature) {
		p.Counters.BadSignatures++
	} else {
		p.Counters.Malformed++
	}
	p.Logger.Debug("dropped a message", "from", from, "error", why)
}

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
	unchecked []*event.Event // those of the copies whose signatures are yet to be checked
	err       error
}

// Prepare implements overlay.Handler. A message with a bad event is dropped
// whole, which to the protocol is a lost message like any other.
func (p *Peer) Prepare(from overlay.ID, msgs []*wire.Message) func() {
	arrivals := make([]arrival, len(msgs))
	var events []*event.Event
	for i, m := range msgs {
		a := &arrivals[i]
		a.From, a.Msg = from, m
		if a.err = p.decode(a); a.err == nil {
			events = append(events, a.unchecked...)
		}
	}
	if len(events) > 0 && p.Verifier.Verify(events) != nil {
		for i := range arrivals {
			if a := &arrivals[i]; a.err == nil {
				a.err = p.Verifier.Verify(a.unchecked)
			}
		}
	}
	for i := range arrivals {
		a := &arrivals[i]
		if a.err == nil && (a.Msg.Submitted || a.Msg.GetGroup() != nil) {
			a.Rejected = p.validate(a.Copies)
		}
		for _, e := range a.unchecked {
			if a.err == nil && mayRepeat(a.Msg) && e.Attributes.Len() > 1 && e.Size() <= checkedSize {
				p.checked.Add(e.ID.KeyString(), e)
			}
		}
	}
	return func() {
		for _, a := range arrivals {
			p.receive(a)
		}
	}
}

// An event with several attributes may reach a holder once for each, within a
// moment. So a node remembers the last checkedEvents of them, up to checkedSize.
const (
	checkedEvents = 4096
	checkedSize   = 4 << 10
)

func mayRepeat(m *wire.Message) bool {
	return m.GetBundle() != nil || m.GetScout().GetSubmit() != nil || m.GetScout().GetLogCopy() != nil
}

// decode gives an arrival its copies. A block with the hash of one that has been
// checked is that event.
func (p *Peer) decode(a *arrival) error {
	m := a.Msg
	if len(m.Events) != len(m.Hops) {
		return errors.New("events and hop counts differ in number")
	}
	var decoder event.Decoder
	a.Copies, a.unchecked = make([]event.Copy, len(m.Events)), make([]*event.Event, 0, len(m.Events))
	recall := mayRepeat(m) && p.checked.Len() > 0
	for i, block := range m.Events {
		var e *event.Event
		if recall {
			e, _ = p.checked.Peek(event.BlockID(block).KeyString())
		}
		if e == nil {
			var err error
			if e, err = decoder.Decode(block); err != nil {
				return err
			}
			a.unchecked = append(a.unchecked, e)
		}
		a.Copies[i] = event.Copy{Event: e, Hops: int(min(m.Hops[i], maxHops))}
	}
	return nil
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
	p.noteVersion(a.From, a.Msg)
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

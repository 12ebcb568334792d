package protocol

import (
	"github.com/ipfs/go-cid"

	"github.com/smartpubsub/smartpubsub/pulsarcast/event"
)

// NewEvent signs this node's next event. It copies the payload.
func (p *Peer) NewEvent(c event.Content) (*event.Event, error) {
	e, err := p.SignEvent(c, p.session, p.seq+1)
	if err == nil {
		p.seq++
	}
	return e, err
}

// NewEvents signs this node's next events with one signature: as many of the contents
// as one may cover, which is at least the first. It copies their payloads.
func (p *Peer) NewEvents(contents []event.Content) ([]*event.Event, error) {
	if len(contents) == 1 || !p.SignsBatches() || p.Version1For() > 0 {
		e, err := p.NewEvent(contents[0])
		return []*event.Event{e}, err
	}
	events, err := p.Batch(contents[:min(len(contents), event.MaxBatch)], p.session, p.seq+1)
	for _, e := range events {
		p.seq++
		p.Counters.Published++
		_, _ = p.traceSigned(e, nil)
	}
	return events, err
}

// SignAgain gives one of this node's batched events a signature of its own, and so another ID.
func (p *Peer) SignAgain(e *event.Event) (*event.Event, error) {
	return p.traceSigned(p.Singly(e))
}

// SignEvent signs an event of a session that the caller numbers.
func (p *Peer) SignEvent(c event.Content, session, seq uint64) (*event.Event, error) {
	e, err := p.Event(c, session, seq)
	if err == nil {
		p.Counters.Published++
	}
	return p.traceSigned(e, err)
}

// SealEvent countersigns an event that its author asked this node to publish.
func (p *Peer) SealEvent(e *event.Event, session, seq uint64, parents []cid.Cid) (*event.Event, error) {
	return p.traceSigned(p.Seal(e, session, seq, parents))
}

func (p *Peer) traceSigned(e *event.Event, err error) (*event.Event, error) {
	if err == nil && p.config.Tracer != nil {
		p.config.Tracer.Published(e)
	}
	return e, err
}

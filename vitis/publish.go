package vitis

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/ipfs/go-cid"

	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/predicate"
	"github.com/smartpubsub/smartpubsub/pulsarcast/event"
)

// resubmitAfter is how long an outbox waits for a receipt before it tries again.
const resubmitAfter = 5 * time.Second

// submission is an event on its way to a peer that carries its topic.
type submission struct {
	event.Copy
	done    func(error)  // for the node's own event
	senders []overlay.ID // for one that it passes on
}

// outbox is a topic's submissions. They all go one way, which keeps their order.
type outbox struct {
	queue  overlay.Map[eventID, *submission]
	unsent []*submission // the end of queue
	to     overlay.ID    // "" while none is on its way
	via    *neighbour    // nil if to is the node itself
	bytes  int           // on their way
	// progress is the time of the last receipt, and tried that of the last start.
	progress, tried time.Duration
}

type outboxes struct {
	active   overlay.Map[topicID, *topic]
	due      bool
	passing  int // bytes of others' events
	receipts []receipt
}

// Publish sends an event to the subscribers of each of its attributes' names.
// done reports that, for each of them, the event has reached a subscriber, a
// relay or the rendezvous.
func (p *Protocol) Publish(attributes predicate.Predicate, payload []byte, done func(error)) (cid.Cid, error) {
	e, err := p.peer.NewEvent(event.Content{Attributes: attributes, Payload: payload})
	if err != nil {
		return cid.Undef, err
	}
	topics := topicsOf(attributes)
	left := len(topics)
	var failure error
	for _, id := range topics {
		p.enqueue(p.topic(id), &submission{Copy: event.Copy{Event: e}, done: func(err error) {
			failure = cmp.Or(failure, err)
			if left--; left == 0 {
				done(failure)
			}
		}})
	}
	p.table.unchecked = true
	p.seedIfAlone()
	return e.ID, nil
}

func (p *Protocol) enqueue(t *topic, s *submission) {
	o := &t.events().outbox
	if o.queue.Len() == 0 {
		o.progress = p.now()
	}
	o.queue.Set(idOf(s.Event), s)
	o.unsent = append(o.unsent, s)
	p.outboxes.active.Set(t.id, t)
	p.outboxes.due = true
}

func (p *Protocol) flushOutboxes() {
	p.sendReceipts()
	if !p.outboxes.due {
		return
	}
	p.outboxes.due = false
	for _, t := range p.outboxes.active.All() {
		if o := &t.traffic.outbox; len(o.unsent) > 0 && (o.to != "" || p.aim(t)) {
			p.submit(t, o)
		}
	}
}

// aim chooses where an outbox goes, and reports whether there is anywhere. The
// rendezvous submits to itself, so that its validator sees the events.
func (p *Protocol) aim(t *topic) bool {
	o := &t.traffic.outbox
	n := p.closestSubscriber(t, math.MaxUint64)
	if n == nil && t.parent != nil && !t.parent.gone && !t.bridged {
		n = t.parent
	}
	if n == nil && p.config.relays() {
		n = p.closest(t.id, p.distance(t.id))
	}
	switch {
	case n != nil:
		o.to, o.via = n.id, n
	case p.table.settled || !p.config.relays():
		o.to, o.via = p.self.id, nil
	}
	o.tried = p.now()
	return o.to != ""
}

func (p *Protocol) submit(t *topic, o *outbox) {
	if o.via != nil {
		// It must know of this link first. Telling it may end the link.
		if p.sendProfile(o.via); o.to == "" {
			p.peer.After(0, func() {}) // for another Flush
			return
		}
	}
	var copies []event.Copy
	for ; len(o.unsent) > 0 && o.bytes < window && (o.via == nil || o.via.submitted < window); o.unsent[0], o.unsent = nil, o.unsent[1:] {
		copies = append(copies, o.unsent[0].Copy)
		o.count(o.unsent[0].Size())
	}
	for len(copies) > 0 {
		var batch []event.Copy
		batch, copies = cutBatch(copies)
		p.send(o.to, &wire.Vitis{Body: &wire.Vitis_Submit{Submit: &wire.VitisSubmit{Topic: uint32(t.id)}}}, batch...)
	}
}

func (o *outbox) count(bytes int) {
	if o.bytes += bytes; o.via != nil {
		o.via.submitted += bytes
	}
}

// rewind takes back what is on its way, to be sent again.
func (p *Protocol) rewind(o *outbox) {
	o.count(-o.bytes)
	o.to, o.via, o.unsent = "", nil, o.unsent[:0]
	for _, s := range o.queue.All() {
		o.unsent = append(o.unsent, s)
	}
	p.outboxes.due = true
}

// resubmit follows the end of a link, or the loss of messages on it.
func (p *Protocol) resubmit(n *neighbour) {
	for _, t := range p.outboxes.active.All() {
		if o := &t.traffic.outbox; o.via == n {
			p.rewind(o)
		}
	}
}

func (p *Protocol) expireOutboxes(now time.Duration) {
	for _, t := range p.outboxes.active.All() {
		switch o := &t.traffic.outbox; {
		case now-o.progress > p.within(patience):
			p.rewind(o)
			o.unsent = nil
			err := p.stuck("publishing")
			for id, s := range o.queue.All() {
				p.finish(t, id, s, err)
			}
		case now-max(o.progress, o.tried) > p.within(resubmitAfter) && !p.peer.Congested(o.to):
			p.rewind(o)
		}
	}
}

func (p *Protocol) onReceipt(from overlay.ID, m *wire.VitisReceipt) error {
	if err := checkIDs(m.Ids); err != nil {
		return err
	}
	if len(m.Refusal) > maxRefusal {
		return errors.New("a refusal is too long")
	}
	t := p.outboxes.active.Get(topicID(m.Topic))
	if t == nil || t.traffic.outbox.to != from {
		return nil
	}
	var err error
	if m.Refusal != "" {
		err = refusal(m.Refusal)
	}
	o, now := &t.traffic.outbox, p.now()
	for id := range slices.Chunk(m.Ids, idBytes) {
		s := o.queue.Get(eventID(id))
		if s == nil {
			continue
		}
		// After a rewind a receipt may come for an event that is yet to be resent.
		if i := slices.Index(o.unsent, s); i >= 0 {
			o.unsent = slices.Delete(o.unsent, i, i+1)
		} else {
			o.count(-s.Size())
		}
		if o.progress = now; err == nil && (t.interest != nil || len(t.edges) > 0) {
			p.accept(t, s.Copy, now, o.via)
		}
		p.finish(t, eventID(id), s, err)
	}
	p.outboxes.due = true
	return nil
}

// refusal is a peer's reason for turning an event down.
type refusal string

func (r refusal) Error() string {
	return fmt.Sprintf("%v: a peer said %q", overlay.ErrRefused, string(r))
}
func (r refusal) Unwrap() error { return overlay.ErrRefused }

// finish ends a submission. Those who passed it here hear of success and of a
// refusal; after any other failure they try again by themselves.
func (p *Protocol) finish(t *topic, id eventID, s *submission, err error) {
	o := &t.traffic.outbox
	if o.queue.Delete(id); o.queue.Len() == 0 {
		o.to, o.via = "", nil
		p.outboxes.active.Delete(t.id)
		p.forgetIfIdle(t)
	}
	var why refusal
	if err == nil || errors.As(err, &why) {
		for _, sender := range s.senders {
			p.answer(sender, eventKey{t.id, id}, string(why))
		}
	}
	if s.done != nil {
		s.done(err)
	} else {
		p.outboxes.passing -= s.Size()
	}
}

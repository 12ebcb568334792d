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
	"github.com/smartpubsub/smartpubsub/tracker"
)

// submission is an event on its way to a peer that carries its topic.
type submission struct {
	event.Copy
	done    func(error)  // for the node's own event
	senders []overlay.ID // for one that it passes on
}

// outbox is a topic's submissions. They all go one way, which keeps their order.
type outbox struct {
	queue tracker.Outbox[*submission]
	byID  overlay.Map[eventID, *submission]
	via   *neighbour // the peer that queue is aimed at, or nil for the node itself
	// progress is the time of the last receipt, and tried that of the last start.
	progress, tried time.Duration
}

// charge counts bytes against the window that all topics on the link share.
func (o *outbox) charge(bytes int) {
	if o.via != nil {
		o.via.submitted += bytes
	}
}

// outboxes takes submitted events to a peer that carries their topic, and answers
// the submissions of others.
type outboxes struct {
	*Protocol
	active       overlay.Map[topicID, *topic]
	due          bool
	passingBytes int // bytes of others' events
	receipts     []receipt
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
		p.outboxes.enqueue(p.paths.topic(id), &submission{Copy: event.Copy{Event: e}, done: func(err error) {
			failure = cmp.Or(failure, err)
			if left--; left == 0 {
				done(failure)
			}
		}})
	}
	p.table.ringUnchecked = true
	p.table.seedIfAlone()
	return e.ID, nil
}

func (ob *outboxes) enqueue(t *topic, s *submission) {
	o := &t.ensureTraffic().outbox
	if o.queue.Len() == 0 {
		o.progress = ob.now()
	}
	o.queue.Add(s)
	o.byID.Set(idOf(s.Event), s)
	ob.active.Set(t.id, t)
	ob.due = true
}

func (ob *outboxes) flush() {
	ob.sendReceipts()
	if !ob.due {
		return
	}
	ob.due = false
	// The topics take turns, a message each, since those on one link share its window.
	for topics := overlay.Values(&ob.active); len(topics) > 0; {
		topics = slices.DeleteFunc(topics, func(t *topic) bool {
			if !ob.active.Has(t.id) {
				return true
			}
			o := &t.traffic.outbox
			return o.queue.Sent() == o.queue.Len() || (o.queue.To() == "" && !ob.aim(t)) || !ob.submit(t, o)
		})
	}
}

// aim chooses where an outbox goes, and reports whether there is anywhere. The
// rendezvous submits to itself, so that its validator sees the events.
func (ob *outboxes) aim(t *topic) bool {
	o := &t.traffic.outbox
	n := ob.paths.closestSubscriber(t, math.MaxUint64)
	if n == nil && t.parent != nil && !t.parent.gone && !t.bridged {
		n = t.parent
	}
	if n == nil && ob.config.relays() {
		n = ob.paths.closest(t.id, ob.paths.distance(t.id))
	}
	switch {
	case n != nil:
		o.queue.Rewind(n.id)
	case ob.table.settled || !ob.config.relays():
		o.queue.Rewind(ob.self.id)
	}
	o.via, o.tried = n, ob.now()
	return o.queue.To() != ""
}

// submit sends the topic's next message if there is room, and reports whether it did.
func (ob *outboxes) submit(t *topic, o *outbox) bool {
	if o.via != nil {
		// The neighbour must know of this link first, and the profile may end the link.
		if ob.profiles.sendTo(o.via); o.queue.To() == "" {
			ob.peer.After(0, func() {}) // The Flush after the timer aims anew.
			return false
		}
	}
	// A topic with nothing on its way gets more room, so that one whose receipts are slow
	// to come can't keep the window from it.
	next, window := o.queue.Ready(), tracker.WindowBytes
	if o.queue.Sent() == 0 {
		window += tracker.WindowBytes / 4
	}
	if len(next) == 0 || (o.via != nil && o.via.submitted >= window) {
		return false
	}
	copies := make([]event.Copy, min(len(next), maxBatch))
	for i := range copies {
		copies[i] = next[i].Copy
	}
	o.queue.MarkSent(len(copies))
	o.charge(tracker.SizeOf(copies))
	ob.send(o.queue.To(), &wire.Vitis{Body: &wire.Vitis_Submit{Submit: &wire.VitisSubmit{Topic: uint32(t.id)}}}, copies...)
	ob.active.Delete(t.id)
	ob.active.Set(t.id, t)
	return true
}

// rewind takes back what is on its way, to be sent again.
func (ob *outboxes) rewind(o *outbox) {
	o.charge(-o.queue.InFlight())
	o.queue.Rewind("")
	o.via, ob.due = nil, true
}

// resubmit follows the end of a link, or the loss of messages on it.
func (ob *outboxes) resubmit(n *neighbour) {
	for _, t := range ob.active.All() {
		if o := &t.traffic.outbox; o.via == n {
			ob.rewind(o)
		}
	}
}

func (ob *outboxes) expire(now time.Duration) {
	for _, t := range ob.active.All() {
		switch o := &t.traffic.outbox; {
		case now-o.progress > ob.underLoad(overlayTimeout):
			err := ob.neighbours.timeoutError("publishing")
			for id, s := range o.byID.All() {
				ob.finish(t, id, s, err)
			}
		case now-max(o.progress, o.tried) > ob.underLoad(overlay.ResendTimeout) && !ob.peer.Congested(o.queue.To()):
			ob.rewind(o)
		}
	}
}

func (ob *outboxes) onReceipt(from overlay.ID, m *wire.VitisReceipt) error {
	if err := checkIDs(m.Ids); err != nil {
		return err
	}
	if len(m.Refusal) > maxRefusal {
		return errors.New("a refusal is too long")
	}
	t := ob.active.Get(topicID(m.Topic))
	if t == nil || t.traffic.outbox.queue.To() != from {
		return nil
	}
	var err error
	if m.Refusal != "" {
		err = refusal(m.Refusal)
	}
	o, now := &t.traffic.outbox, ob.now()
	for id := range slices.Chunk(m.Ids, idBytes) {
		s := o.byID.Get(eventID(id))
		if s == nil {
			continue
		}
		if o.progress = now; err == nil && (t.interest != nil || len(t.edges) > 0) {
			ob.recent.accept(t, s.Copy, now, o.via)
		}
		ob.finish(t, eventID(id), s, err)
	}
	ob.due = true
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
func (ob *outboxes) finish(t *topic, id eventID, s *submission, err error) {
	o := &t.traffic.outbox
	before := o.queue.InFlight()
	o.queue.Remove(slices.Index(o.queue.Items(), s))
	o.charge(o.queue.InFlight() - before)
	if o.byID.Delete(id); o.queue.Len() == 0 {
		ob.rewind(o)
		ob.active.Delete(t.id)
		ob.paths.forgetIfIdle(t)
	}
	var why refusal
	if err == nil || errors.As(err, &why) {
		for _, sender := range s.senders {
			ob.answer(sender, eventKey{t.id, id}, string(why))
		}
	}
	if s.done != nil {
		s.done(err)
	} else {
		ob.passingBytes -= s.Size()
	}
}

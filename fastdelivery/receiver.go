package fastdelivery

import (
	"errors"
	"fmt"
	"time"

	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/predicate"
	"github.com/smartpubsub/smartpubsub/pulsarcast/event"
	"github.com/smartpubsub/smartpubsub/pulsarcast/protocol"
	"github.com/smartpubsub/smartpubsub/tracker"
)

const (
	// A subscription whose application is behind pauses its source at pauseAt bytes.
	// It keeps what was on its way, up to maxInbox, so as not to fetch that twice.
	pauseAt  = 1 << 20
	maxInbox = 8 << 20
)

// receiver is the receiving end of a stream.
type receiver struct {
	// Every match up to position was delivered, is in the inbox, or was reported
	// as a gap. lastEvent is the last one, and unlike position it is signed.
	position, lastEvent uint64
	epoch               uint64
	moved               time.Time     // when the position last moved, or began to lag
	pulls               overlay.Retry // waits while the last pull is unanswered
	acks                tracker.Acks

	inbox     []inboxItem
	inboxCost int
	paused    bool
}

// inboxItem is an event, or else a gap.
type inboxItem struct {
	event.Copy
	gap error
}

func ackMessage(epoch, bytes uint64) *wire.Group {
	return &wire.Group{Body: &wire.Group_Ack{Ack: &wire.GroupAck{Epoch: epoch, Bytes: bytes}}}
}

// pull asks the source for everything after position, unless there is no room.
func (sub *subscription) pull() {
	if sub.paused {
		return
	}
	sub.epoch++
	sub.moved, sub.acks = sub.service.peer.Now(), tracker.Acks{}
	sub.pulls.Sent(sub.moved)
	sub.sendTo(sub.source, &wire.Group{Body: &wire.Group_Pull{Pull: &wire.GroupPull{Epoch: sub.epoch, After: sub.position}}})
}

func (sub *subscription) onBatch(in protocol.Inbound, m *wire.GroupBatch) {
	from, copies := in.From, in.Copies
	if sub.run == 0 || from != sub.source {
		return
	}
	peer := sub.service.peer
	if err := sub.check(m, copies); err != nil {
		peer.Malformed(from, err)
		if sub.helped() {
			sub.complain(wire.GroupJoin_HELPER_FAILED)
		}
		return
	}
	current := m.Epoch == sub.epoch
	if current {
		sub.pulls.Stop()
		sub.acks.Mark += uint64(tracker.SizeOf(copies))
	}
	switch {
	case m.After > sub.position:
		if current && !sub.paused {
			peer.Counters.CatchUps++
			sub.pull()
		}
	case !m.Skipped:
		sub.accept(m.Through, copies, in.Rejected)
	case !current:
	case sub.helped():
		sub.complain(wire.GroupJoin_BEHIND)
	case m.Through > sub.position:
		sub.gap("the subscription fell behind the resend window of %s", sub.name)
		sub.accept(m.Through, nil, nil)
	}
	if !sub.finishIfComplete() && sub.acks.Urgent() {
		sub.sendTo(sub.source, ackMessage(sub.epoch, sub.acks.Sent(peer.Now())))
	}
}

// check makes sure that a batch has only events that the publisher signed for
// this group, in their order.
func (sub *subscription) check(m *wire.GroupBatch, copies []event.Copy) error {
	last := m.After
	for _, c := range copies {
		switch {
		case c.Author != sub.name.Publisher || c.Session != sub.session || c.Scope != sub.id || c.Seal != nil:
			return fmt.Errorf("event %s is not one of the group %s", c.ID, sub.name)
		case c.Seq <= last || !sub.name.Predicate.Matches(c.Attributes):
			return fmt.Errorf("event %s is out of order, or outside the group %s", c.ID, sub.name)
		}
		last = c.Seq
	}
	if m.Through < last {
		return errors.New("a batch that ends before its events")
	}
	return nil
}

func (sub *subscription) accept(through uint64, copies []event.Copy, rejected []error) {
	if through <= sub.position {
		return
	}
	for i, c := range copies {
		if c.Seq <= sub.position || !sub.filter.Matches(c.Attributes, predicate.NewPayload(c.Payload)) {
			continue
		}
		if rejected[i] != nil {
			sub.service.peer.Counters.Refused++
			sub.service.peer.Logger.Debug("the validator rejected a group's event", "event", c.ID, "error", rejected[i])
			continue
		}
		if sub.inboxCost >= maxInbox {
			through = sub.position
			break
		}
		sub.position, sub.lastEvent = c.Seq, c.Seq
		if len(sub.inbox) == 0 && !sub.sink.Full() {
			sub.service.peer.Deliver(sub.sink, protocol.Delivery{Copy: c})
		} else {
			sub.inbox, sub.inboxCost = append(sub.inbox, inboxItem{Copy: c}), sub.inboxCost+cost(c)
		}
	}
	sub.position, sub.moved = through, sub.service.peer.Now()
	if sub.pulls.Waiting() {
		sub.pulls.Sent(sub.moved) // The answer may be queued behind these events.
	}
	if sub.inboxCost >= pauseAt && !sub.paused {
		sub.paused = true
		sub.sendTo(sub.source, &wire.Group{Body: &wire.Group_Ack{Ack: &wire.GroupAck{Epoch: sub.epoch, Pause: true}}})
	}
}

// gap reports missed events, in their place among the others.
func (sub *subscription) gap(format string, group Name) {
	sub.service.peer.Counters.Dropped++
	err := fmt.Errorf("%w: "+format, protocol.ErrGap, group)
	if n := len(sub.inbox); n == 0 {
		sub.sink.Gap(err)
	} else if sub.inbox[n-1].gap == nil {
		sub.inbox = append(sub.inbox, inboxItem{gap: err})
	}
}

// Resume implements protocol.Subscription.
func (sub *subscription) Resume() {
	sub.drain()
	if sub.end == nil && sub.paused && sub.inboxCost < pauseAt/2 {
		sub.paused = false
		sub.service.peer.Counters.CatchUps++
		sub.pull()
	}
}

// drain hands the inbox to the application, and after it the end.
func (sub *subscription) drain() {
	for len(sub.inbox) > 0 && !sub.sink.Full() {
		next := sub.inbox[0]
		sub.inbox[0] = inboxItem{}
		sub.inbox = sub.inbox[1:]
		if next.gap != nil {
			sub.sink.Gap(next.gap)
			continue
		}
		sub.inboxCost -= cost(next.Copy)
		sub.service.peer.Deliver(sub.sink, protocol.Delivery{Copy: next.Copy})
	}
	if subs := &sub.service.subscriptions; sub.end != nil && len(sub.inbox) == 0 && subs.Has(sub.token) {
		subs.Delete(sub.token)
		sub.sink.End(sub.end)
	}
}

func (sub *subscription) tickReceiver(now time.Time) {
	if sub.acks.Owed() && sub.acks.Due(now) {
		sub.sendTo(sub.source, ackMessage(sub.epoch, sub.acks.Sent(now)))
	}
	switch peer := sub.service.peer; {
	case sub.paused:
	case !sub.helped():
		if sub.pulls.Due(peer) {
			sub.pull()
		}
	case (sub.pulls.Waiting() || sub.position < sub.head) && overlay.Overdue(peer, sub.moved, stallAfter):
		sub.complain(wire.GroupJoin_HELPER_FAILED)
	}
}

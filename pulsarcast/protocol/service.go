package protocol

import (
	"errors"
	"time"

	"github.com/ipfs/go-cid"

	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/predicate"
	"github.com/smartpubsub/smartpubsub/pulsarcast/event"
	"github.com/smartpubsub/smartpubsub/tracker"
)

// Errors that reach the application, whatever the protocol.
var (
	ErrClosed      = errors.New("closed")
	ErrGap         = errors.New("events may have been missed")
	ErrWrongCursor = errors.New("the wrong cursor")
)

// Service is a protocol on a Peer.
type Service interface {
	overlay.Observer
	// Receive handles a message if it is this protocol's, and ignores it if not.
	Receive(in Inbound)
	// Tick is called every overlay.TickInterval.
	Tick()
	// Flush ends a turn of the loop.
	Flush()
	// Describe adds the protocol's state to a status.
	Describe(s *Status)
	// Leave is called on each turn once the node is about to close. It hands
	// over what it can, and reports whether it is done.
	Leave() (done bool)
}

// Inbound is a message whose events are well-formed and signed.
type Inbound struct {
	From   overlay.ID
	Msg    *wire.Message
	Copies []event.Copy
	// Rejected is nil unless Msg.Submitted is set, or Msg is a group's. Then it holds, for each copy,
	// the application's objection or nil. A protocol takes new events only from
	// messages that are Submitted.
	Rejected []error
}

// Router delivers events by content.
type Router interface {
	// Subscribe calls sink.Ready or sink.End, maybe before it returns.
	Subscribe(filter predicate.Predicate, start Start, sink Sink) (Subscription, error)
	// Publish calls done once, after it has returned, unless it returns an error.
	// The caller bounds the number of events that wait.
	Publish(attributes predicate.Predicate, payload []byte, done func(error)) (cid.Cid, error)
}

// Start is where a subscription begins, and what narrows it. The zero value is every
// matching event from now on.
type Start struct {
	After tracker.Cursor
	Since time.Time
	Where predicate.Where
	// Oldest starts with the oldest event that is retained, and Last with the last so
	// many that match. Both give way to After.
	Oldest bool
	Last   int
	// UntilNow ends the subscription with io.EOF after the events that there are now.
	UntilNow bool
}

// NeedsLog reports whether only a protocol that keeps its events can serve the start.
func (s Start) NeedsLog() bool {
	return !s.After.IsZero() || !s.Since.IsZero() || s.Last > 0 || s.UntilNow
}

// Delivery is an event for the application.
type Delivery struct {
	event.Copy
	// Cursor is zero where the protocol keeps no log.
	Cursor tracker.Cursor
}

// Sink is the application's end of a subscription. No method blocks or calls
// back into the protocol.
type Sink interface {
	// Ready says that the subscription is in place.
	Ready()
	// Full reports that the application is behind. The protocol then holds back,
	// or drops and calls Gap, until Subscription.Resume.
	Full() bool
	// Deliver is called through Peer.Deliver.
	Deliver(Delivery)
	// Gap reports missed events with an error that wraps ErrGap.
	Gap(err error)
	// End says that the subscription failed or is over. Nothing follows it.
	End(err error)
}

// Progress is a Sink that wants to know the cursor between events too.
type Progress interface {
	// Passed says that all events up to the cursor have been delivered.
	Passed(tracker.Cursor)
}

// Subscription is the protocol's end of a subscription.
type Subscription interface {
	// Resume says that a Sink that was Full has room again.
	Resume()
	// Cancel withdraws the subscription. It may be called twice, or after End.
	Cancel()
}

// Tracer sees a node's traffic. It is called on the node's loop.
type Tracer interface {
	// Published reports an event that this node has signed, as its author or,
	// with a Seal, as its publisher.
	Published(e *event.Event)
	// Delivered reports an event handed to one subscription.
	Delivered(c event.Copy)
	Sent(to overlay.ID, e *event.Event)
	Received(from overlay.ID, c event.Copy)
	// Control reports a message that carries no event.
	Control(sent bool, bytes int)
}

package nodelog

import (
	"iter"
	"time"

	"github.com/smartpubsub/smartpubsub/lab/internal/resources"
)

// Version is the version of Log's JSON form.
const Version = 1

// Log is all that one node saw, over all its restarts. Times count from the
// start of the stream.
type Log struct {
	Version int `json:"version"`
	Node    int `json:"node"`
	// Up says whether the node was running at the end.
	Up      bool `json:"up"`
	Crashes int  `json:"crashes,omitempty"`
	// Error says why the node could not start in mid-stream.
	Error string `json:"error,omitempty"`
	// Published and Subs have an entry for each of the node's events and
	// subscriptions, in the plan's order.
	Published []Publication `json:"published,omitempty"`
	Subs      []SubLog      `json:"subs,omitempty"`
	// Sent and Received have an entry for each copy of an event.
	Sent     Series `json:"sent,omitzero"`
	Received Series `json:"received,omitzero"`
	// Usage is set in one log of each process.
	Usage *resources.Usage `json:"usage,omitempty"`
}

// Publication is what became of one event at its publisher. It has neither Acked
// nor Error if the node was down, or crashed before it knew.
type Publication struct {
	// Began is when Publish was called.
	Began time.Duration `json:"began"`
	Acked bool          `json:"acked,omitempty"`
	Error string        `json:"error,omitempty"`
}

// SubLog is what one subscription saw.
type SubLog struct {
	// Ready is set once Subscribe has returned, after Took. If that was in
	// mid-stream, Since is the time; otherwise it is negative.
	Ready bool          `json:"ready,omitempty"`
	Took  time.Duration `json:"took,omitempty"`
	Since time.Duration `json:"since,omitempty"`
	Error string        `json:"error,omitempty"`
	Gaps  int           `json:"gaps,omitempty"`
	// Garbled counts payloads that nobody published.
	Garbled int `json:"garbled,omitempty"`
	// Events, Micros and Hops have an entry for each delivery.
	Events Series `json:"events,omitzero"`
	Micros Series `json:"micros,omitzero"`
	Hops   Series `json:"hops,omitzero"`
}

// delivery is one event as a subscription saw it.
type delivery struct {
	Event, Hops int
	At          time.Duration
}

// Deliveries yields each delivery with its place in the log.
func (s *SubLog) Deliveries() iter.Seq2[int, delivery] {
	return func(yield func(int, delivery) bool) {
		events, micros, hops := s.Events.reader(), s.Micros.reader(), s.Hops.reader()
		for i := range s.Events.Len {
			event, _ := events.next() // the oracle has checked the lengths
			at, _ := micros.next()
			crossed, _ := hops.next()
			if !yield(i, delivery{int(event), int(crossed), time.Duration(at) * time.Microsecond}) {
				return
			}
		}
	}
}

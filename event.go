package smartpubsub

import (
	"bytes"
	"slices"
	"time"

	"github.com/ipfs/go-cid"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/smartpubsub/smartpubsub/predicate"
	"github.com/smartpubsub/smartpubsub/pulsarcast/protocol"
	"github.com/smartpubsub/smartpubsub/tracker"
)

// Event is a published event whose signatures have been checked. It belongs to
// the caller.
type Event struct {
	// ID is the CID of the signed event, as Publish returned it.
	ID         cid.Cid
	Author     peer.ID
	Attributes predicate.Predicate
	Payload    []byte
	// Time is when it was published, by the author's clock.
	Time time.Time
	// Cursor is the subscription's place just after this event: see After. It is
	// zero without tracking, in a group and under Vitis.
	Cursor Cursor
	// Hops counts the links that the event crossed.
	Hops int

	// Scope is the authored topic or the group of an event that has one.
	Scope cid.Cid
	// Publisher is Author, unless another published the event at its request.
	Publisher peer.ID
	// Parents are the earlier events of an authored topic that it links to.
	Parents []cid.Cid
}

// Cursor is a place in the stream of a subscription. Store its text, from
// String or MarshalText, and read it back with ParseCursor or UnmarshalText.
type Cursor = tracker.Cursor

// ParseCursor reads the text of a cursor. The empty text is the zero cursor.
func ParseCursor(text string) (Cursor, error) {
	var c Cursor
	err := c.UnmarshalText([]byte(text))
	return c, err
}

func newEvent(d protocol.Delivery) *Event {
	e := &Event{
		ID: d.ID, Author: d.Author, Attributes: d.Attributes, Payload: bytes.Clone(d.Payload), Time: d.Time,
		Cursor: d.Cursor, Hops: d.Hops, Scope: d.Scope, Publisher: d.Author, Parents: slices.Clone(d.Parents),
	}
	if d.Seal != nil {
		e.Publisher, e.Parents = d.Seal.Publisher, append(e.Parents, d.Seal.Parents...)
	}
	return e
}

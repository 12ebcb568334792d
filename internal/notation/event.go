package notation

import (
	"time"
	"unicode/utf8"

	"github.com/ipfs/go-cid"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/smartpubsub/smartpubsub/predicate"
)

// Event is a delivered event in JSON. It has exactly one of the two payloads.
type Event struct {
	ID            string    `json:"id"`
	Author        string    `json:"author"`
	Attributes    string    `json:"attributes"`
	Payload       *string   `json:"payload,omitempty"`
	PayloadBase64 []byte    `json:"payload_base64,omitempty"`
	Time          time.Time `json:"time"`
	// Only events of an authored topic or a group have these.
	Scope     string   `json:"scope,omitempty"`
	Publisher string   `json:"publisher,omitempty"`
	Parents   []string `json:"parents,omitempty"`
	// Only the gateway gives a cursor.
	Cursor string `json:"cursor,omitempty"`
}

// NewEvent fills in what every event has.
func NewEvent(id cid.Cid, author peer.ID, attributes predicate.Predicate, payload []byte, at time.Time) Event {
	e := Event{ID: id.String(), Author: author.String(), Attributes: attributes.String(), Time: at.UTC()}
	if utf8.Valid(payload) {
		e.Payload = new(string(payload))
	} else {
		e.PayloadBase64 = payload
	}
	return e
}

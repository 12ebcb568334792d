package event

import (
	"crypto/sha256"
	"fmt"
	"time"

	"github.com/ipfs/go-cid"

	"github.com/smartpubsub/smartpubsub/overlay"
)

// Purposes keep a signature on one kind of thing from passing for another.
const (
	purposeEvent = "event"
	purposeSeal  = "seal"
)

// signature is a signature and, if the signer's ID doesn't contain it, the key.
type signature struct{ key, value []byte }

// digest is what is signed. It names the network, so that nothing signed for
// one can be replayed in another.
func digest(network, purpose string, parts ...[]byte) []byte {
	h := sha256.New()
	h.Write([]byte("smartpubsub\x00" + network + "\x00" + purpose + "\x00"))
	for _, part := range parts {
		h.Write(part)
	}
	return h.Sum(nil)
}

// Author signs with one node's key, for one network.
type Author struct {
	network string
	env     overlay.Env
}

// NewAuthor returns the author that has the Env's key and clock.
func NewAuthor(network string, env overlay.Env) *Author { return &Author{network, env} }

// SignFor signs data for a purpose, such as "topic". Verifier.Check checks it.
func (a *Author) SignFor(purpose string, parts ...[]byte) ([]byte, error) {
	value, err := a.env.Sign(digest(a.network, purpose, parts...))
	if err != nil {
		return nil, fmt.Errorf("signing: %w", err)
	}
	return withLowS(a.env.PublicKey(), value)
}

// AttachedKey is the public key to send with a signature. It is empty for the
// usual kinds of key, which a peer's ID contains.
func (a *Author) AttachedKey() ([]byte, error) {
	if _, inline := ed25519Key(a.env.Self()); inline {
		return nil, nil
	}
	return marshalKey(a.env.PublicKey())
}

// Event signs the event with this number in a session. It copies the payload.
func (a *Author) Event(c Content, session, seq uint64) (*Event, error) {
	return a.eventAt(overlay.TimeOfDay(a.env), c, session, seq)
}

// Singly returns one of the author's batched events with a signature of its own.
func (a *Author) Singly(e *Event) (*Event, error) {
	return a.eventAt(e.Time, e.Content, e.Session, e.Seq)
}

func (a *Author) eventAt(now time.Time, c Content, session, seq uint64) (*Event, error) {
	if err := c.Check(); err != nil {
		return nil, err
	}
	key, err := a.AttachedKey()
	if err != nil {
		return nil, err
	}
	if c.Key.Defined() {
		c.Parents = []cid.Cid{c.Key}
	}
	body, err := encoding.Marshal(eventBody{
		Version: eventVersion, Author: []byte(a.env.Self()), Key: key,
		Session: session, Seq: seq, UnixMilli: now.UnixMilli(),
		Scope: link{c.Scope}, Parents: toLinks(c.Parents), Attributes: c.Attributes.Portable(), Payload: c.Payload,
	})
	if err != nil {
		return nil, err
	}
	value, err := a.SignFor(purposeEvent, body)
	if err != nil {
		return nil, err
	}
	return assemble(eventBlock{Body: body, Signature: value})
}

// Seal countersigns an event that its author asked this node to publish.
// The result has an ID of its own.
func (a *Author) Seal(e *Event, session, seq uint64, parents []cid.Cid) (*Event, error) {
	key, err := a.AttachedKey()
	if err != nil {
		return nil, err
	}
	body, err := encoding.Marshal(sealBody{Publisher: []byte(a.env.Self()), Key: key, Session: session, Seq: seq, Parents: toLinks(parents)})
	if err != nil {
		return nil, err
	}
	value, err := a.SignFor(purposeSeal, e.body, e.signature.value, body)
	if err != nil {
		return nil, err
	}
	return assemble(eventBlock{Body: e.body, Signature: e.signature.value, Seal: &sealBlock{Body: body, Signature: value}})
}

func assemble(b eventBlock) (*Event, error) {
	const framing = 8
	return Decode(b.appendTo(make([]byte, 0, len(b.Body)+len(b.Signature)+framing)))
}

// CheckPayload returns ErrTooLarge, with the sizes, for a payload over MaxPayload.
func CheckPayload(payload []byte) error {
	if len(payload) > MaxPayload {
		return fmt.Errorf("%w: %d bytes, where the limit is %d", ErrTooLarge, len(payload), MaxPayload)
	}
	return nil
}

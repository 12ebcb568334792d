package event

import (
	"bytes"
	"errors"
	"fmt"
	"time"

	"github.com/ipfs/go-cid"

	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/predicate"
)

const (
	// MaxPayload is the largest payload of an event.
	MaxPayload = 1 << 20
	// MaxParents is the most events that one event links to.
	MaxParents = 16

	// MaxBlock leaves room beside the payload for attributes, links and keys.
	MaxBlock = MaxPayload + predicate.MaxLength + 8<<10

	eventVersion = 1
)

// ErrTooLarge means that a payload is over MaxPayload.
var ErrTooLarge = errors.New("payload too large")

// ErrVersion means that a block is in a format of a later release.
var ErrVersion = errors.New("an unknown format")

// Event is a signed event. It never changes, and its slices must not be written.
type Event struct {
	ID    cid.Cid
	Block []byte // the encoding that ID names, as it is forwarded and stored

	Author overlay.ID
	// Session is drawn anew each time the author starts. Seq counts the events
	// of a session from 1. With Author they identify the event. Each authored
	// topic has sessions of its own, so that a hole in Seq is a missed event.
	Session, Seq uint64
	Time         time.Time // by the author's clock, to the millisecond

	Content
	// Seal is set if the event was published for its author, on request.
	Seal *Seal

	body      []byte
	signature signature
	// A batched event has these instead.
	leaf  node
	proof proof
}

// Content is what the author of an event chooses.
type Content struct {
	Attributes predicate.Predicate
	Payload    []byte
	// Scope is the authored topic or the group that the event belongs to, so that
	// it can't be passed off as another's. It is undefined for events by content.
	Scope cid.Cid
	// Parents are earlier events of an authored topic.
	Parents []cid.Cid
	// Key stands for the idempotency key of an event by content: see KeyOf.
	Key cid.Cid
}

// Check says why no event can have this content, if so.
func (c *Content) Check() error {
	if c.Attributes.IsZero() && !c.Scope.Defined() {
		return errors.New("an event needs at least one attribute")
	}
	if c.Key.Defined() && c.Key.Prefix() != keyPrefix {
		return errors.New("an event's key must come from KeyOf")
	}
	return CheckPayload(c.Payload)
}

// Seal is a publisher's countersignature on a requested event.
type Seal struct {
	Publisher overlay.ID
	// Session and Seq place the event among the publisher's own.
	Session, Seq uint64
	Parents      []cid.Cid // chosen by the publisher

	body      []byte
	signature signature
}

// Source is one run of one author.
type Source struct {
	Author  overlay.ID
	Session uint64
}

// Source returns the run that the event is from.
func (e *Event) Source() Source { return Source{e.Author, e.Session} }

// Size is the length of the block.
func (e *Event) Size() int { return len(e.Block) }

// Publisher returns the peer that published the event: its author, or the one
// that sealed it on request.
func (e *Event) Publisher() overlay.ID {
	if e.Seal != nil {
		return e.Seal.Publisher
	}
	return e.Author
}

// Copy is an event on its way.
type Copy struct {
	*Event
	// Hops counts the links that it has crossed to get here.
	Hops int
}

// Blocks are arrays and not maps, since field names would add a fifth to the
// bytes of a small event.
type (
	eventBlock struct {
		_         struct{} `cbor:",toarray"`
		Body      view
		Signature []byte
		Seal      *sealBlock
	}
	eventBody struct {
		_          struct{} `cbor:",toarray"`
		Version    uint64
		Author     []byte
		Key        []byte // empty if Author contains it
		Session    uint64
		Seq        uint64
		UnixMilli  int64
		Scope      link
		Parents    []link
		Attributes string
		Payload    payloadView
	}
	sealBlock struct {
		_         struct{} `cbor:",toarray"`
		Body      view
		Signature []byte
	}
	sealBody struct {
		_         struct{} `cbor:",toarray"`
		Publisher []byte
		Key       []byte
		Session   uint64
		Seq       uint64
		Parents   []link
	}
)

// Decode parses a block, which it keeps. It checks no signature: that is
// for Verifier.Open, and this is for blocks from the node's own disk.
func Decode(block []byte) (*Event, error) { return new(Decoder).Decode(block) }

// Decoder is Decode for a series of blocks. Where batched events repeat the author or
// the attributes of the one before, they share them. The zero value is ready.
type Decoder struct {
	author     overlay.ID
	text       string
	attributes predicate.Predicate // parsed from text
}

// Decode is the function Decode.
func (d *Decoder) Decode(block []byte) (e *Event, err error) {
	switch {
	case len(block) > MaxBlock:
		err = fmt.Errorf("%d bytes, over the limit of %d", len(block), MaxBlock)
	case len(block) > 0 && block[0] == batchedHeader:
		e, err = d.decodeBatched(block)
	default:
		e, err = decodeEvent(block)
	}
	if err != nil {
		return nil, fmt.Errorf("decoding an event: %w", err)
	}
	return e, nil
}

func errLaterVersion(version uint64) error {
	return fmt.Errorf("%w: version %d, where this build reads %d and, from a batch, %d", ErrVersion, version, eventVersion, batchedVersion)
}

func decodeEvent(block []byte) (*Event, error) {
	var (
		outer eventBlock
		body  eventBody
	)
	if err := decoding.Unmarshal(block, &outer); err != nil {
		return nil, err
	}
	if err := decoding.Unmarshal(outer.Body, &body); err != nil {
		return nil, err
	}
	if body.Version != eventVersion {
		return nil, errLaterVersion(body.Version)
	}
	if len(body.Payload) > MaxPayload {
		return nil, ErrTooLarge
	}
	// Signatures cover the bodies only. Were there two ways to write the rest,
	// a relay could give an event a second ID.
	if !bytes.Equal(outer.appendTo(make([]byte, 0, 1024)), block) {
		return nil, errors.New("not in canonical form")
	}
	e := &Event{
		ID: BlockID(block), Block: block,
		Author: overlay.ID(body.Author), Session: body.Session, Seq: body.Seq, Time: time.UnixMilli(body.UnixMilli),
		Content: Content{Payload: body.Payload, Scope: body.Scope.Cid},
		body:    outer.Body, signature: signature{key: body.Key, value: outer.Signature},
	}
	var err error
	if e.Parents, err = fromLinks(body.Parents); err != nil {
		return nil, err
	}
	if !e.Scope.Defined() && len(e.Parents) == 1 && e.Parents[0].Prefix() == keyPrefix {
		e.Key, e.Parents = e.Parents[0], nil
	}
	// An authored topic's event may do without attributes.
	if body.Attributes != "" || !e.Scope.Defined() {
		if e.Attributes, err = predicate.ParsePortable(body.Attributes); err != nil {
			return nil, err
		}
	}
	if outer.Seal != nil {
		e.Seal, err = decodeSeal(outer.Seal)
	}
	return e, err
}

func decodeSeal(block *sealBlock) (*Seal, error) {
	var body sealBody
	if err := decoding.Unmarshal(block.Body, &body); err != nil {
		return nil, err
	}
	parents, err := fromLinks(body.Parents)
	return &Seal{
		Publisher: overlay.ID(body.Publisher), Session: body.Session, Seq: body.Seq, Parents: parents,
		body: block.Body, signature: signature{key: body.Key, value: block.Signature},
	}, err
}

// appendTo writes the one valid encoding. It is by hand because it runs for
// every event received.
func (b *eventBlock) appendTo(out []byte) []byte {
	const pair, triple, null = 0x82, 0x83, 0xf6
	out = appendSigned(append(out, triple), b.Body, b.Signature)
	if b.Seal == nil {
		return append(out, null)
	}
	return appendSigned(append(out, pair), b.Seal.Body, b.Seal.Signature)
}

func appendSigned(out, body, signature []byte) []byte {
	const shortBytes, longBytes = 0x58, 0x59 // every signature has 24 to 65,535 bytes
	out = append(out, body...)
	if n := len(signature); n <= 0xff {
		out = append(out, shortBytes, byte(n))
	} else {
		out = append(out, longBytes, byte(n>>8), byte(n))
	}
	return append(out, signature...)
}

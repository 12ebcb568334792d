package notation

import (
	"errors"
	"fmt"

	"github.com/smartpubsub/smartpubsub/internal/textfile"
	"github.com/smartpubsub/smartpubsub/predicate"
)

// Draft is an event to publish.
type Draft struct {
	Attributes predicate.Predicate
	Payload    []byte
	Key        string // the idempotency key, if there is one
	Line       int    // of the input; 0 if that has no lines
}

// DecodeDraft reads a line of JSON. With bare, as for an authored topic, it needs no
// attributes. The caller checks the size of the payload.
func DecodeDraft(text []byte, bare bool) (Draft, error) {
	var (
		d                        Draft
		attributes, payload, key *string
	)
	err := textfile.DecodeObject(text, textfile.Fields{
		"attributes": &attributes, "payload": &payload, "payload_base64": &d.Payload, "idempotency_key": &key,
		// The other keys of an Event are accepted and ignored, since they describe the
		// event that was delivered and not the new one.
		"id": nil, "author": nil, "time": nil, "scope": nil, "publisher": nil, "parents": nil, "cursor": nil,
	})
	switch {
	case err != nil:
		return d, err
	case payload != nil && d.Payload != nil:
		return d, errors.New(`both "payload" and "payload_base64" are given; keep one`)
	case key != nil && *key == "":
		return d, errors.New(`"idempotency_key" is empty; give a key, or leave it out`)
	}
	if payload != nil {
		d.Payload = []byte(*payload)
	}
	if key != nil {
		d.Key = *key
	}
	switch {
	case bare && (attributes == nil || *attributes == ""):
	case attributes == nil:
		err = fmt.Errorf(`"attributes" is missing; a line looks like %s`, `{"attributes":"surf/price=1050","payload":"Bali"}`)
	default:
		d.Attributes, err = predicate.Parse(*attributes)
	}
	return d, err
}

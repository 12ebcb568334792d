package event

import (
	"crypto/sha256"

	"github.com/ipfs/go-cid"
	"github.com/multiformats/go-multihash"
)

const keyBytes = 16

var keyPrefix = KeyOf("").Prefix()

// KeyOf returns the Content.Key for an idempotency key. It travels as the event's
// only parent, which the first release signs, stores and passes on unread.
func KeyOf(key string) cid.Cid {
	sum := sha256.Sum256([]byte(key))
	return keyFrom(sum[:keyBytes])
}

func keyFrom(hash []byte) cid.Cid {
	return cid.NewCidV1(cid.Raw, append([]byte{multihash.IDENTITY, keyBytes}, hash...))
}

// RepeatKey is equal for events with the same key, attributes and payload, whoever
// their authors are. It is "" for an event without a key.
func (c *Content) RepeatKey() string {
	if !c.Key.Defined() {
		return ""
	}
	attributes := sha256.Sum256([]byte(c.Attributes.Portable()))
	return string(digest("", "repeat", c.Key.Bytes(), attributes[:], c.Payload)[:keyBytes])
}

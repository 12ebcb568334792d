package event

import (
	"crypto/sha256"
	"encoding/binary"
)

// Tags gives each source a number, which is all that a cursor has room for. It is a
// hash, so that no author can choose another's. Tags recalls the last one.
type Tags struct {
	source Source
	tag    uint64
}

// Of returns the source's number.
func (t *Tags) Of(source Source) uint64 {
	if source != t.source {
		sum := sha256.Sum256(binary.BigEndian.AppendUint64([]byte(source.Author), source.Session))
		t.source, t.tag = source, binary.BigEndian.Uint64(sum[:])>>1
	}
	return t.tag
}

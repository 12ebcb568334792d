package scoutsubs

import (
	"crypto/sha256"
	"encoding/binary"

	"github.com/smartpubsub/smartpubsub/pulsarcast/event"
)

// sourceTags gives each source a number, which is all that a cursor has room for.
// It is a hash, so that no author can choose another's. It recalls the last one.
type sourceTags struct {
	source event.Source
	tag    uint64
}

func (t *sourceTags) of(source event.Source) uint64 {
	if source != t.source {
		sum := sha256.Sum256(binary.BigEndian.AppendUint64([]byte(source.Author), source.Session))
		t.source, t.tag = source, binary.BigEndian.Uint64(sum[:])>>1
	}
	return t.tag
}

package backup

import (
	"encoding/binary"
	"hash/crc32"
	"slices"

	"google.golang.org/protobuf/proto"
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// checksum starts from 1, so that a value of zeros is not taken for an empty one.
func checksum(data []byte) uint32 { return crc32.Update(1, castagnoli, data) }

// AddChecksum returns the value that the disk is given for data, reusing data.
func AddChecksum(data []byte) []byte { return binary.BigEndian.AppendUint32(data, checksum(data)) }

// CutChecksum reverses AddChecksum, and reports false if the value is damaged.
func CutChecksum(value []byte) (data []byte, ok bool) {
	end := len(value) - crc32.Size
	if end < 0 || binary.BigEndian.Uint32(value[end:]) != checksum(value[:end]) {
		return nil, false
	}
	return value[:end], true
}

func marshal(m proto.Message) []byte { return new(encoder).marshal(m) }

// encoder spares an allocation for values that go straight to Put, which copies them.
type encoder struct{ buffer []byte }

// marshal returns a value that is good until the next call.
func (e *encoder) marshal(m proto.Message) []byte {
	// Only a string that is not UTF-8 fails, and a name comes from a message or a predicate.
	data, _ := proto.MarshalOptions{UseCachedSize: true}.MarshalAppend(slices.Grow(e.buffer[:0], proto.Size(m)+crc32.Size), m)
	e.buffer = AddChecksum(data)
	return e.buffer
}

// unmarshal reports false if the value is damaged.
func unmarshal(value []byte, m proto.Message) bool {
	data, ok := CutChecksum(value)
	return ok && proto.Unmarshal(data, m) == nil
}

// idSum is the end of an event's ID, which is a hash. An entry keeps it, to tell
// that the journal has given it the right event.
func idSum(id string) uint32 {
	var end [4]byte
	copy(end[:], id[max(0, len(id)-len(end)):])
	return binary.BigEndian.Uint32(end[:])
}

package wire

import (
	"bytes"
	"errors"

	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
)

// maxShared bounds what an event takes from each end of the one before, and so how
// much memory a few bytes from a peer can cost.
const maxShared = 320

var errShared = errors.New("events that share more than they have")

// Pack cuts from each event the start and the end that it has in common with the one
// before: mostly the author and the attributes, and the signature of a batch. It returns
// those two lengths for each event but the first. The events' bytes are not changed.
func Pack(events [][]byte) (shared []uint32) {
	if len(events) < 2 {
		return nil
	}
	shared = make([]uint32, 2*(len(events)-1))
	for i := len(events) - 1; i > 0; i-- {
		before, e := events[i-1], events[i]
		start := commonStart(before, e, min(len(before), len(e), maxShared))
		end := commonEnd(before, e, min(len(before), len(e)-start, maxShared))
		events[i], shared[2*i-2], shared[2*i-1] = e[start:len(e)-end], uint32(start), uint32(end)
	}
	return shared
}

// word is how many bytes are compared at a time.
const word = 8

func commonStart(a, b []byte, most int) (n int) {
	for n+word <= most && [word]byte(a[n:]) == [word]byte(b[n:]) {
		n += word
	}
	for n < most && a[n] == b[n] {
		n++
	}
	return n
}

func commonEnd(a, b []byte, most int) (n int) {
	for n+word <= most && [word]byte(a[len(a)-n-word:]) == [word]byte(b[len(b)-n-word:]) {
		n += word
	}
	for n < most && a[len(a)-n-1] == b[len(b)-n-1] {
		n++
	}
	return n
}

// Unmarshal decodes a frame, with its events unpacked. That spares each of them one
// of the two copies that decoding and unpacking would make.
func Unmarshal(frame []byte, options proto.UnmarshalOptions) (*Message, error) {
	const eventsTag = 1<<3 | byte(protowire.BytesType)
	m := new(Message)
	for len(frame) > 0 && frame[0] == eventsTag {
		e, n := protowire.ConsumeBytes(frame[1:])
		if n < 0 {
			return nil, protowire.ParseError(n)
		}
		m.Events, frame = append(m.Events, e), frame[1+n:]
	}
	options.Merge = true
	if err := options.Unmarshal(frame, m); err != nil {
		return nil, err
	}
	for i, e := range m.Events {
		if i == 0 || len(m.Shared) == 0 {
			m.Events[i] = bytes.Clone(e)
		}
	}
	shared := m.Shared
	m.Shared = nil
	return m, Unpack(m.Events, shared)
}

// Unpack reverses Pack. It fails if the events would be larger together than a frame.
func Unpack(events [][]byte, shared []uint32) error {
	if len(shared) == 0 {
		return nil
	}
	if len(shared) != 2*(len(events)-1) {
		return errShared
	}
	total := len(events[0])
	for i := 1; i < len(events); i++ {
		before, start, end := events[i-1], shared[2*i-2], shared[2*i-1]
		if max(start, end) > uint32(min(len(before), maxShared)) {
			return errShared
		}
		if total += int(start) + len(events[i]) + int(end); total > MaxFrame {
			return errShared
		}
		events[i] = bytes.Join([][]byte{before[:start], events[i], before[len(before)-int(end):]}, nil)
	}
	return nil
}

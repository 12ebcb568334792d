package p2p

import (
	"encoding/binary"
	"errors"
	"io"

	pool "github.com/libp2p/go-buffer-pool"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/smartpubsub/smartpubsub/internal/wire"
)

// readSize takes the largest piece that yamux delivers in one read.
const readSize = 64 << 10

var errFraming = errors.New("a frame's length is not a varint")

// appendFrame encodes m. The size is what proto.Size gave for it.
func appendFrame(buf []byte, m *wire.Message, size int) ([]byte, error) {
	return proto.MarshalOptions{UseCachedSize: true}.MarshalAppend(binary.AppendUvarint(buf, uint64(size)), m)
}

// minPing is the least size of a ping over QUIC. A peer that has restarted answers a
// packet of a connection that it doesn't know with a reset, but only if the packet
// has over 42 bytes, of which QUIC's own may be as few as 24.
const minPing = 20

// appendPing encodes a ping, padded with empty Link fields. Any decoder merges those
// into the one before, so they change nothing.
func appendPing(buf []byte, m *wire.Message) ([]byte, error) {
	frame, err := proto.Marshal(m)
	for err == nil && len(frame) < minPing {
		frame, err = proto.MarshalOptions{}.MarshalAppend(frame, &wire.Message{Body: &wire.Message_Link{Link: new(wire.Link)}})
	}
	return protowire.AppendBytes(buf, frame), err
}

// decoder splits a stream into messages. It drops and counts bad frames, and
// holds a buffer only while it has part of a frame.
type decoder struct {
	stream   io.Reader
	counters *counters

	first      [1]byte // the buffer of an idle stream
	buf        []byte  // from the pool, or nil
	start, end int     // buf[start:end] is read and not yet decoded
	skip       uint64  // bytes of an oversized frame that are still to come
	unfinished int     // the size of the frame that has come in part, or 0
	err        error   // to return once buf is used up
}

// next waits for a message, and returns it with those that arrived beside it,
// and their size. It returns io.EOF only if the stream ends between two frames.
func (d *decoder) next() (msgs []*wire.Message, size int, err error) {
	for {
		msgs, size = d.decode()
		if d.start == d.end {
			d.release()
		}
		switch {
		case len(msgs) > 0:
			return msgs, size, nil
		case d.err == io.EOF && (d.start < d.end || d.skip > 0):
			if d.skip == 0 {
				d.counters.malformed.Add(1)
			}
			return nil, 0, io.ErrUnexpectedEOF
		case d.err != nil:
			return nil, 0, d.err
		}
		d.read()
	}
}

func (d *decoder) release() {
	if d.buf != nil {
		pool.Put(d.buf)
	}
	d.buf, d.start, d.end = nil, 0, 0
}

func (d *decoder) read() {
	var n int
	if d.buf == nil {
		// An idle stream waits here, with one byte for a buffer.
		if n, d.err = d.stream.Read(d.first[:]); n > 0 {
			d.buf = pool.Get(readSize)
			d.buf[0] = d.first[0]
		}
	} else {
		d.makeRoom()
		n, d.err = d.stream.Read(d.buf[d.end:min(len(d.buf), d.end+readSize)])
	}
	d.end += n
	d.counters.received.Add(uint64(n))
}

// makeRoom grows the buffer only when received bytes have filled it, so that a
// peer can't cause an allocation by announcing a large frame.
func (d *decoder) makeRoom() {
	rest := d.buf[d.start:d.end]
	if len(rest) == len(d.buf) {
		larger := pool.Get(2 * len(d.buf))
		copy(larger, rest)
		pool.Put(d.buf)
		d.buf = larger
	} else if d.start > 0 {
		copy(d.buf, rest)
	}
	d.start, d.end = 0, len(rest)
}

// decode consumes the complete frames in the buffer. Their size counts their events unpacked.
func (d *decoder) decode() (msgs []*wire.Message, total int) {
	for d.start < d.end && len(msgs) < maxBatch && total < maxBatchSize {
		rest := d.buf[d.start:d.end]
		if d.skip > 0 {
			n := min(d.skip, uint64(len(rest)))
			d.start, d.skip = d.start+int(n), d.skip-n
			continue
		}
		size, n := binary.Uvarint(rest)
		switch {
		case n < 0:
			// There is no telling where the next frame starts.
			d.counters.malformed.Add(1)
			d.start, d.err = d.end, errFraming
		case n > 0 && size > wire.MaxFrame:
			d.counters.oversized.Add(1)
			d.start, d.skip = d.start+n, size
		case n == 0 || int(size) > len(rest)-n:
			d.unfinished = int(size)
			return msgs, total
		default:
			d.start, d.unfinished = d.start+n+int(size), 0
			if m := d.unmarshal(rest[n : n+int(size)]); m != nil {
				events := 0
				for _, e := range m.Events {
					events += len(e)
				}
				msgs, total = append(msgs, m), total+max(int(size), events)
			}
		}
	}
	return msgs, total
}

func (d *decoder) unmarshal(frame []byte) *wire.Message {
	if tooManyFields(frame) {
		d.counters.oversized.Add(1)
		return nil
	}
	m, err := wire.Unmarshal(frame, proto.UnmarshalOptions{DiscardUnknown: true, RecursionLimit: maxDepth})
	if err != nil {
		d.counters.malformed.Add(1)
		return nil
	}
	return m
}

func tooManyFields(frame []byte) bool {
	// A field takes two bytes at least, so most frames need no counting.
	return len(frame) > 2*maxFields &&
		countFields(frame, (*wire.Message)(nil).ProtoReflect().Descriptor(), maxDepth) > maxFields
}

// countFields counts at every level, without decoding. It stops where the
// decoder would.
func countFields(b []byte, message protoreflect.MessageDescriptor, depth int) (count int) {
	for len(b) > 0 && depth >= 0 && count <= maxFields {
		number, kind, tag := protowire.ConsumeTag(b)
		if tag < 0 {
			break
		}
		size := protowire.ConsumeFieldValue(number, kind, b[tag:])
		if size < 0 {
			break
		}
		count++
		if field := message.Fields().ByNumber(number); field != nil && kind == protowire.BytesType {
			value, _ := protowire.ConsumeBytes(b[tag:])
			if field.Message() != nil {
				count += countFields(value, field.Message(), depth-1)
			} else if field.IsPacked() {
				count += len(value) / 8 // A number takes far less memory than a message.
			}
		}
		b = b[tag+size:]
	}
	return count
}

package vizpub

import (
	"encoding/binary"
	"fmt"
	"io"

	"github.com/klauspost/compress/zstd"
)

// encoder writes entries in blocks. Its first error sticks, and nothing is
// written after it: the string tables would no longer match the file.
type encoder struct {
	w             io.Writer
	zstd          *zstd.Encoder
	block, packed []byte
	names, events writeTable
	// text counts the bytes of new strings in the open interval.
	text int
	err  error
}

type writeTable struct {
	places map[string]uint64
	bytes  int
}

func newEncoder(w io.Writer) (*encoder, error) {
	z, err := zstd.NewWriter(nil, zstd.WithEncoderLevel(zstd.SpeedFastest),
		zstd.WithEncoderConcurrency(1), zstd.WithWindowSize(blockTarget))
	if err != nil {
		return nil, fmt.Errorf("vizpub: start compression: %w", err)
	}
	e := &encoder{w: w, zstd: z}
	e.write(append([]byte(magic), version))
	return e, e.err
}

func (e *encoder) fail(format string, args ...any) {
	if e.err == nil {
		e.err = fmt.Errorf("vizpub: "+format, args...)
	}
}

func (e *encoder) write(b []byte) {
	if e.err != nil {
		return
	}
	if _, err := e.w.Write(b); err != nil {
		e.fail("write the recording: %w", err)
	}
}

// flush writes the open block with a single Write.
func (e *encoder) flush() {
	if len(e.block) > maxBlock {
		e.fail("an entry of %d bytes is over the limit of %d; report less for one node", len(e.block), maxBlock)
	}
	const room = binary.MaxVarintLen64
	e.packed = e.zstd.EncodeAll(e.block, append(e.packed[:0], make([]byte, room)...))
	length := binary.AppendUvarint(nil, uint64(len(e.packed)-room))
	framed := e.packed[room-len(length):]
	copy(framed, length)
	e.write(framed)
	e.block = e.block[:0]
}

func (e *encoder) begin(tag byte) {
	if len(e.block) >= blockTarget {
		e.flush()
	}
	e.block = append(e.block, tag)
}

func (e *encoder) number(n uint64) { e.block = binary.AppendUvarint(e.block, n) }
func (e *encoder) count(n int)     { e.number(uint64(n)) }
func (e *encoder) name(s string)   { e.string(&e.names, s) }

func (e *encoder) string(t *writeTable, s string) {
	if place, ok := t.places[s]; ok {
		e.number(place)
		return
	}
	if len(s) > maxString {
		e.fail("%.40q… is %d bytes long, and the limit is %d; report a shorter name", s, len(s), maxString)
		return
	}
	if e.text += len(s); e.text > maxIntervalText {
		e.fail("one interval has over %d bytes of names; collect more often", maxIntervalText)
		return
	}
	if t.places == nil || tableFull(len(t.places), t.bytes) {
		*t = writeTable{places: map[string]uint64{}}
	}
	t.places[s] = uint64(len(t.places) + 1)
	t.bytes += len(s)
	e.number(0)
	e.count(len(s))
	e.block = append(e.block, s...)
}

func (e *encoder) header(h Header) {
	e.begin(tagHeader)
	e.name(h.Title)
	e.number(uint64(h.Interval))
	e.flush()
}

func (e *encoder) state(node string, s State) {
	e.begin(tagState)
	e.name(node)
	e.name(s.Name)
	e.count(len(s.Neighbours))
	for _, n := range s.Neighbours {
		e.name(n.ID)
		e.name(n.Topic)
		e.name(string(n.Kind))
	}
	for _, list := range [][]string{s.Topics, s.Filters} {
		e.count(len(list))
		for _, item := range list {
			e.name(item)
		}
	}
	e.count(len(s.Roles))
	for _, r := range s.Roles {
		e.name(r.Topic)
		e.name(string(r.Kind))
	}
}

func (e *encoder) traffic(node string, t Traffic) {
	if c := t.Control; c != (Control{}) || t.Dropped > 0 {
		e.begin(tagControl)
		e.name(node)
		for _, n := range [...]uint64{c.MessagesSent, c.MessagesReceived, c.BytesSent, c.BytesReceived, t.Dropped} {
			e.number(n)
		}
	}
	for rest := t.Publications; len(rest) > 0; {
		n := min(len(rest), publicationsPerEntry)
		e.begin(tagPublications)
		e.name(node)
		e.count(n)
		for i := range n {
			e.publication(&rest[i])
		}
		rest = rest[n:]
	}
}

func (e *encoder) publication(p *Publication) {
	e.number(uint64(p.Step))
	e.string(&e.events, p.Event)
	switch p.Step {
	case Published:
		e.string(&e.events, p.Predicate)
	case Sent:
		e.name(p.Peer)
	case Received:
		e.name(p.Peer)
		e.number(uint64(p.Hops))
	case Delivered:
		e.name(p.Predicate)
	default:
		e.fail("event %q has the unknown step %d; use Published, Sent, Received or Delivered", p.Event, p.Step)
	}
}

func (e *encoder) leave(node string) {
	e.begin(tagLeave)
	e.name(node)
}

func (e *encoder) interval(seconds int64, nanoseconds int) {
	e.begin(tagInterval)
	e.number(uint64(seconds))
	e.count(nanoseconds)
	e.text = 0
	e.flush()
}

func (e *encoder) owed(event string, receivers []Receiver) {
	// The reader hands this entry out at once, so its strings don't add up
	// with those of the open interval.
	defer func(text int) { e.text = text }(e.text)
	e.begin(tagOwed)
	e.string(&e.events, event)
	e.count(len(receivers))
	for _, r := range receivers {
		e.name(r.Node)
		e.name(r.Filter)
	}
}

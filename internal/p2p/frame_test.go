package p2p

import (
	"bytes"
	"encoding/binary"
	"io"
	"slices"
	"testing"

	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"

	"github.com/smartpubsub/smartpubsub/internal/wire"
)

func framed(m *wire.Message) []byte { return must(appendFrame(nil, m, proto.Size(m))) }

func frameOf(body []byte) []byte { return protowire.AppendBytes(nil, body) }

// pieces gives at most size bytes to each Read.
type pieces struct {
	io.Reader
	size int
}

func (p pieces) Read(b []byte) (int, error) { return p.Reader.Read(b[:min(len(b), p.size)]) }

func decodeAll(stream []byte, piece int) (all []*wire.Message, c *counters) {
	d := decoder{stream: pieces{bytes.NewReader(stream), piece}, counters: new(counters)}
	defer d.release()
	for {
		msgs, _, err := d.next()
		if err != nil {
			return all, d.counters
		}
		all = append(all, msgs...)
	}
}

// decodeNaively is a reference for the decoder, for streams too short to reach maxFields.
func decodeNaively(stream []byte) (all []*wire.Message) {
	for {
		size, n := binary.Uvarint(stream)
		if n <= 0 || size > uint64(len(stream)-n) {
			return all
		}
		m, frame := new(wire.Message), stream[n:n+int(size)]
		if (proto.UnmarshalOptions{DiscardUnknown: true, RecursionLimit: maxDepth}).Unmarshal(frame, m) == nil && wire.Unpack(m.Events, m.Shared) == nil {
			m.Shared = nil
			all = append(all, m)
		}
		stream = stream[n+int(size):]
	}
}

func FuzzDecoder(f *testing.F) {
	redirect := &wire.Tree{Body: &wire.Tree_Redirect{Redirect: &wire.Redirect{Peers: []*wire.Contact{{Id: []byte("x")}}}}}
	f.Add(slices.Concat(framed(numbered(1, 300)), framed(&wire.Message{Body: &wire.Message_Tree{Tree: redirect}})), uint16(7))
	f.Add([]byte{0, 0, 2, 0xff, 0xff, 0}, uint16(0))
	f.Add(binary.AppendUvarint(nil, 1<<63), uint16(3))
	f.Add(bytes.Repeat([]byte{0x80}, 12), uint16(1))
	f.Fuzz(func(t *testing.T, stream []byte, piece uint16) {
		stream = stream[:min(len(stream), 2*maxFields)]
		got, _ := decodeAll(stream, int(piece)+1)
		if want := decodeNaively(stream); !slices.EqualFunc(got, want, func(a, b *wire.Message) bool { return proto.Equal(a, b) }) {
			t.Fatalf("decoded %v, want %v", got, want)
		}
		if n := countFields(stream, (*wire.Message)(nil).ProtoReflect().Descriptor(), maxDepth); n > len(stream)/2 {
			t.Fatalf("counted %d fields in %d bytes", n, len(stream))
		}
	})
}

func TestFramesOfManyEmptyFieldsAreRefused(t *testing.T) {
	contacts := slices.Repeat([]*wire.Contact{{}}, maxFields+1)
	nested := &wire.Tree{Body: &wire.Tree_Redirect{Redirect: &wire.Redirect{Peers: contacts}}}
	for name, m := range map[string]*wire.Message{
		"events": {Events: make([][]byte, maxFields+1)},
		"nested": {Body: &wire.Message_Tree{Tree: nested}},
		"packed": {Hops: make([]uint32, wire.MaxFrame-16)},
	} {
		got, c := decodeAll(slices.Concat(framed(m), framed(numbered(1, 0))), readSize)
		if len(got) != 1 || c.oversized.Load() != 1 {
			t.Errorf("%s: decoded %d messages, and counted %d oversized", name, len(got), c.oversized.Load())
		}
	}
}

func TestAPaddedPingDecodesAsThePing(t *testing.T) {
	ping := &wire.Message{Version: 2, Body: &wire.Message_Link{Link: &wire.Link{Ping: true, Lost: true}}}
	frame := must(appendPing(nil, ping))
	d := decoder{stream: bytes.NewReader(frame), counters: new(counters)}
	if got, _, err := d.next(); err != nil || len(frame) <= minPing || len(got) != 1 || !proto.Equal(got[0], ping) {
		t.Errorf("%x decodes as %v, %v", frame, got, err)
	}
}

func TestALengthAloneAllocatesNothing(t *testing.T) {
	d := decoder{stream: bytes.NewReader(binary.AppendUvarint(nil, wire.MaxFrame)), counters: new(counters)}
	if _, _, err := d.next(); err != io.ErrUnexpectedEOF || cap(d.buf) > readSize {
		t.Errorf("got %v, with a buffer of %d bytes", err, cap(d.buf))
	}
}

func TestAnIdleDecoderHoldsNoBuffer(t *testing.T) {
	d := decoder{stream: bytes.NewReader(framed(numbered(1, 1<<20))), counters: new(counters)}
	if msgs, _, err := d.next(); err != nil || len(msgs) != 1 || d.buf != nil {
		t.Errorf("got %d messages and %v, and kept %d bytes", len(msgs), err, cap(d.buf))
	}
}

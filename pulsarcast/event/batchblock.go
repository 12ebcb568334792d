package event

import (
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"math"
	"math/bits"
	"time"

	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/predicate"
)

// The block of a batched event is the array
//
//	[2, author, session, unix milliseconds, attributes, seq, key, payload, proof]
//
// with what changes least at the ends. It is read and written by hand, since the CBOR
// library would take longer than all else that a peer does for such an event. Only the
// shortest encoding is valid, so nobody can give an event a second ID.
const (
	batchedVersion = 2
	batchedHeader  = cborArray | 9
)

// The major types of CBOR, as they stand in an item's first byte.
const (
	cborUint     = 0 << 5
	cborNegative = 1 << 5
	cborBytes    = 2 << 5
	cborText     = 3 << 5
	cborArray    = 4 << 5
	cborType     = 7 << 5
	// cborInline is the least number that needs bytes after the first.
	cborInline = 24
)

// headSize is the length of the shortest head for a number.
func headSize(n uint64) int {
	if n < cborInline {
		return 1
	}
	return 1 + 1<<bits.Len(uint((bits.Len64(n)-1)/8))
}

func appendHead(out []byte, major byte, n uint64) []byte {
	width := headSize(n) - 1
	if width == 0 {
		return append(out, major|byte(n))
	}
	var number [8]byte
	binary.BigEndian.PutUint64(number[:], n)
	return append(append(out, major|byte(cborInline+bits.TrailingZeros(uint(width)))), number[8-width:]...)
}

func appendString[T ~string | []byte](out []byte, major byte, s T) []byte {
	return append(appendHead(out, major, uint64(len(s))), s...)
}

// newBatched returns an event whose block has room for a proof, and that has no ID yet.
func newBatched(source Source, seq uint64, now time.Time, c Content, proofSize int) *Event {
	var (
		buffer [256]byte
		key    string
	)
	if c.Key.Defined() {
		key = c.Key.KeyString()[c.Key.ByteLen()-keyBytes:]
	}
	start := appendString(append(buffer[:0], batchedHeader, batchedVersion), cborBytes, source.Author)
	start = appendHead(start, cborUint, source.Session)
	millis := now.UnixMilli()
	if millis < 0 {
		start = appendHead(start, cborNegative, uint64(^millis))
	} else {
		start = appendHead(start, cborUint, uint64(millis))
	}
	start = appendHead(appendString(start, cborText, c.Attributes.Portable()), cborUint, seq)
	start = appendHead(appendString(start, cborBytes, key), cborBytes, uint64(len(c.Payload)))

	size := len(start) + len(c.Payload) + headSize(uint64(proofSize)) + proofSize
	body := append(append(make([]byte, 0, size), start...), c.Payload...)
	c.Payload = body[len(start):len(body):len(body)]
	sum := sha256.Sum256(body)
	block := appendHead(body, cborBytes, uint64(proofSize))[:size]
	return &Event{
		Block: block, Author: source.Author, Session: source.Session, Seq: seq, Time: time.UnixMilli(millis), Content: c,
		leaf: node(sum[:]), proof: block[size-proofSize:],
	}
}

// itemReader reads CBOR items in their shortest form. After a fault it gives zeros.
type itemReader struct {
	rest   []byte
	failed bool
}

func (r *itemReader) take(n uint64) (data []byte) {
	if r.failed = r.failed || n > uint64(len(r.rest)); !r.failed {
		data, r.rest = r.rest[:n:n], r.rest[n:]
	}
	return data
}

func (r *itemReader) head(major byte) uint64 {
	first := r.take(1)
	if r.failed = r.failed || first[0]&cborType != major; r.failed {
		return 0
	}
	n, width := uint64(first[0]&^cborType), 0
	if n >= cborInline {
		n, width = 0, 1<<(n-cborInline)
		for _, b := range r.take(uint64(width)) {
			n = n<<8 | uint64(b)
		}
	}
	r.failed = r.failed || headSize(n) != 1+width
	return n
}

func (r *itemReader) bytes(major byte) []byte { return r.take(r.head(major)) }

func (r *itemReader) signed() int64 {
	major := byte(cborUint)
	if len(r.rest) > 0 && r.rest[0]&cborType == cborNegative {
		major = cborNegative
	}
	n := r.head(major)
	if r.failed = r.failed || n > math.MaxInt64; major == cborNegative {
		return ^int64(n)
	}
	return int64(n)
}

func (d *Decoder) decodeBatched(block []byte) (*Event, error) {
	r := itemReader{rest: block[1:]}
	if version := r.head(cborUint); version != batchedVersion {
		return nil, errLaterVersion(version)
	}
	author := r.bytes(cborBytes)
	e := &Event{Block: block, Session: r.head(cborUint), Time: time.UnixMilli(r.signed())}
	attributes := r.bytes(cborText)
	e.Seq = r.head(cborUint)
	key := r.bytes(cborBytes)
	e.Payload = r.bytes(cborBytes)
	body := block[:len(block)-len(r.rest)]
	e.proof = r.bytes(cborBytes)
	switch {
	case r.failed || len(r.rest) > 0 || (len(key) != 0 && len(key) != keyBytes):
		return nil, errors.New("not in canonical form")
	case len(e.Payload) > MaxPayload:
		return nil, ErrTooLarge
	case len(key) > 0:
		e.Key = keyFrom(key)
	}
	if err := e.proof.check(); err != nil {
		return nil, err
	}
	if string(author) != string(d.author) {
		d.author = overlay.ID(author)
	}
	if string(attributes) != d.text || d.attributes.IsZero() {
		text := string(attributes)
		parsed, err := predicate.ParsePortable(text)
		if err != nil {
			return nil, err
		}
		d.text, d.attributes = text, parsed
	}
	e.Author, e.Attributes = d.author, d.attributes

	// The block starts with the body, so one pass gives both hashes.
	var sum [sha256.Size]byte
	hash := sha256.New()
	hash.Write(body)
	e.leaf = node(hash.Sum(sum[:0]))
	hash.Write(block[len(body):])
	e.ID = idOf(hash.Sum(sum[:0]))
	return e, nil
}

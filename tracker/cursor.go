package tracker

import (
	"encoding/base64"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"strings"
)

// The text of a cursor starts with its format's version. Version 2 adds the recent
// runs, and is written only where there are any. It also adds the cursors of topics.
const (
	cursorPrefix1 = "c1."
	cursorPrefix2 = "c2."
	topicPrefix   = "t2."
)

// Place is where a subscription stands in the log of one attribute, or in an authored topic.
type Place struct {
	Attribute string
	At        Vector
	// Excused is how far losses have been reported, so that each is reported once.
	Excused Vector
	// Issued stands in for an At that is empty: the Unix time in milliseconds. In a
	// topic it is the time of an event up to which the subscription lacked nothing.
	Issued int64
	// Recent lets a subscription that resumes here tell a repeat.
	Recent Recent
	// InTopic says that Attribute is the ID of a topic, and that Chains stands in for At.
	InTopic bool
	Chains  Chains
}

// Cursor is a Place that applications can store but not look into. The zero
// value is no place.
type Cursor struct {
	place Place
	more  []Place // see JoinCursors
}

// Cursor wraps the place.
func (p Place) Cursor() Cursor { return Cursor{place: p} }

// PlaceOf reverses Place.Cursor. Of a joined cursor it gives the first place.
func PlaceOf(c Cursor) Place { return c.place }

// IsZero reports whether the cursor is no place.
func (c Cursor) IsZero() bool { return c.place.Attribute == "" }

// String returns the cursor as one word of ASCII, or "" if it is zero.
func (c Cursor) String() string {
	var words []string
	for _, part := range SplitCursor(c) {
		words = append(words, encodePlace(part.place))
	}
	return strings.Join(words, cursorSeparator)
}

func encodePlace(p Place) string {
	data := append(binary.AppendUvarint(nil, uint64(len(p.Attribute))), p.Attribute...)
	data = binary.AppendUvarint(data, uint64(p.Issued))
	data = binary.AppendUvarint(data, uint64(len(p.At)))
	prefix, words, rest := cursorPrefix1, p.At.Words(), p.Excused.Words()
	if recent := p.Recent.words(); len(recent) > 0 || p.InTopic {
		prefix, words = cursorPrefix2, append(append(words, uint64(len(recent))), recent...)
	}
	if p.InTopic {
		prefix, rest = topicPrefix, p.Chains.words()
	}
	for _, word := range append(words, rest...) {
		data = binary.AppendUvarint(data, word)
	}
	data = binary.BigEndian.AppendUint32(data, crc32.ChecksumIEEE(data))
	return prefix + base64.RawURLEncoding.EncodeToString(data)
}

// MarshalText returns the text of String.
func (c Cursor) MarshalText() ([]byte, error) { return []byte(c.String()), nil }

// UnmarshalText reads the text of String. Space around it is ignored.
func (c *Cursor) UnmarshalText(text []byte) error {
	word := strings.TrimSpace(string(text))
	if word == "" {
		*c = Cursor{}
		return nil
	}
	var parts []Cursor
	for part := range strings.SplitSeq(word, cursorSeparator) {
		prefix := part[:min(len(part), len(cursorPrefix1))]
		if prefix != cursorPrefix1 && prefix != cursorPrefix2 && prefix != topicPrefix {
			return fmt.Errorf("%.40q is not a cursor of this version, which starts with %q, %q or %q", word, cursorPrefix1, cursorPrefix2, topicPrefix)
		}
		place, err := decodePlace(prefix, part[len(prefix):])
		if err != nil {
			return fmt.Errorf("the cursor %.40q is damaged: %w", word, err)
		}
		parts = append(parts, place.Cursor())
	}
	*c = JoinCursors(parts)
	return nil
}

func decodePlace(prefix, encoded string) (Place, error) {
	data, err := base64.RawURLEncoding.DecodeString(encoded)
	if err != nil {
		return Place{}, err
	}
	end := len(data) - crc32.Size
	if end < 0 || binary.BigEndian.Uint32(data[end:]) != crc32.ChecksumIEEE(data[:end]) {
		return Place{}, errors.New("wrong checksum")
	}
	data = data[:end]
	length, n := binary.Uvarint(data)
	if n <= 0 || length == 0 || length > uint64(len(data)-n) {
		return Place{}, errors.New("no attribute")
	}
	p := Place{Attribute: string(data[n : n+int(length)])}
	var words []uint64
	for data = data[n+int(length):]; len(data) > 0; data = data[n:] {
		var word uint64
		if word, n = binary.Uvarint(data); n <= 0 {
			return Place{}, errors.New("a number is cut short")
		}
		words = append(words, word)
	}
	if len(words) < 2 || words[1] > uint64(len(words)-2)/2 {
		return Place{}, errors.New("positions are missing")
	}
	p.Issued, words = int64(words[0]), words[1:]
	split := 1 + 2*words[0]
	var atOK, restOK bool
	p.At, atOK = VectorOf(words[1:split])
	if words = words[split:]; prefix != cursorPrefix1 {
		ok := len(words) > 0 && words[0] < uint64(len(words))
		if ok {
			p.Recent, ok = recentFromWords(words[1 : 1+words[0]])
		}
		if !ok {
			return Place{}, errors.New("its recent events make no sense")
		}
		words = words[1+words[0]:]
	}
	if p.InTopic = prefix == topicPrefix; p.InTopic {
		p.Chains, restOK = chainsFromWords(words)
	} else {
		p.Excused, restOK = VectorOf(words)
	}
	if !atOK || !restOK {
		return Place{}, errors.New("positions are out of order")
	}
	return p, nil
}

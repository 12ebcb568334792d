package tracker

import (
	"encoding/base64"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"strings"
)

// cursorPrefix starts the text of a cursor, and gives the format's version.
const cursorPrefix = "c1."

// Cursor is a subscription's place in the log of one attribute. The zero value
// is no place.
type Cursor struct {
	attribute string
	at        Vector
}

// NewCursor returns the cursor at a vector of an attribute's log.
func NewCursor(attribute string, at Vector) Cursor { return Cursor{attribute, at} }

// Place reverses NewCursor.
func Place(c Cursor) (attribute string, at Vector) { return c.attribute, c.at }

// IsZero reports whether the cursor is no place.
func (c Cursor) IsZero() bool { return c.attribute == "" }

// String returns the cursor as one word of ASCII, or "" if it is zero.
func (c Cursor) String() string {
	if c.IsZero() {
		return ""
	}
	data := append(binary.AppendUvarint(nil, uint64(len(c.attribute))), c.attribute...)
	for _, word := range c.at.Words() {
		data = binary.AppendUvarint(data, word)
	}
	data = binary.BigEndian.AppendUint32(data, crc32.ChecksumIEEE(data))
	return cursorPrefix + base64.RawURLEncoding.EncodeToString(data)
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
	encoded, ok := strings.CutPrefix(word, cursorPrefix)
	if !ok {
		return fmt.Errorf("%.40q is not a cursor of this version, which starts with %q", word, cursorPrefix)
	}
	decoded, err := decodeCursor(encoded)
	if err != nil {
		return fmt.Errorf("the cursor %.40q is damaged: %w", word, err)
	}
	*c = decoded
	return nil
}

func decodeCursor(encoded string) (Cursor, error) {
	data, err := base64.RawURLEncoding.DecodeString(encoded)
	if err != nil {
		return Cursor{}, err
	}
	end := len(data) - crc32.Size
	if end < 0 || binary.BigEndian.Uint32(data[end:]) != crc32.ChecksumIEEE(data[:end]) {
		return Cursor{}, errors.New("wrong checksum")
	}
	data = data[:end]
	length, n := binary.Uvarint(data)
	if n <= 0 || length == 0 || length > uint64(len(data)-n) {
		return Cursor{}, errors.New("no attribute")
	}
	attribute := string(data[n : n+int(length)])
	var words []uint64
	for data = data[n+int(length):]; len(data) > 0; data = data[n:] {
		var word uint64
		if word, n = binary.Uvarint(data); n <= 0 {
			return Cursor{}, errors.New("a number is cut short")
		}
		words = append(words, word)
	}
	at, ok := VectorOf(words)
	if !ok {
		return Cursor{}, errors.New("positions out of order")
	}
	return Cursor{attribute, at}, nil
}

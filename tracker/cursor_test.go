package tracker

import (
	"encoding/base64"
	"encoding/binary"
	"hash/crc32"
	"testing"
)

// FuzzCursor adds the checksum itself, so that the fuzzer gets past it.
func FuzzCursor(f *testing.F) {
	f.Add([]byte("\x04surf\x00\x01\x05\x07\x09\x01"))
	f.Add([]byte("\x01a\xff\xff\xff\xff\xff\xff\xff\xff\xff\x01"))
	f.Add([]byte("\x04surf\x00\x01\x05\x07\x04\x05\x2a\x01\x06"))
	f.Add([]byte("\x01t\x00\x00\x00\x09\x2a\x03\x05"))
	f.Fuzz(func(t *testing.T, data []byte) {
		summed := binary.BigEndian.AppendUint32(data[:len(data):len(data)], crc32.ChecksumIEEE(data))
		encoded := base64.RawURLEncoding.EncodeToString(summed)
		for _, text := range []string{string(data), cursorPrefix1 + encoded, cursorPrefix2 + encoded, topicPrefix + encoded} {
			var c, again Cursor
			if c.UnmarshalText([]byte(text)) != nil {
				continue
			}
			if err := again.UnmarshalText([]byte(c.String())); err != nil || again.String() != c.String() {
				t.Errorf("%q reads as %s, and that as %s: %v", text, c, again, err)
			}
		}
	})
}

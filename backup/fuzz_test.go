package backup

import (
	"slices"
	"testing"
)

// FuzzRow adds the checksum itself, so that the fuzzer gets past it.
func FuzzRow(f *testing.F) {
	pointers := []pointer{{index: 1, first: 1, time: 1 << 40, size: 200, sum: 7}, {index: 3, first: 1, time: 1 << 40, size: 90, at: address{63, 4096, 2}}}
	for _, r := range []row{{}, {after: 32, lost: 1 << 40}, {pointers: pointers}} {
		data, _ := CutChecksum(r.encode())
		f.Add(data)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		r, ok := decodeRow(AddChecksum(slices.Clone(data)))
		if !ok {
			return
		}
		value := r.encode()
		if again, ok := decodeRow(value); !ok || again.after != r.after || again.lost != r.lost || !slices.Equal(again.pointers, r.pointers) {
			t.Errorf("%+v is read back as %+v", r, again)
		}
		value[len(data)%len(value)] ^= 1
		if _, ok := decodeRow(value); ok {
			t.Errorf("%+v is read with a bit flipped", r)
		}
	})
}

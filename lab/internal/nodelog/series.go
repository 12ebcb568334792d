package nodelog

import (
	"encoding/binary"
	"iter"
)

// Series is a list of numbers, each stored as a varint of its difference from
// the one before. A delivery then takes about five bytes.
type Series struct {
	Packed []byte `json:"packed"`
	Len    int    `json:"len"`
	Last   int64  `json:"last"`
}

// Add appends a number.
func (s *Series) Add(n int64) {
	s.Packed = binary.AppendVarint(s.Packed, n-s.Last)
	s.Last = n
	s.Len++
}

// seriesReader gives the numbers of a series in turn.
type seriesReader struct {
	rest []byte
	last int64
}

func (s Series) reader() seriesReader { return seriesReader{rest: s.Packed} }

func (r *seriesReader) next() (n int64, ok bool) {
	step, size := binary.Varint(r.rest)
	if size <= 0 {
		return 0, false
	}
	r.rest, r.last = r.rest[size:], r.last+step
	return r.last, true
}

// All yields the numbers in order.
func (s Series) All() iter.Seq[int64] {
	return func(yield func(int64) bool) {
		for r := s.reader(); ; {
			if n, ok := r.next(); !ok || !yield(n) {
				return
			}
		}
	}
}

// Within reports whether the series holds count numbers, from 0 to below limit.
func (s Series) Within(count int, limit int64) bool {
	for n := range s.All() {
		if count--; n < 0 || n >= limit {
			return false
		}
	}
	return count == 0
}

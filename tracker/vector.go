package tracker

import (
	"cmp"
	"slices"
)

// MaxSegments bounds a Vector. A log keeps half as many segments, so a full
// vector has lost only segments that no log holds.
const MaxSegments = 256

// Segment names the stretch of a log that one root wrote in one term. A later
// term has a greater number.
type Segment uint64

// Position is an entry of a log, counted from 1 within its segment.
type Position struct {
	Segment Segment
	Index   uint64
}

// Before reports whether readers come to p before q.
func (p Position) Before(q Position) bool {
	return p.Segment < q.Segment || (p.Segment == q.Segment && p.Index < q.Index)
}

// Vector says how far something has come in each segment of a log. It is sorted
// by segment, and never changed once made. A segment that it lacks is at 0.
type Vector []Position

func (v Vector) find(s Segment) (int, bool) {
	return slices.BinarySearchFunc(v, s, func(p Position, s Segment) int { return cmp.Compare(p.Segment, s) })
}

// At returns the index reached in a segment.
func (v Vector) At(s Segment) uint64 {
	if i, ok := v.find(s); ok {
		return v[i].Index
	}
	return 0
}

// Has reports whether the vector lists the segment, if only at 0.
func (v Vector) Has(s Segment) bool {
	_, ok := v.find(s)
	return ok
}

// Reached reports whether v is at or past p.
func (v Vector) Reached(p Position) bool {
	return v.At(p.Segment) >= p.Index || (len(v) >= MaxSegments && p.Segment < v[0].Segment)
}

// Covers reports whether v is at or past w in every segment.
func (v Vector) Covers(w Vector) bool {
	for _, p := range w {
		if !v.Reached(p) {
			return false
		}
	}
	return true
}

// Advance returns v, moved forward to p unless it is there already.
func (v Vector) Advance(p Position) Vector {
	if v.Reached(p) {
		return v
	}
	i, ok := v.find(p.Segment)
	out := slices.Clone(v)
	if ok {
		out[i] = p
		return out
	}
	out = slices.Insert(out, i, p)
	return out[max(0, len(out)-MaxSegments):]
}

// Max returns the further of v and w in each segment.
func (v Vector) Max(w Vector) Vector {
	for _, p := range w {
		v = v.Advance(p)
	}
	return v
}

// Min returns the nearer of v and w in each segment.
func (v Vector) Min(w Vector) Vector {
	if w.Covers(v) {
		return v
	}
	var out Vector
	for _, p := range v {
		if p.Index = min(p.Index, w.At(p.Segment)); p.Index > 0 {
			out = append(out, p)
		}
	}
	return out
}

// Beyond returns the positions of v that w has not reached.
func (v Vector) Beyond(w Vector) Vector {
	var out Vector
	for _, p := range v {
		if !w.Reached(p) {
			out = append(out, p)
		}
	}
	return out
}

// UpTo returns v without what readers come to after end.
func (v Vector) UpTo(end Position) Vector {
	i, ok := v.find(end.Segment)
	if !ok || end.Index == 0 {
		return v[:i:i]
	}
	return append(v[:i:i], Position{end.Segment, min(v[i].Index, end.Index)})
}

// Back returns v without the last n entries that it has passed.
func (v Vector) Back(n uint64) Vector {
	for _, p := range slices.Backward(v) {
		if p.Index > n {
			return v.UpTo(Position{p.Segment, p.Index - n})
		}
		n -= p.Index
	}
	return nil
}

// End returns the last position, or the zero one.
func (v Vector) End() Position {
	if len(v) == 0 {
		return Position{}
	}
	return v[len(v)-1]
}

// Lead counts the entries that v has passed and w has not.
func (v Vector) Lead(w Vector) (n uint64) {
	for _, p := range v.Beyond(w) {
		n += p.Index - w.At(p.Segment)
	}
	return n
}

// Words flattens the vector to pairs of segment and index.
func (v Vector) Words() []uint64 {
	words := make([]uint64, 0, 2*len(v))
	for _, p := range v {
		words = append(words, uint64(p.Segment), p.Index)
	}
	return words
}

// VectorOf reverses Words. It reports false if the words are no vector.
func VectorOf(words []uint64) (Vector, bool) {
	if len(words)%2 != 0 || len(words) > 2*MaxSegments {
		return nil, false
	}
	var v Vector
	for pair := range slices.Chunk(words, 2) {
		p := Position{Segment(pair[0]), pair[1]}
		if p.Segment == 0 || p.Index > MaxIndex || (len(v) > 0 && p.Segment <= v[len(v)-1].Segment) {
			return nil, false
		}
		v = append(v, p)
	}
	return v, true
}

// MaxIndex is beyond any real log, and leaves room to count on without overflow.
const MaxIndex = 1 << 55

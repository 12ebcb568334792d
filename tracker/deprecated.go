package tracker

import (
	"cmp"
	"iter"
	"slices"
)

// entryOverhead is about what an entry takes in memory beside its item's Size.
const entryOverhead = 400

// Log is a set of segments. Retention leaves holes, which readers are told of.
// The zero value is empty.
//
// Deprecated: it is held in memory. Use backup.Log.
type Log[T Item] struct {
	// Evicted, if set, is told of each entry that is removed.
	Evicted func(Position)

	segments []*segment[T] // oldest first
	head     Vector        // nil when stale
	bytes    int64
}

type segment[T Item] struct {
	id      Segment
	length  uint64     // holes included
	lost    int64      // the Time of the last entry in a hole
	entries []Entry[T] // by index
}

func (l *Log[T]) find(s Segment) (int, bool) {
	return slices.BinarySearchFunc(l.segments, s, func(g *segment[T], s Segment) int { return cmp.Compare(g.id, s) })
}

// Head returns the end of every segment, the empty ones too.
func (l *Log[T]) Head() Vector {
	if l.head == nil {
		for _, g := range l.segments {
			l.head = append(l.head, Position{g.id, g.length})
		}
	}
	return l.head
}

// Newest returns the greatest segment, or 0.
func (l *Log[T]) Newest() Segment {
	if len(l.segments) == 0 {
		return 0
	}
	return l.segments[len(l.segments)-1].id
}

// Bytes is about the memory that the entries take.
func (l *Log[T]) Bytes() int64 { return l.bytes }

// Lost returns the Time of the segment's last entry that is gone, or 0.
func (l *Log[T]) Lost(s Segment) int64 {
	if i, ok := l.find(s); ok {
		return l.segments[i].lost
	}
	return 0
}

// Lacks returns the positions of v that the log has not reached, and would take.
func (l *Log[T]) Lacks(v Vector) Vector {
	return slices.DeleteFunc(v.Beyond(l.Head()), func(p Position) bool { return l.Head().Outlives(p.Segment) })
}

// Open adds an empty segment, unless it is there or outlived.
func (l *Log[T]) Open(s Segment) { l.open(s) }

func (l *Log[T]) open(s Segment) *segment[T] {
	i, ok := l.find(s)
	if ok {
		return l.segments[i]
	}
	if l.Head().Outlives(s) {
		return nil
	}
	g := &segment[T]{id: s}
	l.segments, l.head = slices.Insert(l.segments, i, g), nil
	if len(l.segments) > logSegments {
		// The next oldest stays as a hole that stands for both, so that a reader
		// who has passed neither hears of a gap.
		gone, next := l.segments[0], l.segments[1]
		l.evictAll(gone)
		l.evictAll(next)
		l.segments = slices.Delete(l.segments, 0, 1)
		next.lost = max(next.lost, gone.lost)
		next.length = max(next.length, min(gone.length, 1))
	}
	return g
}

// Append adds an entry, and reports whether it was beyond the log. Positions
// that it passes over become a hole.
func (l *Log[T]) Append(e Entry[T]) bool {
	g := l.open(e.Segment)
	if g == nil || e.Index <= g.length {
		return false
	}
	g.entries, g.length, l.head = append(g.entries, e), e.Index, nil
	l.bytes += size(e)
	return true
}

// Extend makes the log reach p, with a hole whose last entry had the Time lost.
func (l *Log[T]) Extend(p Position, lost int64) {
	if g := l.open(p.Segment); g != nil {
		g.length, g.lost, l.head = max(g.length, p.Index), max(g.lost, lost), nil
	}
}

// After iterates over what lies beyond v, oldest segment first. A hole comes as
// one entry with the hole's last position, its segment's Lost time, and false.
func (l *Log[T]) After(v Vector) iter.Seq2[Entry[T], bool] {
	return func(yield func(Entry[T], bool) bool) {
		for _, g := range l.segments {
			if !v.Reached(Position{g.id, g.length}) && !g.after(v.At(g.id), yield) {
				return
			}
		}
	}
}

func (g *segment[T]) after(index uint64, yield func(Entry[T], bool) bool) bool {
	holeTo := func(last uint64) bool {
		return last == index || yield(Entry[T]{Position: Position{g.id, last}, Time: g.lost}, false)
	}
	start, _ := slices.BinarySearchFunc(g.entries, index+1, func(e Entry[T], i uint64) int { return cmp.Compare(e.Index, i) })
	for _, e := range g.entries[start:] {
		if !holeTo(e.Index-1) || !yield(e, true) {
			return false
		}
		index = e.Index
	}
	return holeTo(g.length)
}

// EvictBefore removes the entries appended before a time.
func (l *Log[T]) EvictBefore(time int64) {
	for _, g := range l.segments {
		for len(g.entries) > 0 && g.entries[0].Time < time {
			l.evict(g)
		}
	}
}

// EvictTo removes the oldest entries until at most so many bytes are left.
func (l *Log[T]) EvictTo(bytes int64) {
	for _, g := range l.segments {
		for len(g.entries) > 0 && l.bytes > bytes {
			l.evict(g)
		}
	}
}

func (l *Log[T]) evictAll(g *segment[T]) {
	for len(g.entries) > 0 {
		l.evict(g)
	}
}

func (l *Log[T]) evict(g *segment[T]) {
	e := g.entries[0]
	g.entries[0] = Entry[T]{}
	if g.entries = g.entries[1:]; len(g.entries) == 0 {
		g.entries = nil
	}
	g.lost = max(g.lost, e.Time)
	l.bytes -= size(e)
	if l.Evicted != nil {
		l.Evicted(e.Position)
	}
}

func size[T Item](e Entry[T]) int64 { return int64(e.Item.Size() + entryOverhead) }

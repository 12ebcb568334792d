package backup

import (
	"iter"
	"sort"

	"github.com/smartpubsub/smartpubsub/tracker"
)

// A read ends after so many bytes of events or so many entries, found or not.
const (
	maxReadBytes   = 4 << 20
	maxReadEntries = 1 << 19
)

// State says whether an entry could be read.
type State uint8

// An entry is Gone once retention has taken it. One that is Damaged should be
// there, and other holders may have it.
const (
	Present State = iota
	Gone
	Damaged
)

// Entries iterates over a part of a log, oldest segment first. Adjacent entries that
// are not Present come as one, with the last position and the latest time, or 0 if
// that is unknown.
type Entries[T tracker.Item] = iter.Seq2[tracker.Entry[T], State]

// Read gives job what lies beyond a vector, as the log stands now, and then calls
// done. It may end early, but not before the first entry. Entries from before
// since count as holes.
//
// If the cache has it all, both run before Read returns. Otherwise job runs off the
// loop, and done on a later turn, unless the log has been dropped meanwhile.
func (l *Log[T]) Read(from tracker.Vector, since int64, job func(Entries[T]), done func(valid bool)) {
	s := l.store
	r := &reader[T]{config: &s.Config, key: l.key, generation: l.generation, expiry: max(s.expiry(), since), maxBytes: maxReadBytes}
	for _, g := range l.segments {
		if !from.Reached(tracker.Position{Segment: g.id, Index: g.length}) {
			r.segments = append(r.segments, g)
		}
	}
	if cached, whole := l.cachedAfter(from, r); whole || s.Volatile {
		job(func(yield func(tracker.Entry[T], State) bool) {
			if whole || yield(l.holeBefore(r, cached), Gone) {
				for i := 0; i < len(cached) && yield(cached[i].Entry, Present); i++ {
				}
			}
		})
		done(true)
		return
	}
	s.reads = append(s.reads, read{func(v snapshot) int {
		job(func(yield func(tracker.Entry[T], State) bool) { r.run(v, from, yield) })
		return r.bytes + r.entries
	}, func() {
		l.noteDamage(r.generation, r.damage)
		done(l.generation == r.generation)
	}})
}

// cachedAfter returns the cached end of the first segment to be read, and whether
// that is all there is to read.
func (l *Log[T]) cachedAfter(from tracker.Vector, r *reader[T]) (cached []cachedEntry[T], whole bool) {
	if len(r.segments) == 0 {
		return nil, true
	}
	g := &r.segments[0]
	count := g.length - from.At(g.id)
	if n := len(l.cached); n == 0 || l.cached[n-1].Position != (tracker.Position{Segment: g.id, Index: g.length}) {
		return nil, false
	}
	cached = l.cached[uint64(len(l.cached))-min(count, uint64(len(l.cached))):]
	cached = cached[sort.Search(len(cached), func(i int) bool { return cached[i].Segment >= g.id }):]
	first := cached[0]
	live := l.store.Volatile || (first.Time >= r.expiry && first.at.offset >= l.store.journal.queues[first.at.queue].floor)
	return cached, live && uint64(len(cached)) == count && (len(r.segments) == 1 || l.store.Volatile)
}

// holeBefore stands for what a volatile log no longer has of its first segment.
func (l *Log[T]) holeBefore(r *reader[T], cached []cachedEntry[T]) tracker.Entry[T] {
	g := &r.segments[0]
	return tracker.Entry[T]{Position: tracker.Position{Segment: g.id, Index: g.length - uint64(len(cached))}}
}

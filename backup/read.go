package backup

import (
	"fmt"
	"iter"
	"sort"

	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/tracker"
)

// A read ends after so many bytes of events or so many entries, found or not.
const (
	maxReadBytes   = 4 << 20
	maxReadEntries = 1 << 19
)

// Entries iterates over a part of a log, oldest segment first. A hole comes as one
// entry with the hole's last position, the time of its latest entry or 0 if that
// is unknown, and false.
type Entries[T tracker.Item] = iter.Seq2[tracker.Entry[T], bool]

// Read gives job what lies beyond a vector, as the log stands now, and then calls
// done. It may end early, but not before the first entry. Entries from before
// since count as holes.
//
// If the cache has it all, both run before Read returns. Otherwise job runs off the
// loop, and done on a later turn, unless the log has been dropped meanwhile.
func (l *Log[T]) Read(from tracker.Vector, since int64, job func(Entries[T]), done func(valid bool)) {
	s := l.store
	r := &reader[T]{key: l.key, generation: l.generation, decode: s.Decode, expiry: max(s.expiry(), since)}
	for _, g := range l.segments {
		if !from.Reached(tracker.Position{Segment: g.id, Index: g.length}) {
			r.segments = append(r.segments, g)
		}
	}
	if cached, whole := l.cachedAfter(from, r); whole || s.Volatile {
		job(func(yield func(tracker.Entry[T], bool) bool) {
			if whole || yield(l.holeBefore(r, cached), false) {
				for i := 0; i < len(cached) && yield(cached[i].Entry, true); i++ {
				}
			}
		})
		done(true)
		return
	}
	r.floors = s.journal.floors()
	s.reads = append(s.reads, read{func(v overlay.View) (int, error) {
		r.view = v
		job(func(yield func(tracker.Entry[T], bool) bool) {
			r.yield = yield
			for i := 0; i < len(r.segments) && r.read(&r.segments[i], from.At(r.segments[i].id)); i++ {
			}
		})
		return r.bytes + r.entries, r.err
	}, func() { done(l.generation == r.generation) }})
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

// reader is one read from the disk. It has its own copy of what it needs of the log.
type reader[T tracker.Item] struct {
	key        string
	generation uint32
	segments   []segment
	floors     floors
	expiry     int64
	decode     func([]byte) (T, error)

	view           overlay.View
	yield          func(tracker.Entry[T], bool) bool
	at             uint64           // the last index of the segment that was dealt with
	dead           tracker.Entry[T] // the entries that are gone and not yet yielded, as one hole
	blob           *wire.Blob
	blobAt         address
	bytes, entries int
	err            error
}

// read yields a segment's entries after an index, and reports whether to go on.
func (r *reader[T]) read(g *segment, after uint64) bool {
	if r.at = after; max(after, g.floor) < g.indexed {
		for _, value := range r.view.Scan(rowPath(r.key, r.generation, g.id), rowName(max(after, g.floor))) {
			var row []pointer
			if row, r.err = decodeRow(value); r.err != nil || !r.readRow(g, row, g.indexed) {
				return false
			}
			if r.at >= g.indexed {
				break
			}
		}
	}
	return r.readRow(g, g.tail, g.length) && r.yieldDead() && r.holeTo(g, g.length)
}

func (r *reader[T]) readRow(g *segment, row []pointer, last uint64) bool {
	for _, p := range row {
		if p.index <= max(r.at, g.floor) || p.index > last {
			continue
		}
		if p.index > r.at+1 && (!r.yieldDead() || !r.holeTo(g, p.index-1)) {
			return false
		}
		e := tracker.Entry[T]{Position: tracker.Position{Segment: g.id, Index: p.index}, First: p.first, Time: p.time}
		present := r.load(p, &e.Item)
		if r.at, r.entries = p.index, r.entries+1; !present {
			r.dead = tracker.Entry[T]{Position: e.Position, Time: max(r.dead.Time, p.time)}
		}
		if r.err != nil || (present && (!r.yieldDead() || !r.yield(e, true))) {
			return false
		}
		if r.bytes >= maxReadBytes || r.entries >= maxReadEntries {
			r.yieldDead()
			return false
		}
	}
	return true
}

func (r *reader[T]) yieldDead() bool {
	dead := r.dead
	r.dead = tracker.Entry[T]{}
	return dead.Index == 0 || r.yield(dead, false)
}

func (r *reader[T]) holeTo(g *segment, last uint64) bool {
	skipped := last > r.at
	r.at = max(r.at, last)
	return !skipped || r.yield(tracker.Entry[T]{Position: tracker.Position{Segment: g.id, Index: last}, Time: g.lost}, false)
}

func (p pointer) live(f *floors, expiry int64) bool {
	return p.time >= expiry && p.at.offset >= f[p.at.queue]
}

// load reports whether the journal still has the entry's event.
func (r *reader[T]) load(p pointer, item *T) bool {
	if !p.live(&r.floors, r.expiry) {
		return false
	}
	if at := (address{queue: p.at.queue, offset: p.at.offset}); r.blob == nil || at != r.blobAt {
		var size int
		r.blob, size, r.err = getBlob(r.view, at.queue, at.offset)
		r.blobAt, r.bytes = at, r.bytes+size
	}
	if r.blob == nil {
		return false // It was evicted after the read began.
	}
	if int(p.at.slot) >= len(r.blob.Events) {
		r.err = fmt.Errorf("%s is damaged: it lacks an event", blobKey(p.at.queue, p.at.offset))
		return false
	}
	*item, r.err = r.decode(r.blob.Events[p.at.slot])
	return r.err == nil
}

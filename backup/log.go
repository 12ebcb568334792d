package backup

import (
	"cmp"
	"hash/crc32"
	"slices"

	"github.com/smartpubsub/smartpubsub/tracker"
)

// maxSegments is how many segments a log keeps: see tracker.Vector.Outlives.
const maxSegments = tracker.MaxSegments / 2

// Log is one attribute's log, while it is open. It is a set of segments. Retention
// leaves holes, which readers are told of.
type Log[T tracker.Item] struct {
	store     *Store[T]
	key, name string
	users     int
	loaded    bool
	waiting   []func() // for it to be loaded
	listed    bool     // in the store's dirty list
	changed   bool     // since its record was written
	stored    bool     // it counts among the store's logs

	generation uint32
	segments   []segment      // oldest first
	head       tracker.Vector // nil when stale
	known      tracker.Vector
	bytes      int64
	current    bool
	own        tracker.Segment
	damage     []Damage         // found and not yet taken
	cached     []cachedEntry[T] // the last that were appended to an own segment
}

type cachedEntry[T tracker.Item] struct {
	tracker.Entry[T]
	at address
}

func (l *Log[T]) reset() {
	l.generation, l.segments, l.head, l.known, l.bytes, l.current, l.own = l.store.random.Uint32(), nil, nil, nil, 0, true, 0
	l.damage = nil
}

func (l *Log[T]) touch() {
	s := l.store
	if stored := len(l.segments) > 0 && !s.Volatile; stored != l.stored {
		if l.stored, s.changed = stored, true; stored {
			s.logs, s.born = s.logs+1, cmp.Or(s.born, s.Time.Now())
		} else {
			s.logs = max(s.logs-1, 0)
		}
	}
	l.changed = true
	s.dirty.Add(l, &l.listed)
}

// Close ends one use of the log.
func (l *Log[T]) Close() {
	l.users--
	l.store.dirty.Add(l, &l.listed)
}

// Drop removes the log. Its events stay in the journal until retention takes them.
func (l *Log[T]) Drop() {
	l.reset()
	l.touch()
}

// Head returns the end of every segment, the empty ones too.
func (l *Log[T]) Head() tracker.Vector {
	if l.head == nil {
		l.head = headOf(l.segments)
	}
	return l.head
}

// Newest returns the greatest segment, or 0.
func (l *Log[T]) Newest() tracker.Segment {
	if len(l.segments) == 0 {
		return 0
	}
	return l.segments[len(l.segments)-1].id
}

// Bytes is the size of the log's events. It lags behind retention.
func (l *Log[T]) Bytes() int64 { return l.bytes }

// Spent reports whether the log is past its EmptyLogLifetime.
func (l *Log[T]) Spent() bool { return lastActive(l.segments) < l.store.spentBefore() }

func (s *Store[T]) spentBefore() int64 { return s.Time.ago(EmptyLogLifetime(s.MaxAge)) }

// Active returns when the log last gained a segment or an entry, or 0.
func (l *Log[T]) Active() int64 { return lastActive(l.segments) }

// Lost returns the time of the latest entry that the log reached without getting it, or 0.
func (l *Log[T]) Lost() (t int64) {
	for i := range l.segments {
		t = max(t, l.segments[i].lost)
	}
	return t
}

// Lacks returns the positions of v that the log has not reached, and would take.
func (l *Log[T]) Lacks(v tracker.Vector) tracker.Vector { return Lacks(l.Head(), v) }

// Lacks is Log.Lacks for the log with this head.
func Lacks(head, v tracker.Vector) tracker.Vector {
	return slices.DeleteFunc(v.Beyond(head), func(p tracker.Position) bool { return head.Outlives(p.Segment) })
}

// Known returns as far as receipts are known to have gone. It may be past the log.
func (l *Log[T]) Known() tracker.Vector { return l.known }

// SetKnown replaces Known.
func (l *Log[T]) SetKnown(v tracker.Vector) {
	if l.known = v; len(l.segments) > 0 && !l.Head().Covers(v) {
		l.touch()
	}
}

// Revived reports whether the log may lack entries that its holder once confirmed
// or was due: it is from an earlier run, or copied from one that is.
func (l *Log[T]) Revived() bool { return !l.current }

// SetRevived replaces Revived.
func (l *Log[T]) SetRevived(revived bool) {
	if l.current == revived {
		l.current = !revived
		l.touch()
	}
}

// Own returns the segment that this run of the node writes, or 0. The node has
// every entry of it, so it may go on with it after the log was closed.
func (l *Log[T]) Own() tracker.Segment { return l.own }

// SetOwn replaces Own.
func (l *Log[T]) SetOwn(s tracker.Segment) {
	l.own = s
	l.touch()
}

// Open adds an empty segment, unless it is there or outlived.
func (l *Log[T]) Open(s tracker.Segment) { l.open(s) }

func (l *Log[T]) find(s tracker.Segment) (int, bool) {
	return slices.BinarySearchFunc(l.segments, s, func(g segment, s tracker.Segment) int { return cmp.Compare(g.id, s) })
}

func (l *Log[T]) open(s tracker.Segment) *segment {
	i, ok := l.find(s)
	if ok {
		return &l.segments[i]
	}
	if l.Head().Outlives(s) {
		return nil
	}
	l.segments, l.head = slices.Insert(l.segments, i, segment{id: s, latest: l.store.Time.Now()}), nil
	if len(l.segments) > maxSegments {
		// The next oldest stays as a hole that stands for both, so that a reader
		// who has passed neither hears of a gap.
		gone, next := l.segments[0], &l.segments[1]
		next.length = max(next.length, min(gone.length, 1))
		next.latest = max(next.latest, gone.latest)
		next.floor, next.lost, next.tail = next.length, next.latest, nil
		l.segments, i = slices.Delete(l.segments, 0, 1), i-1
	}
	l.touch()
	return &l.segments[i]
}

// Append adds an entry, unless the log has reached it. Positions that it passes
// over become a hole.
func (l *Log[T]) Append(e tracker.Entry[T]) {
	s, g := l.store, l.open(e.Segment)
	if g == nil || e.Index <= g.length {
		return
	}
	l.grow(g, e.Index, e.Time)
	var at address
	if !s.Volatile {
		p := l.keep(e)
		at, g.tail, l.bytes = p.at, append(g.tail, p), l.bytes+int64(p.size)
		l.noteKey(e)
		l.touch()
	}
	if e.Segment == l.own {
		l.cached, s.cache = append(l.cached, cachedEntry[T]{e, at}), append(s.cache, l)
		s.cachedBytes += cacheCost(e.Size())
	}
}

// grow makes a segment reach an index, at a time that may be unknown.
func (l *Log[T]) grow(g *segment, index uint64, t int64) {
	if g.length == 0 && index > 0 && t != 0 {
		g.latest = t
	}
	g.length, g.latest, l.head = max(g.length, index), max(g.latest, t), nil
}

// Reserve makes room for so many more entries in a segment.
func (l *Log[T]) Reserve(s tracker.Segment, n int) {
	if i, ok := l.find(s); ok && !l.store.Volatile {
		l.segments[i].tail = slices.Grow(l.segments[i].tail, n)
	}
}

// keep puts an entry's event in the journal.
func (l *Log[T]) keep(e tracker.Entry[T]) pointer {
	s := l.store
	id, block := s.Encode(e.Item)
	if s.Version2(e.Item) {
		s.version2 = max(s.version2, e.Time)
	}
	shared := s.Shared(e.Item)
	at, found := address{}, false
	if shared {
		at, found = s.journal.find(id)
	}
	if !found {
		if at = s.journal.add(l.queue(), block, e.Time); shared {
			s.journal.remember(id, at)
		}
	}
	return pointer{e.Index, e.First, e.Time, len(block), at, idSum(id)}
}

func (l *Log[T]) queue() uint8 {
	if l.bytes <= l.store.MaxBytes/queues {
		return 0
	}
	return uint8(1 + crc32.ChecksumIEEE([]byte(l.key))%(queues-1))
}

// Extend makes the log reach p, with a hole whose last entry had the time lost.
func (l *Log[T]) Extend(p tracker.Position, lost int64) {
	if g := l.open(p.Segment); g != nil {
		l.grow(g, p.Index, lost)
		g.lost = max(g.lost, lost)
		l.touch()
	}
}

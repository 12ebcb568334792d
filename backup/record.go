package backup

import (
	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/tracker"
)

// rowEntries is how many entries a record holds itself before they become an
// index row. So a log with few entries is one key, and one write.
const rowEntries = 32

type segment struct {
	id tracker.Segment
	// length is the index of the last entry, holes included. The entries up to
	// indexed are in index rows, and the rest in tail. Those up to floor are gone.
	length, indexed, floor uint64
	tail                   []pointer
	// lost is the time of the last entry that is gone, and latest of the last of all,
	// or of the segment's start while it is empty.
	lost, latest int64
}

// record is what the disk holds of a log, beside its index rows.
type record struct {
	*wire.LogRecord
	segments []segment // oldest first
	known    tracker.Vector
	damaged  bool // and so empty
}

// getRecord returns nil if there is no such log.
func getRecord(v overlay.View, key string) *record {
	if value, ok := v.Get(recordsPath + "/" + key); ok {
		return decodeRecord(value)
	}
	return nil
}

func decodeRecord(value []byte) *record {
	r := &record{LogRecord: &wire.LogRecord{}}
	whole := unmarshal(value, r.LogRecord)
	for _, m := range r.Segments {
		tail, ok := decodePointers(m.Tail)
		whole = whole && ok
		r.segments = append(r.segments, segment{tracker.Segment(m.Id), m.Length, m.Indexed, m.Floor, tail, m.Lost, m.Latest})
	}
	_, ordered := tracker.VectorOf(headOf(r.segments).Words())
	known, ok := tracker.VectorOf(r.Known)
	if r.known = known; !whole || !ok || !ordered {
		return &record{LogRecord: &wire.LogRecord{}, damaged: true}
	}
	return r
}

func headOf(segments []segment) (head tracker.Vector) {
	for i := range segments {
		head = append(head, tracker.Position{Segment: segments[i].id, Index: segments[i].length})
	}
	return head
}

// lastActive returns when a log last gained a segment or an entry.
func lastActive(segments []segment) (t int64) {
	for i := range segments {
		t = max(t, segments[i].latest)
	}
	return t
}

func (l *Log[T]) load(r *record) {
	if r != nil && r.damaged {
		l.stored = true
		l.touch() // That deletes it.
		l.store.Lose()
	} else if r != nil {
		l.name, l.generation, l.segments, l.known, l.bytes, l.stored = r.Attribute, r.Generation, r.segments, r.known, r.Bytes, true
		if l.current = r.Current && r.Run == l.store.Run; r.Run == l.store.Run {
			l.own = tracker.Segment(r.Own)
		}
	}
	waiting := l.waiting
	l.loaded, l.waiting = true, nil
	for _, loaded := range waiting {
		loaded()
	}
}

// write brings the log's record up to date, and lets go of a log that nobody uses.
func (l *Log[T]) write() {
	s := l.store
	if l.users == 0 && s.open[l.key] == l {
		delete(s.open, l.key)
	}
	if !l.changed || s.Volatile {
		return
	}
	if l.changed = false; len(l.segments) == 0 {
		s.Disk.Delete(recordsPath + "/" + l.key)
		return
	}
	m := &wire.LogRecord{
		Attribute: l.name, Generation: l.generation, Known: l.Lacks(l.known).Words(), Bytes: l.bytes,
		Run: s.Run, Current: l.current, Own: uint64(l.own),
	}
	for i := range l.segments {
		g := &l.segments[i]
		// Only the last segments are likely to grow, and the record must stay small.
		if len(g.tail) >= rowEntries || i < len(l.segments)-2 {
			l.writeRows(g, s.Disk.Put)
		}
		m.Segments = append(m.Segments, &wire.SegmentRecord{
			Id: uint64(g.id), Length: g.length, Indexed: g.indexed, Floor: g.floor, Lost: g.lost, Latest: g.latest, Tail: appendPointers(nil, g.tail),
		})
	}
	s.Disk.Put(recordsPath+"/"+l.key, s.journal.encoder.marshal(m))
}

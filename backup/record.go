package backup

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/tracker"
)

// rowEntries is how many entries a record holds itself before they become an
// index row. So a log with few entries is one key, and one write.
const rowEntries = 32

// pointer is an entry of a log, without its event.
type pointer struct {
	index, first uint64
	time         int64
	size         int
	at           address
}

type segment struct {
	id tracker.Segment
	// length is the index of the last entry, holes included. The entries up to
	// indexed are in index rows, and the rest in tail. Those up to floor are gone.
	length, indexed, floor uint64
	tail                   []pointer
	// lost is the time of the last entry that is gone, and latest of the last of all.
	lost, latest int64
}

// record is what the disk holds of a log, beside its index rows.
type record struct {
	*wire.LogRecord
	segments []segment // oldest first
	known    tracker.Vector
}

func rowPath(key string, generation uint32, s tracker.Segment) string {
	return fmt.Sprintf("%s/%s/%08x%016x", indexPath, key, generation, uint64(s))
}

// rowName is the last part of a row's key: the index of its last entry.
func rowName(last uint64) string { return fmt.Sprintf("%014x", last) }

// encodeRow writes each number as its difference from the entry before.
func encodeRow(row []pointer) []byte {
	out, previous := make([]byte, 0, 16*len(row)), pointer{}
	for _, p := range row {
		for _, n := range [...]int64{
			int64(p.index - previous.index), int64(p.first - previous.first), p.time - previous.time, int64(p.size - previous.size),
			int64(p.at.queue), int64(p.at.offset - previous.at.offset), int64(p.at.slot),
		} {
			out = binary.AppendVarint(out, n)
		}
		previous = p
	}
	return out
}

func decodeRow(data []byte) (row []pointer, err error) {
	var p pointer
	for len(data) > 0 {
		var n [7]int64
		for i := range n {
			var width int
			if n[i], width = binary.Varint(data); width <= 0 {
				return nil, errors.New("an index row is cut short")
			}
			data = data[width:]
		}
		if n[0] <= 0 || n[4] < 0 || n[4] >= queues {
			return nil, errors.New("an index row is out of order, or points to no queue")
		}
		p = pointer{p.index + uint64(n[0]), p.first + uint64(n[1]), p.time + n[2], p.size + int(n[3]), address{uint8(n[4]), p.at.offset + uint64(n[5]), uint32(n[6])}}
		row = append(row, p)
	}
	return row, nil
}

// getRecord returns nil if there is no such log.
func getRecord(v overlay.View, key string) (*record, error) {
	value, ok := v.Get(recordsPath + "/" + key)
	if !ok {
		return nil, nil
	}
	return decodeRecord(key, value)
}

func decodeRecord(key string, value []byte) (*record, error) {
	r := &record{LogRecord: &wire.LogRecord{}}
	err := proto.Unmarshal(value, r.LogRecord)
	for _, m := range r.Segments {
		tail, rowErr := decodeRow(m.Tail)
		err = cmp.Or(err, rowErr)
		r.segments = append(r.segments, segment{tracker.Segment(m.Id), m.Length, m.Indexed, m.Floor, tail, m.Lost, m.Latest})
	}
	_, ordered := tracker.VectorOf(headOf(r.segments).Words())
	known, ok := tracker.VectorOf(r.Known)
	if r.known = known; err != nil || !ok || !ordered {
		return nil, fmt.Errorf("%s/%s is damaged: %w", recordsPath, key, cmp.Or(err, errors.New("its segments are out of order")))
	}
	return r, nil
}

func headOf(segments []segment) (head tracker.Vector) {
	for i := range segments {
		head = append(head, tracker.Position{Segment: segments[i].id, Index: segments[i].length})
	}
	return head
}

// lastActive returns when a log last gained a segment or an entry.
func lastActive(segments []segment) (unixMilli int64) {
	for i := range segments {
		unixMilli = max(unixMilli, segments[i].id.OpenedAt(), segments[i].latest)
	}
	return unixMilli
}

func (l *Log[T]) load(r *record) {
	if r != nil {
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
			l.writeRows(g)
		}
		m.Segments = append(m.Segments, &wire.SegmentRecord{
			Id: uint64(g.id), Length: g.length, Indexed: g.indexed, Floor: g.floor, Lost: g.lost, Latest: g.latest, Tail: encodeRow(g.tail),
		})
	}
	s.put(recordsPath+"/"+l.key, m)
}

// writeRows moves a segment's tail into index rows.
func (l *Log[T]) writeRows(g *segment) {
	const most = 8 * rowEntries
	for row := range slices.Chunk(g.tail, most) {
		g.indexed = row[len(row)-1].index
		l.store.Disk.Put(rowPath(l.key, l.generation, g.id)+"/"+rowName(g.indexed), encodeRow(row))
	}
	g.tail = nil
}

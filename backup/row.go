package backup

import (
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/smartpubsub/smartpubsub/tracker"
)

// pointer is an entry of a log, without its event.
type pointer struct {
	index, first uint64
	time         int64
	size         int
	at           address
	sum          uint32 // see idSum
}

// row is a part of a segment's index. It speaks for all entries after an index, up
// to the one in its key: those that it doesn't list are gone. So an entry for which
// no row speaks is damage.
type row struct {
	after    uint64
	lost     int64 // in a row that retention has emptied, the time of its last entry
	pointers []pointer
}

func rowPath(key string, generation uint32, s tracker.Segment) string {
	return fmt.Sprintf("%s/%s/%08x%016x", indexPath, key, generation, uint64(s))
}

// patchSuffix makes a row's path that of the segment's patches: rows of one entry
// each, which stand in for what is damaged.
const patchSuffix = "p"

// rowName is the last part of a row's key: the index of its last entry.
func rowName(last uint64) string { return fmt.Sprintf("%014x", last) }

func (r row) encode() []byte {
	return AddChecksum(appendPointers(binary.AppendVarint(binary.AppendUvarint(nil, r.after), r.lost), r.pointers))
}

// decodeRow reports false if the row is damaged.
func decodeRow(value []byte) (r row, ok bool) {
	data, _ := CutChecksum(value)
	var width, more int
	if r.after, width = binary.Uvarint(data); width <= 0 {
		return r, false
	}
	if r.lost, more = binary.Varint(data[width:]); more <= 0 {
		return r, false
	}
	r.pointers, ok = decodePointers(data[width+more:])
	return r, ok
}

// appendPointers writes most numbers as their difference from the entry before.
func appendPointers(out []byte, pointers []pointer) []byte {
	const typical = 20
	out = slices.Grow(out, typical*len(pointers))
	var previous pointer
	for _, p := range pointers {
		for _, n := range [...]int64{
			int64(p.index - previous.index), int64(p.first - previous.first), p.time - previous.time, int64(p.size - previous.size),
			int64(p.at.queue), int64(p.at.offset - previous.at.offset), int64(p.at.slot),
		} {
			out = binary.AppendVarint(out, n)
		}
		out, previous = binary.BigEndian.AppendUint32(out, p.sum), p
	}
	return out
}

func decodePointers(data []byte) (pointers []pointer, ok bool) {
	var p pointer
	for len(data) > 0 {
		var n [7]int64
		for i := range n {
			var width int
			if n[i], width = binary.Varint(data); width <= 0 {
				return nil, false
			}
			data = data[width:]
		}
		if n[0] <= 0 || n[4] < 0 || n[4] >= queues || len(data) < 4 {
			return nil, false
		}
		at := address{uint8(n[4]), p.at.offset + uint64(n[5]), uint32(n[6])}
		p = pointer{p.index + uint64(n[0]), p.first + uint64(n[1]), p.time + n[2], p.size + int(n[3]), at, binary.BigEndian.Uint32(data)}
		pointers, data = append(pointers, p), data[4:]
	}
	return pointers, true
}

// writeRows moves a segment's tail into index rows.
func (l *Log[T]) writeRows(g *segment, put func(key string, value []byte)) {
	const most = 8 * rowEntries
	for pointers := range slices.Chunk(g.tail, most) {
		l.writeRow(g, pointers, pointers[len(pointers)-1].index, put)
	}
	g.tail = nil
}

func (l *Log[T]) writeRow(g *segment, pointers []pointer, last uint64, put func(key string, value []byte)) {
	put(rowPath(l.key, l.generation, g.id)+"/"+rowName(last), row{after: g.indexed, pointers: pointers}.encode())
	g.indexed = last
}

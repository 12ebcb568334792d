package backup

import (
	"cmp"
	"strconv"

	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/tracker"
)

// reader is one read from the disk. It has its own copy of what it needs of the log.
// Its methods report whether to go on.
type reader[T tracker.Item] struct {
	config     *Config[T]
	key        string
	generation uint32
	segments   []segment
	expiry     int64
	maxBytes   int

	view           snapshot
	yield          func(tracker.Entry[T], State) bool
	segment        *segment
	at             uint64 // the last index of the segment that was dealt with
	absent         absence
	blob           *wire.Blob // nil if the one at blobAt is damaged
	blobAt         address
	hasBlob        bool
	bytes, entries int
	damage         []Damage
}

// absence is the entries up to the reader's place that can't be read, and have
// not been yielded yet.
type absence struct {
	state State // Present if there are none
	after uint64
	time  int64
}

func (r *reader[T]) run(v snapshot, from tracker.Vector, yield func(tracker.Entry[T], State) bool) bool {
	r.view, r.yield = v, yield
	for i := range r.segments {
		r.segment, r.at = &r.segments[i], from.At(r.segments[i].id)
		if !r.readSegment() {
			return false
		}
	}
	return true
}

func (r *reader[T]) path() string { return rowPath(r.key, r.generation, r.segment.id) }

func (r *reader[T]) readSegment() bool {
	g := r.segment
	if !r.passOver(g.floor, Gone, g.lost) {
		return false
	}
	if r.at < g.indexed {
		for name, value := range r.view.Scan(r.path(), rowName(r.at)) {
			last, err := strconv.ParseUint(name, 16, 64)
			if row, whole := decodeRow(value); whole && err == nil && !r.readRow(row, min(last, g.indexed)) {
				return false
			}
			if r.at >= g.indexed {
				break
			}
		}
	}
	return r.readRow(row{after: g.indexed, pointers: g.tail}, g.length) && r.yieldAbsent()
}

func (r *reader[T]) readRow(row row, last uint64) bool {
	// Whatever no row has spoken for is no later than this one.
	before := cmp.Or(row.lost, r.segment.latest)
	if len(row.pointers) > 0 {
		before = row.pointers[0].time
	}
	if !r.readPatches(min(row.after, last), before) {
		return false
	}
	for _, p := range row.pointers {
		if p.index <= r.at || p.index > last {
			continue
		}
		if !r.passOver(p.index-1, Gone, r.segment.lost) {
			return false
		}
		item, state := r.load(p)
		if (state == Damaged && !r.readPatches(p.index, p.time)) || (state != Damaged && !r.take(p, item, state)) {
			return false
		}
		if r.entries++; r.bytes >= r.maxBytes || r.entries >= maxReadEntries {
			r.yieldAbsent()
			return false
		}
	}
	return r.passOver(last, Gone, cmp.Or(row.lost, r.segment.lost))
}

// readPatches reads up to an index what the rows can't give, none of it later than a time.
func (r *reader[T]) readPatches(last uint64, latest int64) bool {
	if r.at >= last || latest < r.expiry {
		return r.passOver(last, Gone, latest)
	}
	for _, value := range r.view.Scan(r.path()+patchSuffix, rowName(r.at)) {
		patch, whole := decodeRow(value)
		if !whole || len(patch.pointers) != 1 || patch.pointers[0].index <= r.at {
			continue
		}
		p := patch.pointers[0]
		if p.index > last {
			break
		}
		if item, state := r.load(p); !r.passOver(p.index-1, Damaged, p.time) || !r.take(p, item, state) {
			return false
		}
		if r.bytes >= r.maxBytes {
			r.yieldAbsent()
			return false
		}
	}
	return r.passOver(last, Damaged, latest)
}

func (r *reader[T]) take(p pointer, item T, state State) bool {
	if state != Present {
		return r.passOver(p.index, state, p.time)
	}
	if !r.yieldAbsent() {
		return false
	}
	r.at = p.index
	return r.yield(tracker.Entry[T]{Position: tracker.Position{Segment: r.segment.id, Index: p.index}, Item: item, First: p.first, Time: p.time}, Present)
}

// passOver goes on to an index, over entries that can't be read.
func (r *reader[T]) passOver(last uint64, state State, time int64) bool {
	if last <= r.at {
		return true
	}
	if a := r.absent; a.state != state || (a.time == 0) != (time == 0) {
		if !r.yieldAbsent() {
			return false
		}
		r.absent = absence{state: state, after: r.at}
	}
	r.at, r.absent.time = last, max(r.absent.time, time)
	return true
}

func (r *reader[T]) yieldAbsent() bool {
	a := r.absent
	if r.absent = (absence{}); a.state == Present {
		return true
	}
	if a.state == Damaged {
		r.damage = append(r.damage, Damage{r.segment.id, a.after, r.at})
	}
	return r.yield(tracker.Entry[T]{Position: tracker.Position{Segment: r.segment.id, Index: r.at}, Time: a.time}, a.state)
}

func (p pointer) live(f *floors, expiry int64) bool {
	return p.time >= expiry && p.at.offset >= f[p.at.queue]
}

// load reads an entry's event from the journal, and checks it against its ID.
func (r *reader[T]) load(p pointer) (item T, state State) {
	if !p.live(r.view.floors, r.expiry) {
		return item, Gone
	}
	if at := (address{queue: p.at.queue, offset: p.at.offset}); !r.hasBlob || at != r.blobAt {
		var size int
		r.blob, size = getBlob(r.view, at.queue, at.offset)
		r.blobAt, r.hasBlob, r.bytes = at, true, r.bytes+max(size, summaryCost)
	}
	if events := r.blob.GetEvents(); int(p.at.slot) < len(events) {
		if item, err := r.config.Decode(events[p.at.slot]); err == nil {
			if id, _ := r.config.Encode(item); idSum(id) == p.sum {
				return item, Present
			}
		}
	}
	return item, Damaged
}

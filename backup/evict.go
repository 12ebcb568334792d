package backup

import (
	"strconv"

	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/overlay"
)

// evictBytes is about the most that one step of eviction takes from a queue.
const evictBytes = 4 << 20

// expiry is the time before which entries are past the age of retention.
func (s *Store[T]) expiry() int64 { return s.Time.ago(s.MaxAge) }

// Horizon returns a time after which retention has taken none of the log's entries, here
// or at the holders that it was copied from.
func (l *Log[T]) Horizon() int64 { return max(l.store.journal.evicted, l.store.expiry(), l.Lost()) }

// evict shortens the largest queue if the journal is too large, or else one whose
// first blob may be too old.
func (s *Store[T]) evict() {
	j := &s.journal
	total := j.bytes()
	if j.evicting || total == 0 {
		return
	}
	size := func(i int) uint64 { return j.queues[i].end - j.queues[i].floor }
	chosen, excess, expiry := -1, uint64(0), s.expiry()
	if total > s.MaxBytes {
		// A little more than is needed, so that this is rare.
		excess = uint64(min(total-s.MaxBytes, s.MaxBytes/16) + s.MaxBytes/256)
	}
	for i := range j.queues {
		if size(i) > 0 && (excess > 0 || j.queues[i].oldest < expiry) && (chosen < 0 || size(i) > size(chosen)) {
			chosen = i
		}
	}
	if chosen >= 0 {
		j.shorten(uint8(chosen), excess, expiry, s.Time.Now())
	}
}

// shorten removes so many bytes from the front of a queue, and then what has expired.
func (j *journal) shorten(index uint8, bytes uint64, expiry, now int64) {
	q := &j.queues[index]
	from, end, floor, oldest := q.floor, q.end, q.floor, int64(0)
	var gone []uint64
	evicted := j.evicted
	j.evicting = true
	j.disk.Read(func(v overlay.View) error {
		for floor < end && floor-from < evictBytes {
			next := front{end: end, time: now}
			if blob, size := getBlob(v, index, floor); blob != nil {
				next = front{[]uint64{floor}, floor + uint64(size), blob.Time}
			} else {
				next.passDamage(v, index, floor)
			}
			if floor-from >= bytes && next.time >= expiry {
				oldest = next.time
				break
			}
			gone, floor, evicted = append(gone, next.blobs...), next.end, max(evicted, next.time)
		}
		return nil
	}, func() {
		j.evicting, q.floor, q.oldest, j.evicted = false, floor, oldest, evicted
		j.freed, j.changed = j.freed+int64(floor-from), j.changed || floor > from
		for _, offset := range gone {
			j.dead = append(j.dead, blobKey(index, offset))
		}
	})
}

// front is the next part of a queue that can be evicted.
type front struct {
	blobs []uint64
	end   uint64
	time  int64
}

// passDamage takes all up to the next blob that can be read, and gives it that
// blob's time. Until then its entries count as damaged, and can be repaired.
func (f *front) passDamage(v overlay.View, queue uint8, from uint64) {
	f.blobs = []uint64{from}
	for name, value := range v.Scan(queuePath(queue), rowName(from)) {
		offset, err := strconv.ParseUint(name, 16, 64)
		if err != nil || offset >= f.end {
			return
		}
		if blob := (&wire.Blob{}); unmarshal(value, blob) {
			f.end, f.time = offset, blob.Time
			return
		}
		f.blobs = append(f.blobs, offset)
	}
}

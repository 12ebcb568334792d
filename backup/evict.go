package backup

import (
	"cmp"
	"fmt"

	"github.com/smartpubsub/smartpubsub/overlay"
)

// evictBytes is about the most that one step of eviction takes from a queue.
const evictBytes = 4 << 20

// expiry is the time before which entries are past the age of retention.
func (s *Store[T]) expiry() int64 { return s.Clock.Now().Add(-s.MaxAge).UnixMilli() }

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
		j.shorten(uint8(chosen), excess, expiry)
	}
}

// shorten removes so many bytes from the front of a queue, and then what has expired.
func (j *journal) shorten(index uint8, bytes uint64, expiry int64) {
	q := &j.queues[index]
	from, end, floor, oldest := q.floor, q.end, q.floor, int64(0)
	var gone []uint64
	j.evicting = true
	j.disk.Read(func(v overlay.View) error {
		for floor < end && floor-from < evictBytes {
			blob, size, err := getBlob(v, index, floor)
			if blob == nil {
				return cmp.Or(err, fmt.Errorf("%s is missing, so the datastore is damaged", blobKey(index, floor)))
			}
			if floor-from >= bytes && blob.Time >= expiry {
				oldest = blob.Time
				break
			}
			gone, floor = append(gone, floor), floor+uint64(size)
		}
		return nil
	}, func() {
		j.evicting, q.floor, q.oldest = false, floor, oldest
		j.freed, j.changed = j.freed+int64(floor-from), j.changed || floor > from
		for _, offset := range gone {
			j.dead = append(j.dead, blobKey(index, offset))
		}
	})
}

package backup

import (
	"fmt"

	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/overlay"
)

const (
	// Logs that are small share queue 0. Each large one has one of the others, by
	// its key. The largest queue gives up its events first, so that a busy
	// attribute doesn't cost the others their history.
	queues = 64
	// maxBlobBytes lets small events share a write and most of a batch's proofs, while a
	// read of one costs a few blocks of the disk.
	maxBlobBytes = 16 << 10
	// rememberedEvents is how many of the latest events are recognised when another
	// log adds them too. One that comes later than that is stored again.
	rememberedEvents = 1 << 14
)

// address is where an event stands in the journal.
type address struct {
	queue  uint8
	offset uint64 // of its blob
	slot   uint32 // in the blob
}

// journal holds each event once, in queues of blobs that are keyed by their offset.
type journal struct {
	disk          overlay.Disk
	encoder       encoder
	blobBytes     int
	queues        [queues]queue
	recent, older map[string]address // by ID
	changed       bool
	evicting      bool
	dead          []string // blobs to delete once the state no longer counts them
	evicted       int64    // the time of the latest blob that has gone
	freed         int64    // since the last collection
}

type queue struct {
	floor, end uint64 // offsets: of the first blob, and of the next to be written
	oldest     int64  // the time of the first blob, or 0 until it has been read
	next       *wire.Blob
	nextBytes  int
}

// floors has each queue's floor, which is all it takes to tell if an address is live.
type floors [queues]uint64

func (j *journal) floors() (f floors) {
	for i := range j.queues {
		f[i] = j.queues[i].floor
	}
	return f
}

func queuePath(queue uint8) string { return fmt.Sprintf("%s/%02x", journalPath, queue) }

func blobKey(queue uint8, offset uint64) string {
	return fmt.Sprintf("%s/%02x/%014x", journalPath, queue, offset)
}

func (j *journal) bytes() (n int64) {
	for i := range j.queues {
		n += int64(j.queues[i].end - j.queues[i].floor)
	}
	return n
}

// find returns where an event stands, if another log has just added it.
func (j *journal) find(id string) (at address, found bool) {
	if at, found = j.recent[id]; !found {
		at, found = j.older[id]
	}
	floor := j.queues[at.queue].floor
	if j.evicting {
		floor += evictBytes
	}
	return at, found && at.offset >= floor
}

func (j *journal) remember(id string, at address) {
	if len(j.recent) >= rememberedEvents {
		clear(j.older)
		j.recent, j.older = j.older, j.recent
	}
	j.recent[id] = at
}

// add puts an event in a queue.
func (j *journal) add(index uint8, block []byte, time int64) address {
	q := &j.queues[index]
	if q.next == nil {
		q.next = &wire.Blob{}
	}
	at := address{index, q.end, uint32(len(q.next.Events))}
	q.next.Events, q.next.Time = append(q.next.Events, block), max(q.next.Time, time)
	if q.nextBytes += len(block); q.nextBytes >= j.blobBytes {
		j.write(index)
	}
	return at
}

// forget has the next add store the event again.
func (j *journal) forget(id string) {
	delete(j.recent, id)
	delete(j.older, id)
}

func (j *journal) write(index uint8) {
	q := &j.queues[index]
	q.next.Shared = wire.Pack(q.next.Events)
	value := j.encoder.marshal(q.next)
	j.disk.Put(blobKey(index, q.end), value)
	q.end, q.next, q.nextBytes, j.changed = q.end+uint64(len(value)), nil, 0, true
}

// flush writes the blobs that are not full, and reports whether the state has changed.
func (j *journal) flush() (changed bool) {
	for i := range j.queues {
		if j.queues[i].next != nil {
			j.write(uint8(i))
		}
	}
	changed, j.changed = j.changed, false
	return changed
}

func (j *journal) state() (all []*wire.QueueState) {
	for i := range j.queues {
		if q := &j.queues[i]; q.end > 0 {
			all = append(all, &wire.QueueState{Queue: uint32(i), Floor: q.floor, End: q.end})
		}
	}
	return all
}

func (j *journal) restore(all []*wire.QueueState) bool {
	for _, q := range all {
		if q.Queue >= queues || q.Floor > q.End {
			return false
		}
		j.queues[q.Queue] = queue{floor: q.Floor, end: q.End}
	}
	return true
}

// getBlob returns nil if the blob is missing or damaged.
func getBlob(v overlay.View, queue uint8, offset uint64) (blob *wire.Blob, size int) {
	value, _ := v.Get(blobKey(queue, offset))
	if blob = (&wire.Blob{}); !unmarshal(value, blob) || wire.Unpack(blob.Events, blob.Shared) != nil {
		return nil, 0
	}
	return blob, len(value)
}

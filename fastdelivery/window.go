package fastdelivery

import (
	"sort"

	"github.com/smartpubsub/smartpubsub/pulsarcast/event"
)

// eventOverhead is about the memory that a decoded event takes beside its block.
const eventOverhead = 512

func cost(c event.Copy) int { return c.Size() + eventOverhead }

// window holds a group's latest events.
type window struct {
	limit int
	// It has every event that it was given after floor. floor <= head.
	floor, head uint64
	entries     []entry
	total       uint64 // the cost of all events ever added
}

type entry struct {
	event.Copy
	offset uint64 // the total before it
}

// add takes an event after head, and forgets the oldest to make room.
func (w *window) add(c event.Copy) {
	w.entries = append(w.entries, entry{c, w.total})
	w.total += uint64(cost(c))
	w.head = c.Seq
	w.trim()
}

func (w *window) size() int { return w.bytesAfter(w.floor) }

func (w *window) trim() {
	for len(w.entries) > 0 && w.total-w.entries[0].offset > uint64(w.limit) {
		w.floor = w.entries[0].Seq
		w.entries[0] = entry{}
		w.entries = w.entries[1:]
	}
}

// after returns the events kept that follow a position.
func (w *window) after(position uint64) []entry {
	return w.entries[sort.Search(len(w.entries), func(i int) bool { return w.entries[i].Seq > position }):]
}

// bytesAfter returns the cost of the events kept that follow a position.
func (w *window) bytesAfter(position uint64) int {
	if rest := w.after(position); len(rest) > 0 {
		return int(w.total - rest[0].offset)
	}
	return 0
}

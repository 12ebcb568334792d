package tracker

import (
	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/overlay"
)

// Outbox holds what a sender must deliver to one peer, in order, until that is
// acknowledged. After a loss or a change of peer it starts over from the first
// item that is left. The zero value is empty, and aimed at nobody.
type Outbox[T Item] struct {
	to overlay.ID
	// The first sent items of queue are in flight.
	queue           []T
	sent            int
	bytes, inFlight int
}

// Add queues an item.
func (o *Outbox[T]) Add(item T) { o.queue, o.bytes = append(o.queue, item), o.bytes+item.Size() }

// Items returns the queue, oldest first. It is valid until the next change.
func (o *Outbox[T]) Items() []T { return o.queue }

// Len counts the items, and Bytes their size.
func (o *Outbox[T]) Len() int   { return len(o.queue) }
func (o *Outbox[T]) Bytes() int { return o.bytes }

// Sent counts the items in flight, which are the first, and InFlight their size.
func (o *Outbox[T]) Sent() int     { return o.sent }
func (o *Outbox[T]) InFlight() int { return o.inFlight }

// To returns the peer that the outbox is aimed at, or "".
func (o *Outbox[T]) To() overlay.ID { return o.to }

// Rewind has all items sent again, to this peer, or to one not yet known if it is "".
func (o *Outbox[T]) Rewind(to overlay.ID) { o.to, o.sent, o.inFlight = to, 0, 0 }

// Ready returns the items for the next message: none if the window is full.
// The caller sends some or all of them, and says so with MarkSent.
func (o *Outbox[T]) Ready() []T {
	if o.inFlight >= WindowBytes {
		return nil
	}
	unsent := o.queue[o.sent:]
	return unsent[:BatchLen(unsent)]
}

// MarkSent puts the next n items in flight.
func (o *Outbox[T]) MarkSent(n int) {
	o.inFlight += SizeOf(o.queue[o.sent:][:n])
	o.sent += n
}

// Remove takes out the item with this index, once it is acknowledged or refused.
func (o *Outbox[T]) Remove(i int) T {
	item := o.queue[i]
	if o.bytes -= item.Size(); i < o.sent {
		o.sent, o.inFlight = o.sent-1, o.inFlight-item.Size()
	}
	// Items mostly leave from the front, so it is those before i that move.
	copy(o.queue[1:], o.queue[:i])
	clear(o.queue[:1])
	o.queue = o.queue[1:]
	return item
}

// Drain removes and returns all items.
func (o *Outbox[T]) Drain() []T {
	items := o.queue
	*o = Outbox[T]{to: o.to}
	return items
}

// BatchLen returns how many of the items go in one message.
func BatchLen[T Item](items []T) (n int) {
	for bytes := 0; n < len(items) && bytes < wire.MaxBatchBytes; n++ {
		bytes += items[n].Size()
	}
	return n
}

// SizeOf adds up the sizes of the items.
func SizeOf[T Item](items []T) (bytes int) {
	for _, item := range items {
		bytes += item.Size()
	}
	return bytes
}

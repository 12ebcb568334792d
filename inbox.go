package smartpubsub

import (
	"sync"

	"github.com/smartpubsub/smartpubsub/pulsarcast/protocol"
)

// An inbox is full at inboxEvents or inboxBytes, and has room again at half.
const (
	inboxEvents = 8192
	inboxBytes  = 16 << 20
)

// item is an event or an error.
type item struct {
	protocol.Delivery
	err error
}

// inbox is the protocol.Sink between the loop and a subscription's readers.
type inbox struct {
	ready  func(error)
	signal chan struct{} // holds a token when a reader should look

	mu      sync.Mutex
	items   []item
	head    int // of items; those before it are taken
	bytes   int
	stalled bool  // the protocol waits for Resume
	ended   error // is returned once items are taken
	// taken is the cursor after the items that were read, and last the cursor
	// after all that were added.
	taken, last Cursor
}

func newInbox(ready func(error)) *inbox {
	return &inbox{ready: ready, signal: make(chan struct{}, 1)}
}

func (b *inbox) Ready() { b.ready(nil) }

func (b *inbox) Full() bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.stalled = b.stalled || b.len() >= inboxEvents || b.bytes >= inboxBytes
	return b.stalled
}

func (b *inbox) len() int { return len(b.items) - b.head }

func (b *inbox) Deliver(d protocol.Delivery) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.ended == nil {
		b.bytes += d.Size()
		b.last = d.Cursor
		b.push(item{Delivery: d})
	}
}

// Gap reports gaps with no event between them as one.
func (b *inbox) Gap(err error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.ended == nil && (b.len() == 0 || b.items[len(b.items)-1].err == nil) {
		b.push(item{err: err})
	}
}

// Passed implements protocol.Progress.
func (b *inbox) Passed(c Cursor) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.ended != nil {
		return
	}
	if b.last = c; b.len() == 0 {
		b.taken = c
	}
}

func (b *inbox) End(err error) {
	b.ready(err)
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.ended == nil {
		b.ended = err
	}
	b.notify()
}

func (b *inbox) push(it item) {
	if b.head > 0 && len(b.items) == cap(b.items) && b.head >= b.len() {
		n := copy(b.items, b.items[b.head:])
		clear(b.items[n:])
		b.items, b.head = b.items[:n], 0
	}
	b.items = append(b.items, it)
	b.notify()
}

func (b *inbox) notify() {
	select {
	case b.signal <- struct{}{}:
	default:
	}
}

// take returns the next item, if there is one, and whether to call Resume.
func (b *inbox) take() (it item, ok, resume bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.len() == 0 {
		if b.ended != nil {
			b.notify() // for any other reader
		}
		return item{err: b.ended}, b.ended != nil, false
	}
	it, b.items[b.head] = b.items[b.head], item{}
	b.head++
	if it.err == nil {
		b.bytes -= it.Size()
		b.taken = it.Cursor
	}
	if b.len() > 0 || b.ended != nil {
		b.notify()
	}
	if b.len() == 0 {
		b.items, b.head, b.taken = b.items[:0], 0, b.last
	}
	if resume = b.stalled && b.len() <= inboxEvents/2 && b.bytes <= inboxBytes/2; resume {
		b.stalled = false
	}
	return it, true, resume
}

func (b *inbox) cursor() Cursor {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.taken
}

func (b *inbox) close() {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.items, b.head, b.bytes, b.ended = nil, 0, 0, ErrClosed
	b.notify()
}

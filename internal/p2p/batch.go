package p2p

import (
	"sync"

	"github.com/smartpubsub/smartpubsub/internal/wire"
)

// maxBatchSize is the size at which a reader waits for its batch to be taken.
// With readAhead, it bounds how long one peer can hold the loop.
const maxBatchSize = 256 << 10

// batch is the messages between one reader and the worker that prepares them.
type batch struct {
	preparing sync.WaitGroup // counts the worker

	mu      sync.Mutex
	taken   sync.Cond
	msgs    []*wire.Message
	size    int
	staffed bool // whenever there are messages
}

// add waits for room. If it reports true, the caller must start a worker, which
// takes messages for as long as there are more.
func (b *batch) add(msgs []*wire.Message, size int) (needsWorker bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for len(b.msgs) >= maxBatch || b.size >= maxBatchSize {
		b.taken.Wait()
	}
	if b.size += size; b.msgs == nil {
		b.msgs = msgs
	} else {
		b.msgs = append(b.msgs, msgs...)
	}
	if needsWorker = !b.staffed; needsWorker {
		b.staffed = true
		b.preparing.Add(1)
	}
	return needsWorker
}

// more dismisses the worker if it reports false.
func (b *batch) more() bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.staffed = len(b.msgs) > 0; !b.staffed {
		b.preparing.Done()
	}
	return b.staffed
}

func (b *batch) take() (msgs []*wire.Message) {
	b.mu.Lock()
	defer b.mu.Unlock()
	msgs, b.msgs, b.size = b.msgs, nil, 0
	b.taken.Signal()
	return msgs
}

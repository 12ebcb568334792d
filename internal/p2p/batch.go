package p2p

import (
	"sync"

	"github.com/smartpubsub/smartpubsub/internal/wire"
)

// batch holds the messages that a reader has decoded, until a worker takes them
// to prepare them.
type batch struct {
	preparing sync.WaitGroup // counts the worker

	mu        sync.Mutex
	taken     sync.Cond
	msgs      []*wire.Message
	size      int
	hasWorker bool // always true while msgs is not empty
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
	if needsWorker = !b.hasWorker; needsWorker {
		b.hasWorker = true
		b.preparing.Add(1)
	}
	return needsWorker
}

// more reports whether messages are waiting. If not, the worker must return.
func (b *batch) more() bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.hasWorker = len(b.msgs) > 0; !b.hasWorker {
		b.preparing.Done()
	}
	return b.hasWorker
}

func (b *batch) take() (msgs []*wire.Message) {
	b.mu.Lock()
	defer b.mu.Unlock()
	msgs, b.msgs, b.size = b.msgs, nil, 0
	b.taken.Signal()
	return msgs
}

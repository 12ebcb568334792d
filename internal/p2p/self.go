package p2p

import (
	"sync"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/smartpubsub/smartpubsub/internal/wire"
)

// selfQueue holds the messages that a node sends itself. Like any others they
// are prepared off the loop, where the application's validator may take its time.
type selfQueue struct {
	id      peer.ID
	workers *workerPool
	inbox   *inbox
	handler *handlerSlot

	mu      sync.Mutex
	waiting []*wire.Message
	working bool // a worker is in prepare; there is at most one, which keeps the order
}

func (q *selfQueue) send(m *wire.Message) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.waiting = append(q.waiting, m)
	if !q.working {
		q.working = q.workers.run(q.prepare)
	}
}

func (q *selfQueue) prepare() {
	<-q.handler.started
	for {
		q.mu.Lock()
		msgs := q.waiting
		q.waiting, q.working = nil, len(msgs) > 0
		q.mu.Unlock()
		if len(msgs) == 0 {
			return
		}
		if run := q.handler.Prepare(q.id, msgs); run != nil {
			q.inbox.post(run)
		}
	}
}

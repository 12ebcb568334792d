package p2p

import (
	"sync"

	"github.com/smartpubsub/smartpubsub/internal/wire"
)

// selfQueue holds the messages that a node sends itself. Like any others they
// are prepared off the loop, where the application's validator may take its time.
type selfQueue struct {
	mu      sync.Mutex
	waiting []*wire.Message
	working bool
}

func (e *Env) sendToSelf(m *wire.Message) {
	q := &e.inbox.self
	q.mu.Lock()
	defer q.mu.Unlock()
	q.waiting = append(q.waiting, m)
	if !q.working {
		q.working = e.workers.run(e.prepareOwn)
	}
}

func (e *Env) prepareOwn() {
	<-e.started
	for q := &e.inbox.self; ; {
		q.mu.Lock()
		msgs := q.waiting
		q.waiting, q.working = nil, len(msgs) > 0
		q.mu.Unlock()
		if len(msgs) == 0 {
			return
		}
		if run := e.handler.Prepare(e.Self(), msgs); run != nil {
			e.Post(run)
		}
	}
}

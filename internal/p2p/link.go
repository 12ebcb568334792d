package p2p

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/smartpubsub/smartpubsub/internal/wire"
)

// messageOverhead is the memory that a queued message takes beyond its encoding.
const messageOverhead = 128

// link is the send queue and the stream to one peer. It lasts until its first
// loss. The loop then forgets it and calls Broken in one step, which is why a
// loss is reported once, and why every message that a link drops was sent before
// that report.
type link struct {
	peer   peer.ID
	ctx    context.Context // done once the link has failed
	cancel context.CancelFunc
	failed atomic.Bool
	// write is the job of the link's writer. It is made once, to spare each turn
	// an allocation.
	write func()
	// onFail is called once, by the first call of fail.
	onFail func(cause error, lost network.Conn)

	// queuedBytes counts the messages in queue and those being written.
	queuedBytes atomic.Int64
	// blocked is 0 between writes. A write sets it to 1, and each sweep adds 1.
	blocked atomic.Int32
	// written counts the bytes that the stream has taken since the last sweep.
	written atomic.Int64

	// These belong to the loop.
	unflushed bool // the link is in sender.unflushed
	idle      int  // the sweeps since the last Send
	// unanswered is 0 unless a ping awaits an answer, which is any message from the
	// peer. A ping sets it to 1, and each sweep adds 1.
	unanswered int

	mu      sync.Mutex
	queue   []queued
	writing bool       // a writer is at work; there is at most one
	closing bool       // the writer is to close the stream once the queue is empty
	stream  *outStream // only the writer changes it, so the writer reads it without mu
	onIdle  func()     // if set, the writer calls it when it runs out of work
}

type queued struct {
	message *wire.Message
	size    int
}

// fail ends the link, and may be called on any goroutine. If the cause is the
// loss of a connection, lost is that connection; otherwise it is nil.
func (l *link) fail(cause error, lost network.Conn) {
	if l.failed.Swap(true) {
		return
	}
	l.cancel()
	l.onFail(cause, lost)
}

// streamFailed fails the link because a read or a write on its stream returned
// err. A nil error means that a read returned data that no receiver sends.
func (l *link) streamFailed(s *outStream, err error) {
	switch {
	case err == nil:
		l.fail(errors.New("the peer wrote on our stream"), nil)
	case connectionLost(s.Conn(), err):
		l.fail(err, s.Conn())
	default:
		l.fail(err, nil)
	}
}

// unused reports that the link has no stream, no work and no loss to report.
func (l *link) unused() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.stream == nil && !l.writing && len(l.queue) == 0 && !l.failed.Load()
}

// next takes the queue in exchange for a used batch. An empty batch with more
// set means that the stream is to be closed.
func (l *link) next(used []queued) (batch []queued, more bool) {
	if clear(used); cap(used) > maxIdleQueue {
		used = nil
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.failed.Load() {
		l.queue = nil
	} else if len(l.queue) > 0 {
		batch, l.queue = l.queue, used[:0]
		return batch, true
	} else if l.closing && l.stream != nil {
		return nil, true
	} else if cap(used) > cap(l.queue) {
		l.queue = used[:0]
	}
	if l.onIdle != nil {
		l.onIdle()
	}
	l.writing, l.onIdle = false, nil
	return nil, false
}

func (l *link) setStream(s *outStream) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.stream = s
}

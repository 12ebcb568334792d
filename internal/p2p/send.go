package p2p

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"google.golang.org/protobuf/proto"

	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/overlay"
)

const (
	// maxQueueBytes bounds what waits to be written to one peer.
	maxQueueBytes = 16 << 20
	// messageOverhead is the memory that a message takes beyond its encoding.
	messageOverhead = 128
)

var (
	errOverflow = fmt.Errorf("over %d MiB wait to be sent", maxQueueBytes>>20)
	errStalled  = errors.New("the peer has stopped reading")
)

// link is the way to one peer, up to its first loss. The loop then replaces it
// and calls Broken in one step, which is why a loss is reported once, and why
// every message that a link drops was sent before that report.
type link struct {
	peer   peer.ID
	ctx    context.Context // done once the link has failed
	cancel context.CancelFunc
	failed atomic.Bool
	write  func() // a writer's work, made once to spare each turn an allocation

	queuedBytes atomic.Int64 // in queue, and in the writer's hands
	// blocked counts the sweeps that one write has lasted, from 1; else it is 0.
	blocked atomic.Int32

	// These belong to the loop.
	unflushed  bool
	idle       int // sweeps since the last Send
	unanswered int // sweeps since a ping that nothing has followed, from 1; else 0

	mu      sync.Mutex
	queue   []queued
	writing bool       // a writer has the link
	closing bool       // the writer is to close the stream once the queue is empty
	stream  *outStream // changed by the writer alone
	rested  func()     // if set, the writer calls it when it leaves
}

type queued struct {
	message *wire.Message
	size    int
}

// Send implements overlay.Network.
func (e *Env) Send(to peer.ID, m *wire.Message) {
	if to == e.Self() {
		e.sendToSelf(m)
		return
	}
	l := e.link(to)
	if l.failed.Load() {
		return
	}
	size := proto.Size(m)
	switch {
	case size > wire.MaxFrame:
		e.counters.oversized.Add(1)
		e.log.Error("message too large to send", "peer", to, "bytes", size, "limit", wire.MaxFrame)
		e.breakLink(l, errors.New("a message was too large"), nil)
	case l.queuedBytes.Add(int64(size+messageOverhead)) > maxQueueBytes:
		e.counters.overflows.Add(1)
		e.breakLink(l, errOverflow, nil)
	default:
		e.enqueue(l, queued{m, size})
	}
}

// Congested implements overlay.Network.
func (e *Env) Congested(to peer.ID) bool {
	l := e.links[to]
	return l != nil && l.queuedBytes.Load() >= overlay.CongestedBytes
}

func (e *Env) link(to peer.ID) *link {
	l := e.links[to]
	if l == nil {
		l = &link{peer: to}
		l.ctx, l.cancel = context.WithCancel(e.ctx)
		l.write = func() { e.writeQueue(l) }
		e.links[to] = l
	}
	return l
}

func (e *Env) enqueue(l *link, q queued) {
	l.mu.Lock()
	l.queue, l.closing = append(l.queue, q), false
	l.mu.Unlock()
	l.idle = 0
	if l.unanswered == 0 && q.message.GetLink().GetPing() {
		l.unanswered = 1
	}
	if !l.unflushed {
		l.unflushed = true
		e.unflushed = append(e.unflushed, l)
	}
}

func (e *Env) heard(from peer.ID) {
	if l := e.links[from]; l != nil {
		l.unanswered = 0
	}
}

// breakLink may be called on any goroutine. The connection is the one that was
// lost, if that is the cause.
func (e *Env) breakLink(l *link, cause error, lost network.Conn) {
	if l.failed.Swap(true) {
		return
	}
	l.cancel()
	e.Post(func() {
		e.log.Debug("link broken", "peer", l.peer, "cause", cause)
		if e.links[l.peer] == l {
			delete(e.links, l.peer)
		}
		if r := e.readers.get(l.peer); r != nil && (r.conn == lost || r.conn.IsClosed()) {
			r.reported = true
		}
		e.handler.Broken(l.peer)
	})
}

// atRest reports that the link has no stream, no work and no loss to report.
func (l *link) atRest() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.stream == nil && !l.writing && len(l.queue) == 0 && !l.failed.Load()
}

// sweep looks after all links with one timer, which is cheaper than a deadline
// on each write.
func (e *Env) sweep() {
	e.After(e.timeouts.sweep, e.sweep)
	if !e.swept.IsZero() {
		e.measureLag(time.Since(e.swept) - e.timeouts.sweep)
	}
	e.swept = time.Now()
	for _, l := range e.links {
		if n := l.blocked.Load(); n > 0 && l.blocked.CompareAndSwap(n, n+1) && e.overdue(int(n), e.timeouts.stalledSweeps) {
			e.breakLink(l, errStalled, nil)
			e.checkConnections(l.peer)
		}
		if e.overdue(l.unanswered, e.timeouts.unansweredSweeps) {
			l.unanswered = 0
			e.checkConnections(l.peer)
		} else if l.unanswered > 0 {
			l.unanswered++
		}
		if l.idle++; l.idle <= e.timeouts.idleSweeps {
			continue
		}
		if l.atRest() {
			l.cancel()
			delete(e.links, l.peer)
		} else {
			e.closeLink(l, nil)
		}
	}
}

// closeLink has the stream closed once the queue is written.
func (e *Env) closeLink(l *link, rested func()) {
	l.mu.Lock()
	l.closing, l.rested = true, rested
	l.mu.Unlock()
	e.wakeWriter(l)
}

// drain closes every link, and waits a while for the peers to confirm.
func (e *Env) drain() {
	rested := make(chan struct{}, len(e.links))
	for _, l := range e.links {
		e.closeLink(l, func() { rested <- struct{}{} })
	}
	ctx, cancel := context.WithTimeout(e.ctx, drainTimeout)
	defer cancel()
	for range e.links {
		select {
		case <-rested:
		case <-ctx.Done():
			return
		}
	}
}

package p2p

import (
	"context"
	"errors"
	"fmt"
	"log/slog"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"google.golang.org/protobuf/proto"

	"github.com/smartpubsub/smartpubsub/internal/contract"
	"github.com/smartpubsub/smartpubsub/internal/wire"
)

var (
	errOverflow = fmt.Errorf("over %d MiB wait to be sent", maxQueueBytes>>20)
	errStalled  = errors.New("the peer has stopped reading")
)

// sender queues messages on one link for each peer, watches the links' progress
// and reports their losses. It belongs to the loop, and to Close after it.
type sender struct {
	ctx       context.Context
	inbox     *inbox
	handler   *handlerSlot
	timeouts  *timeouts
	counters  *counters
	log       *slog.Logger
	writer    *writer
	readers   *readers
	checker   *connChecker
	mode      *mode
	admission *admission
	protector *protector

	// links keeps a failed link until its loss is reported, so that no later
	// message can overtake the report.
	links map[peer.ID]*link
	// unflushed lists the links that were given a message in this turn.
	unflushed []*link
}

// send queues a message for another peer. It is written when the turn ends.
func (s *sender) send(to peer.ID, m *wire.Message) {
	l := s.link(to)
	if l.failed.Load() {
		return
	}
	size := proto.Size(m)
	switch {
	case size > wire.MaxFrame:
		s.counters.oversized.Add(1)
		s.log.Error("message too large to send", "peer", to, "bytes", size, "limit", wire.MaxFrame)
		l.fail(errors.New("a message was too large"), nil)
	case l.queuedBytes.Add(int64(size+messageOverhead)) > maxQueueBytes:
		s.counters.overflows.Add(1)
		l.fail(errOverflow, nil)
	default:
		s.enqueue(l, queued{m, size})
	}
}

func (s *sender) congested(to peer.ID) bool {
	l := s.links[to]
	return l != nil && l.queuedBytes.Load() >= contract.CongestedBytes
}

// link returns the link to a peer, making it if need be.
func (s *sender) link(to peer.ID) *link {
	l := s.links[to]
	if l == nil {
		l = &link{peer: to}
		l.ctx, l.cancel = context.WithCancel(s.ctx)
		l.write = func() { s.writer.writeQueue(l) }
		l.onFail = func(cause error, lost network.Conn) { s.reportLoss(l, cause, lost) }
		s.links[to] = l
	}
	return l
}

func (s *sender) enqueue(l *link, q queued) {
	l.mu.Lock()
	l.queue, l.closing = append(l.queue, q), false
	l.mu.Unlock()
	l.idle = 0
	if l.unanswered == 0 && q.message.GetLink().GetPing() {
		l.unanswered = 1
	}
	if !l.unflushed {
		l.unflushed = true
		s.unflushed = append(s.unflushed, l)
	}
}

// flush starts writing what this turn has queued.
func (s *sender) flush() {
	for _, l := range s.unflushed {
		l.unflushed = false
		s.writer.wake(l)
	}
	clear(s.unflushed)
	s.unflushed = s.unflushed[:0]
}

// heard notes that a message came from the peer, which answers any ping.
func (s *sender) heard(from peer.ID) {
	if l := s.links[from]; l != nil {
		l.unanswered = 0
	}
}

// reportProgress tells the loop of a sign of life that is not a message. conn is
// where data is crossing, or nil. It may be called on any goroutine.
func (s *sender) reportProgress(p peer.ID, conn network.Conn) {
	s.checker.vouch(conn)
	s.inbox.post(func() {
		s.heard(p)
		if h, ok := s.handler.Handler.(contract.ProgressHandler); ok {
			h.Progress(p)
		}
	})
}

// inUse reports whether the link to a peer would notice a lost connection.
func (s *sender) inUse(p peer.ID) bool {
	l := s.links[p]
	return l != nil && !l.unused()
}

// reportLoss has the loop forget a failed link and call Broken. Unlike the other
// methods, it may be called on any goroutine.
func (s *sender) reportLoss(l *link, cause error, lost network.Conn) {
	s.inbox.post(func() {
		s.log.Debug("link broken", "peer", l.peer, "cause", cause)
		if s.links[l.peer] == l {
			delete(s.links, l.peer)
		}
		s.readers.markReported(l.peer, lost)
		s.handler.Broken(l.peer)
	})
}

// sweep fails stalled links, checks the connections of silent ones and closes
// idle ones. One timer for all is cheaper than a deadline on each write.
func (s *sender) sweep() {
	for _, l := range s.links {
		if n := l.blocked.Load(); n > 0 && l.blocked.CompareAndSwap(n, n+1) && s.timeouts.overdue(int(n), s.timeouts.stalledSweeps) {
			l.fail(errStalled, nil)
			s.checker.check(l.peer)
		}
		if s.timeouts.overdue(l.unanswered, s.timeouts.unansweredSweeps) {
			l.unanswered = 0
			s.checker.check(l.peer)
		} else if l.unanswered > 0 {
			l.unanswered++
		}
		l.written.Store(0)
		if l.idle++; !s.isIdle(l) {
			continue
		}
		if l.unused() {
			l.cancel()
			delete(s.links, l.peer)
		} else {
			s.closeLink(l, nil)
		}
	}
}

func (s *sender) isIdle(l *link) bool {
	return l.idle > s.timeouts.idleSweeps ||
		l.idle > s.timeouts.clientIdleSweeps && s.protector.peers[l.peer] == 0 && (s.mode.isClient() || s.admission.isClient(l.peer))
}

// closeLink has the stream closed once the queue is written, and then onIdle
// called, unless it is nil.
func (s *sender) closeLink(l *link, onIdle func()) {
	l.mu.Lock()
	l.closing, l.onIdle = true, onIdle
	l.mu.Unlock()
	s.writer.wake(l)
}

// drain closes every link, and waits a while for the peers to confirm.
func (s *sender) drain() {
	closed := make(chan struct{}, len(s.links))
	for _, l := range s.links {
		s.closeLink(l, func() { closed <- struct{}{} })
	}
	ctx, cancel := context.WithTimeout(s.ctx, drainTimeout)
	defer cancel()
	for range s.links {
		select {
		case <-closed:
		case <-ctx.Done():
			return
		}
	}
}

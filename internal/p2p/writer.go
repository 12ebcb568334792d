package p2p

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"sync/atomic"
	"time"

	pool "github.com/libp2p/go-buffer-pool"
	"github.com/libp2p/go-libp2p/core/network"
)

const (
	// maxEncode bounds a write buffer, unless one message is larger.
	maxEncode = 256 << 10
	// writePiece is the progress that tells a slow peer from a stalled one.
	writePiece = 128 << 10
	// maxIdleQueue is the capacity, in messages, that an empty queue may keep.
	maxIdleQueue = 64
)

// outStream is a stream that the peer has welcomed.
type outStream struct {
	network.Stream
	closing atomic.Bool   // this side has closed its half
	ended   chan struct{} // the peer has confirmed that, or the link has failed
}

func (e *Env) wakeWriter(l *link) {
	l.mu.Lock()
	busy := l.writing
	l.writing = true
	l.mu.Unlock()
	if !busy {
		e.workers.run(l.write)
	}
}

// writeQueue works until the link has nothing left to do.
func (e *Env) writeQueue(l *link) {
	var batch []queued
	for more := true; more; {
		if batch, more = l.next(batch); len(batch) > 0 {
			e.writeBatch(l, batch)
		} else if more {
			e.closeStream(l)
		}
	}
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
	if l.rested != nil {
		l.rested()
	}
	l.writing, l.rested = false, nil
	return nil, false
}

func (l *link) setStream(s *outStream) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.stream = s
}

func (e *Env) writeBatch(l *link, batch []queued) {
	if l.stream == nil {
		if err := e.openStream(l); err != nil {
			e.breakLink(l, err, nil)
			return
		}
	}
	for len(batch) > 0 && !l.failed.Load() {
		n, size := 1, batch[0].size
		for ; n < len(batch) && size+batch[n].size <= maxEncode; n++ {
			size += batch[n].size
		}
		e.writeFrames(l, batch[:n], size)
		l.queuedBytes.Add(-int64(size + n*messageOverhead))
		clear(batch[:n])
		batch = batch[n:]
	}
}

func (e *Env) writeFrames(l *link, batch []queued, size int) {
	pooled := pool.Get(size + len(batch)*binary.MaxVarintLen32)
	defer pool.Put(pooled)
	buf, largest := pooled[:0], 0
	for _, q := range batch {
		largest = max(largest, q.size)
		var err error
		if buf, err = appendFrame(buf, q.message, q.size); err != nil {
			e.log.Error("message can't be encoded", "peer", l.peer, "error", err)
			e.breakLink(l, err, nil)
			return
		}
	}
	e.checkAllowance(l.stream.Conn(), largest)
	defer l.blocked.Store(0)
	for len(buf) > 0 {
		l.blocked.Store(1)
		n, err := l.stream.Write(buf[:min(len(buf), writePiece)])
		e.counters.sent.Add(uint64(n))
		if err != nil {
			e.streamFailed(l, l.stream, err)
			return
		}
		buf = buf[n:]
	}
}

func (e *Env) openStream(l *link) error {
	wasConnected := e.connected(l.peer)
	s, err := e.dialStream(l)
	if err != nil && wasConnected && l.ctx.Err() == nil && !errors.Is(err, context.DeadlineExceeded) {
		// The connection may have been dying. No message went on it, and to call
		// this a loss would fail the probe that follows a real one.
		s, err = e.dialStream(l)
	}
	// The host goes on offering a QUIC connection for a moment after the peer has closed it.
	for pause := time.Millisecond; pause < time.Second && l.ctx.Err() == nil; pause *= 2 {
		if _, closed := errors.AsType[*network.ConnError](err); !closed {
			break
		}
		select {
		case <-time.After(pause):
			s, err = e.dialStream(l)
		case <-l.ctx.Done():
		}
	}
	if err != nil {
		return err
	}
	out := &outStream{Stream: s, ended: make(chan struct{})}
	if !e.crew.start(func() { e.watch(l, out) }) {
		_ = s.Reset()
		return context.Canceled
	}
	l.setStream(out)
	return nil
}

func (e *Env) dialStream(l *link) (network.Stream, error) {
	if err := e.awaitReady(l.ctx); err != nil {
		return nil, err
	}
	if err := e.reach(l.ctx, l.peer); err != nil {
		return nil, err
	}
	e.bypassRelay(l.peer)
	ctx, cancel := context.WithTimeout(l.ctx, e.answerTime())
	defer cancel()
	s, err := e.greetReceiver(ctx, l)
	if err != nil && errors.Is(ctx.Err(), context.DeadlineExceeded) {
		e.checkConnections(l.peer)
		err = ctx.Err()
	}
	if err != nil {
		return nil, fmt.Errorf("opening a stream: %w", err)
	}
	return s, nil
}

// greetReceiver opens a stream and waits for its welcome, which also measures
// the round trip.
func (e *Env) greetReceiver(ctx context.Context, l *link) (network.Stream, error) {
	s, err := e.host.NewStream(network.WithNoDial(ctx, "dialled"), l.peer, e.protocol)
	if err != nil {
		return nil, err
	}
	stop := resetWhenDone(ctx, s)
	began := time.Now()
	var answer [1]byte
	_, err = io.ReadFull(s, answer[:])
	if !stop() {
		return nil, ctx.Err()
	}
	if err == nil && answer[0] != welcome {
		err = fmt.Errorf("the peer answered with byte %d", answer[0])
	}
	if err != nil {
		_ = s.Reset()
		return nil, err
	}
	e.host.Peerstore().RecordLatency(l.peer, time.Since(began))
	return s, nil
}

// watch notices the end of a stream without waiting for the next write.
func (e *Env) watch(l *link, s *outStream) {
	defer close(s.ended)
	defer resetWhenDone(l.ctx, s)()
	_, err := s.Read(make([]byte, 1))
	if err == io.EOF && s.closing.Load() {
		_ = s.Close()
		return
	}
	e.streamFailed(l, s, err)
	_ = s.Reset()
}

func (e *Env) streamFailed(l *link, s *outStream, err error) {
	switch {
	case err == nil:
		e.breakLink(l, errors.New("the peer wrote on our stream"), nil)
	case connectionLost(s.Conn(), err):
		e.breakLink(l, err, s.Conn())
	default:
		e.breakLink(l, err, nil)
	}
}

// closeStream waits until the peer has read everything, so that a next stream
// can't cut this one short.
func (e *Env) closeStream(l *link) {
	s := l.stream
	s.closing.Store(true)
	l.blocked.Store(1)
	defer l.blocked.Store(0)
	if err := s.CloseWrite(); err != nil {
		e.streamFailed(l, s, err)
	}
	<-s.ended
	l.setStream(nil)
}

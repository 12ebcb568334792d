package p2p

import (
	"context"
	"encoding/binary"
	"io"
	"log/slog"
	"sync/atomic"
	"time"

	pool "github.com/libp2p/go-buffer-pool"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/multiformats/go-multiaddr"
)

const (
	// maxEncode bounds a write buffer, unless one message is larger.
	maxEncode = 256 << 10
	// A peer can read a write only once all of it has come. So writes are of
	// slowPiece, which a slow link carries in a moment, until the stream has taken
	// fastBytes within a sweep. Then they are of fastPiece, which costs fewer calls.
	slowPiece = 8 << 10
	fastPiece = 128 << 10
	fastBytes = 512 << 10
	// maxIdleQueue is the capacity, in messages, that an empty queue may keep.
	maxIdleQueue = 64
)

// outStream is an outbound stream that the receiver has accepted.
type outStream struct {
	network.Stream
	closing atomic.Bool   // this side has closed its half
	ended   chan struct{} // the peer has confirmed that, or the link has failed
}

// writer moves the links' queues onto their streams, off the loop. Its state is
// in each link, which one worker serves at a time.
type writer struct {
	group    *goroutineGroup
	workers  *workerPool
	opener   *streamOpener
	relays   *relayGuard
	counters *counters
	log      *slog.Logger
}

// wake starts a worker on the link, unless it has one.
func (w *writer) wake(l *link) {
	l.mu.Lock()
	busy := l.writing
	l.writing = true
	l.mu.Unlock()
	if !busy {
		w.workers.run(l.write)
	}
}

// writeQueue works until the link has nothing left to do.
func (w *writer) writeQueue(l *link) {
	var batch []queued
	for more := true; more; {
		if batch, more = l.next(batch); len(batch) > 0 {
			w.writeBatch(l, batch)
		} else if more {
			w.closeStream(l)
		}
	}
}

func (w *writer) writeBatch(l *link, batch []queued) {
	if l.stream == nil {
		if err := w.openStream(l); err != nil {
			l.fail(err, nil)
			return
		}
	}
	for len(batch) > 0 && !l.failed.Load() {
		n, size := 1, batch[0].size
		for ; n < len(batch) && size+batch[n].size <= maxEncode; n++ {
			size += batch[n].size
		}
		w.writeFrames(l, batch[:n], size)
		l.queuedBytes.Add(-int64(size + n*messageOverhead))
		clear(batch[:n])
		batch = batch[n:]
	}
}

func (w *writer) writeFrames(l *link, batch []queued, size int) {
	pooled := pool.Get(size + len(batch)*binary.MaxVarintLen32)
	defer pool.Put(pooled)
	buf, largest := pooled[:0], 0
	for _, q := range batch {
		largest = max(largest, q.size)
		var err error
		if q.message.GetLink().GetPing() && hasProtocol(l.stream.Conn().RemoteMultiaddr(), multiaddr.P_QUIC_V1) {
			buf, err = appendPing(buf, q.message)
		} else {
			buf, err = appendFrame(buf, q.message, q.size)
		}
		if err != nil {
			w.log.Error("message can't be encoded", "peer", l.peer, "error", err)
			l.fail(err, nil)
			return
		}
	}
	w.relays.checkFrame(l.stream.Conn(), largest)
	defer l.blocked.Store(0)
	for len(buf) > 0 {
		l.blocked.Store(1)
		piece := slowPiece
		if l.written.Load() >= fastBytes {
			piece = fastPiece
		}
		n, err := l.stream.Write(buf[:min(len(buf), piece)])
		l.written.Add(int64(n))
		w.counters.sent.Add(uint64(n))
		if err != nil {
			l.streamFailed(l.stream, err)
			return
		}
		buf = buf[n:]
	}
}

// openStream gives the link a stream, and a goroutine that watches it.
func (w *writer) openStream(l *link) error {
	s, err := w.opener.open(l.ctx, l.peer)
	if err != nil {
		return err
	}
	out := &outStream{Stream: s, ended: make(chan struct{})}
	if !w.group.start(func() { w.watch(l, out) }) {
		_ = s.Reset()
		return context.Canceled
	}
	l.setStream(out)
	return nil
}

// watch notices the end of a stream without waiting for the next write.
func (w *writer) watch(l *link, s *outStream) {
	defer close(s.ended)
	defer resetWhenDone(l.ctx, s)()
	err := w.readProgress(l, s)
	if err == io.EOF && s.closing.Load() {
		_ = s.Close()
		return
	}
	l.streamFailed(s, err)
	_ = s.Reset()
}

// readProgress passes on the receiver's signs of life. It returns nil if the
// receiver writes anything else.
func (w *writer) readProgress(l *link, s *outStream) error {
	var (
		answer   [1]byte
		reported time.Time
	)
	for {
		if _, err := io.ReadFull(s, answer[:]); err != nil || answer[0] != streamProgress {
			return err
		}
		// However many a peer sends, they must not flood the loop.
		if time.Since(reported) >= progressEvery/2 {
			reported = time.Now()
			w.opener.progress(l.peer, s.Conn())
		}
	}
}

// closeStream waits until the peer has read everything, so that a next stream
// can't cut this one short.
func (w *writer) closeStream(l *link) {
	s := l.stream
	s.closing.Store(true)
	l.blocked.Store(1)
	defer l.blocked.Store(0)
	if err := s.CloseWrite(); err != nil {
		l.streamFailed(s, err)
	}
	<-s.ended
	l.setStream(nil)
}

package p2p

import (
	"context"
	"errors"
	"io"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
)

const (
	// welcome is the byte by which a receiver takes a new stream.
	welcome = 1
	// readAhead bounds the batches of one peer that wait for the loop. Beyond it
	// the stream's flow control holds the sender back.
	readAhead = 2
	// admitEvery is how often a talking peer is offered to the routing table.
	admitEvery = time.Second
)

// reader serves one inbound stream.
type reader struct {
	peer   peer.ID
	conn   network.Conn
	cancel context.CancelFunc
	done   chan struct{} // it queues no more messages
	// quota passes to the peer's next reader, so a new stream earns no more.
	quota chan struct{}
	// reported, the loop's, says that Broken has covered the loss of conn.
	reported bool

	batch batch
}

// readers holds each peer's latest reader, until the loop has seen it end.
type readers struct {
	mu      sync.Mutex
	current map[peer.ID]*reader
}

// replace makes r its peer's reader, and waits for the one before to stop.
func (rs *readers) replace(r *reader) {
	rs.mu.Lock()
	old := rs.current[r.peer]
	if old != nil {
		r.quota = old.quota
	}
	rs.current[r.peer] = r
	rs.mu.Unlock()
	if old != nil {
		old.cancel()
		<-old.done
	}
}

func (rs *readers) get(p peer.ID) *reader {
	rs.mu.Lock()
	defer rs.mu.Unlock()
	return rs.current[p]
}

func (rs *readers) remove(r *reader) {
	rs.mu.Lock()
	defer rs.mu.Unlock()
	if rs.current[r.peer] == r {
		delete(rs.current, r.peer)
	}
}

func (e *Env) receive(s network.Stream) {
	ctx, cancel := context.WithCancel(e.ctx)
	defer cancel()
	defer resetWhenDone(ctx, s)()
	r := &reader{
		peer: s.Conn().RemotePeer(), conn: s.Conn(), cancel: cancel,
		done: make(chan struct{}), quota: make(chan struct{}, readAhead),
	}
	r.batch.taken.L = &r.batch.mu
	defer close(r.done)
	e.readers.replace(r)

	err := e.read(ctx, r, s)
	r.batch.preparing.Wait()
	lost := err != io.EOF && ctx.Err() == nil && connectionLost(r.conn, err)
	// Closing tells the sender that nothing was lost.
	if open := e.inbox.add(task{run: func() { e.readerEnded(r, lost) }}); open && err == io.EOF {
		_ = s.Close()
	} else {
		_ = s.Reset()
	}
}

func (e *Env) read(ctx context.Context, r *reader, s network.Stream) error {
	if err := e.awaitReady(ctx); err != nil {
		return err
	}
	if _, err := s.Write([]byte{welcome}); err != nil {
		return err
	}
	e.bypassRelay(r.peer)
	frames := decoder{stream: s, counters: &e.counters}
	defer frames.release()
	prepare := func() { e.prepare(ctx, r) }
	var admitted time.Time
	for {
		msgs, size, err := frames.next()
		if err != nil {
			e.checkAllowance(r.conn, frames.unfinished)
			return err
		}
		if time.Since(admitted) >= admitEvery {
			admitted = time.Now()
			e.admitIfServer(r.peer)
		}
		if r.batch.add(msgs, size) && !e.workers.run(prepare) {
			prepare()
		}
	}
}

// prepare passes a reader's batches to the loop until it has none. It runs
// beside the reader, because a read gives one of the sender's writes at a time:
// so all that came while the node was busy makes one batch.
func (e *Env) prepare(ctx context.Context, r *reader) {
	for r.batch.more() {
		// A closing node reads on: its peer may be waiting to drain a stream too.
		wanted := ctx.Err() == nil && e.inbox.acquire(r.quota, ctx.Done())
		if msgs := r.batch.take(); wanted {
			e.inbox.add(task{run: e.handler.Prepare(r.peer, msgs), quota: r.quota, from: r})
		}
	}
}

// readerEnded reports a lost connection, unless the link to the peer has done
// so or would: it ends with the connection too, and loses nothing if it doesn't.
func (e *Env) readerEnded(r *reader, lost bool) {
	e.readers.remove(r)
	if l := e.links[r.peer]; lost && !r.reported && (l == nil || l.atRest()) {
		e.log.Debug("connection lost", "peer", r.peer)
		e.handler.Broken(r.peer)
	}
}

// connectionLost tells the end of a connection from that of one stream on it.
// QUIC fails the streams before it marks the connection closed.
func connectionLost(conn network.Conn, err error) bool {
	var ofStream *network.StreamError
	return conn.IsClosed() ||
		!errors.As(err, &ofStream) && err != errFraming && err != io.ErrUnexpectedEOF && err != io.EOF
}

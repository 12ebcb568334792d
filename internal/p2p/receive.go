package p2p

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
)

// streamAccepted is the byte with which a receiver answers a new stream.
const streamAccepted = 1

// receiver reads the inbound streams, has their messages prepared, and queues
// them for the loop. It reads one stream of a peer at a time, which keeps that
// peer's messages in order.
type receiver struct {
	ctx       context.Context
	workers   *workerPool
	inbox     *inbox
	handler   *handlerSlot
	counters  *counters
	log       *slog.Logger
	mode      *mode
	table     *routingTable
	relays    *relayGuard
	sender    *sender // used on the loop, except to report progress
	readers   *readers
	book      *addressBook
	protocols protocolIDs
}

// serve handles an inbound stream until it ends.
func (rc *receiver) serve(s network.Stream) {
	ctx, cancel := context.WithCancel(rc.ctx)
	defer cancel()
	defer resetWhenDone(ctx, s)()
	r := &reader{
		peer: s.Conn().RemotePeer(), conn: s.Conn(), cancel: cancel,
		done: make(chan struct{}), quota: make(chan struct{}, readAhead),
	}
	r.heard = func() { rc.sender.heard(r.peer) }
	r.batch.taken.L = &r.batch.mu
	defer close(r.done)
	rc.readers.replace(r)

	err := rc.read(ctx, r, s)
	r.batch.preparing.Wait()
	lost := err != io.EOF && ctx.Err() == nil && connectionLost(r.conn, err)
	// Closing tells the sender that nothing was lost.
	if open := rc.inbox.post(func() { rc.readerEnded(r, lost) }); open && err == io.EOF {
		_ = s.Close()
	} else {
		_ = s.Reset()
	}
}

// read accepts the stream and decodes it. It returns io.EOF after a clean end.
func (rc *receiver) read(ctx context.Context, r *reader, s network.Stream) error {
	if err := rc.mode.awaitReady(ctx); err != nil {
		return err
	}
	if _, err := s.Write([]byte{streamAccepted}); err != nil {
		return err
	}
	rc.relays.bypass(r.peer)
	frames := decoder{counters: rc.counters, stream: &progressReader{
		stream: s, workers: rc.workers,
		report: func() { rc.sender.reportProgress(r.peer, r.conn) },
		// The two came with the same release.
		confirms: func() bool { return rc.book.speaks(r.peer, rc.protocols.notice) },
	}}
	defer frames.release()
	prepare := func() { rc.prepare(ctx, r) }
	var admitted time.Time
	for {
		msgs, size, err := frames.next()
		if err != nil {
			rc.relays.checkFrame(r.conn, frames.unfinished)
			return err
		}
		if time.Since(admitted) >= admitEvery {
			admitted = time.Now()
			rc.table.admitIfServer(r.peer)
		}
		if r.batch.add(msgs, size) && !rc.workers.run(prepare) {
			prepare()
		}
	}
}

// prepare passes a reader's batches to the loop until it has none. It runs beside
// the reader, because a read returns only one of the sender's writes. This way,
// all that arrives while the node is busy makes one batch.
func (rc *receiver) prepare(ctx context.Context, r *reader) {
	for r.batch.more() {
		// A closing node reads on: its peer may be waiting to drain a stream too.
		wanted := ctx.Err() == nil && rc.inbox.acquire(r.quota, ctx.Done())
		if msgs := r.batch.take(); wanted {
			rc.inbox.add(task{run: rc.handler.Prepare(r.peer, msgs), quota: r.quota, before: r.heard})
		}
	}
}

// readerEnded runs on the loop, and reports a lost connection. It leaves that to
// the link to the peer if one is in use: either the link ends with the same
// connection and reports it, or it is on another and has lost nothing.
func (rc *receiver) readerEnded(r *reader, lost bool) {
	rc.readers.remove(r)
	if lost && !r.reported && !rc.sender.inUse(r.peer) {
		rc.log.Debug("connection lost", "peer", r.peer)
		rc.handler.Broken(r.peer)
	}
}

// connectionLost tells the end of a connection from that of one stream on it.
// QUIC fails the streams before it marks the connection closed.
func connectionLost(conn network.Conn, err error) bool {
	var ofStream *network.StreamError
	return conn.IsClosed() ||
		!errors.As(err, &ofStream) && err != errFraming && err != io.ErrUnexpectedEOF && err != io.EOF
}

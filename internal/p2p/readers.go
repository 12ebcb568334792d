package p2p

import (
	"context"
	"sync"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
)

// reader is the state of one inbound stream.
type reader struct {
	peer   peer.ID
	conn   network.Conn
	cancel context.CancelFunc
	// done is closed once the reader will queue no more messages.
	done chan struct{}
	// quota bounds the peer's batches in the inbox. It passes to the peer's next
	// reader, so that opening a new stream earns no more room.
	quota chan struct{}
	// heard tells the sender that the peer is alive. The loop calls it before each
	// batch.
	heard func()
	// reported is set once Broken has covered the loss of conn, so that the end of
	// this reader does not report it again. It belongs to the loop.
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

// markReported notes, on the loop, that Broken is being called for a peer. That
// covers the peer's reader if its connection is the lost one, or is closed.
func (rs *readers) markReported(p peer.ID, lost network.Conn) {
	if r := rs.get(p); r != nil && (r.conn == lost || r.conn.IsClosed()) {
		r.reported = true
	}
}

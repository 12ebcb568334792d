package realnet

import (
	"bytes"
	"net"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
)

const (
	// sendBuffer is how much a connection holds before a write blocks. It is the
	// most that Linux gives a socket by default.
	sendBuffer = 4 << 20
	// retransmit is how often held data is tried again, as TCP would at its quickest.
	retransmit = 200 * time.Millisecond
)

// meteredConn counts what a host writes, and writes nothing once it has crashed.
type meteredConn struct {
	net.Conn
	host *crashableHost
}

func (c meteredConn) Write(b []byte) (int, error) {
	if c.host.off.Load() {
		return 0, net.ErrClosed
	}
	n, err := c.Conn.Write(b)
	c.host.uplink.sent.Add(int64(n))
	return n, err
}

// delayedConn is a socket on a slow link. What is written to it, and its closing,
// reach the real socket in order once the link's time has passed. Across a silent
// partition they wait for its end, and the closing of a host that has crashed
// silently waits for its restart.
type delayedConn struct {
	net.Conn
	host *crashableHost
	// remote is empty until an inbound handshake has told who dialled.
	remote atomic.Value
	// room is signalled when a blocked write should look again.
	room chan struct{}

	mu       sync.Mutex
	queue    []segment
	queued   int  // the bytes in the queue
	sending  bool // set while a goroutine runs send
	closed   bool
	failure  error // of the real socket
	deadline time.Time
}

// segment is one write, or with no data the closing.
type segment struct {
	data []byte
	due  time.Time
}

func newDelayedConn(conn net.Conn, host *crashableHost, remote peer.ID) *delayedConn {
	c := &delayedConn{Conn: conn, host: host, room: make(chan struct{}, 1)}
	c.remote.Store(remote)
	return c
}

func (c *delayedConn) peer() peer.ID { return c.remote.Load().(peer.ID) }

func (c *delayedConn) Write(b []byte) (int, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for c.queued >= sendBuffer && !c.closed && c.failure == nil {
		if !c.awaitRoom() {
			return 0, os.ErrDeadlineExceeded
		}
	}
	switch {
	case c.closed:
		return 0, net.ErrClosed
	case c.failure != nil:
		return 0, c.failure
	case len(b) > 0:
		c.enqueue(bytes.Clone(b))
	}
	return len(b), nil
}

// awaitRoom lets go of the lock while it waits, and is false at the deadline.
func (c *delayedConn) awaitRoom() bool {
	var expired <-chan time.Time
	if !c.deadline.IsZero() {
		expired = time.After(time.Until(c.deadline))
	}
	c.mu.Unlock()
	defer c.mu.Lock()
	select {
	case <-c.room:
		return true
	case <-expired:
		return false
	}
}

func (c *delayedConn) signalRoom() {
	select {
	case c.room <- struct{}{}:
	default:
	}
}

// enqueue is called with the lock held.
func (c *delayedConn) enqueue(data []byte) {
	c.queue = append(c.queue, segment{data, time.Now().Add(c.host.uplink.flight(c.peer()))})
	if c.queued += len(data); !c.sending {
		c.sending = true
		go c.send()
	}
}

// send works through the queue, and returns when it is empty.
func (c *delayedConn) send() {
	for s, ok := c.next(0, nil); ok; {
		var err error
		if !c.awaitDeparture(s) || s.data == nil {
			err = net.ErrClosed
			_ = c.Conn.Close() // the other side may have been quicker
		} else {
			_, err = c.Conn.Write(s.data)
		}
		s, ok = c.next(len(s.data), err)
	}
}

// next notes how the last segment fared, and takes another.
func (c *delayedConn) next(written int, err error) (s segment, ok bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.queued -= written; c.failure == nil {
		c.failure = err
	}
	c.signalRoom()
	if c.sending = len(c.queue) > 0; c.sending {
		s, c.queue[0], c.queue = c.queue[0], segment{}, c.queue[1:]
	}
	return s, c.sending
}

// awaitDeparture is false if the run ends first.
func (c *delayedConn) awaitDeparture(s segment) bool {
	u := c.host.uplink
	if wait := time.Until(s.due); wait > 0 && !u.wait(wait) {
		return false
	}
	for u.silent && u.isCut(c.peer()) || s.data == nil && c.host.frozen.Load() {
		if !u.wait(retransmit) {
			return false
		}
	}
	return true
}

// Close ends reads and writes at once, though the other side learns of it later.
func (c *delayedConn) Close() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.closed {
		return nil
	}
	c.closed = true
	c.signalRoom()
	c.enqueue(nil)
	// This deadline frees a write that the other side never reads.
	_ = c.Conn.SetWriteDeadline(time.Now().Add(time.Minute)) // a broken socket needs none
	return c.Conn.SetReadDeadline(time.Unix(1, 0))
}

func (c *delayedConn) SetDeadline(t time.Time) error {
	_ = c.SetWriteDeadline(t) // it never fails
	return c.SetReadDeadline(t)
}

func (c *delayedConn) SetReadDeadline(t time.Time) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.closed {
		return net.ErrClosed
	}
	return c.Conn.SetReadDeadline(t)
}

// SetWriteDeadline bounds the wait for room. What has been accepted has no deadline.
func (c *delayedConn) SetWriteDeadline(t time.Time) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.deadline = t
	c.signalRoom()
	return nil
}

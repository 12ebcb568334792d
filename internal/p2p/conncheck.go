package p2p

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multistream"
)

// connChecker closes connections that have gone silent. After a partition TCP
// would go on retransmitting, ever more rarely, where a new connection works at
// once. It is safe on any goroutine.
type connChecker struct {
	host      host.Host
	protocols protocolIDs
	book      *addressBook
	group     *goroutineGroup
	timeouts  *timeouts
	log       *slog.Logger

	// running has a key for each network.Conn under check, so none is checked
	// twice at once. Its value says whether data has crossed meanwhile.
	running sync.Map
}

// check times a round trip on each connection to a peer, and closes those that
// do not answer. It does not block.
func (c *connChecker) check(p peer.ID) {
	for _, conn := range c.host.Network().ConnsToPeer(p) {
		c.checkConn(conn, c.timeouts.roundTrip)
	}
}

// connected checks a node's earlier connections when it opens a new one. It has
// most likely restarted, and the host would go on sending on the dead connection,
// while the messages on the new one pass for answers. It does not block.
func (c *connChecker) connected(_ network.Network, fresh network.Conn) {
	// A lossy path needs time to send a packet again.
	const trips = 4
	p := fresh.RemotePeer()
	for _, old := range c.host.Network().ConnsToPeer(p) {
		if fresh.Stat().Opened.Sub(old.Stat().Opened) >= c.timeouts.superseded && c.book.speaks(p, c.protocols.messages) {
			c.checkConn(old, c.timeouts.superseded+trips*c.host.Peerstore().LatencyEWMA(p))
		}
	}
}

func (c *connChecker) checkConn(conn network.Conn, timeout time.Duration) {
	if _, running := c.running.LoadOrStore(conn, false); running {
		return
	}
	c.group.start(func() {
		silent := c.silent(conn, timeout)
		if moving, _ := c.running.LoadAndDelete(conn); silent && moving == false {
			c.log.Debug("closing a silent connection", "peer", conn.RemotePeer(), "address", conn.RemoteMultiaddr())
			_ = conn.Close()
		}
	})
}

// vouch notes that data is crossing a connection. On a slow link, the round trip of
// a check waits behind that.
func (c *connChecker) vouch(conn network.Conn) { c.running.CompareAndSwap(conn, false, true) }

// silent reports whether the connection fails to answer in time. It proposes a
// protocol that nobody has: the refusal comes from libp2p itself, so it does not
// wait for the peer's loop.
func (c *connChecker) silent(conn network.Conn, timeout time.Duration) bool {
	ctx, cancel := context.WithTimeout(c.group.ctx, c.timeouts.underLoad(timeout))
	defer cancel()
	began := time.Now()
	if s, err := conn.NewStream(ctx); err == nil {
		stop := resetWhenDone(ctx, s)
		err = multistream.SelectProtoOrFail("/smartpubsub/none", s)
		if errors.Is(err, multistream.ErrNotSupported[string]{}) {
			c.host.Peerstore().RecordLatency(conn.RemotePeer(), time.Since(began))
		}
		if stop() {
			_ = s.Close()
		}
	}
	// If load has more than doubled the timeout meanwhile, the silence proves nothing.
	return errors.Is(ctx.Err(), context.DeadlineExceeded) && 2*time.Since(began) >= c.timeouts.underLoad(timeout)
}

package p2p

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/peerstore"
	"github.com/libp2p/go-libp2p/p2p/net/swarm"
	"github.com/multiformats/go-multiaddr"
	"github.com/multiformats/go-multistream"

	"github.com/smartpubsub/smartpubsub/overlay"
)

// movedTimeout bounds the search for a new address of a peer whose known ones
// fail. Such a peer is most often dead, and others wait to hear that.
const movedTimeout = time.Second

func (e *Env) connected(p peer.ID) bool {
	state := e.host.Network().Connectedness(p)
	return state == network.Connected || state == network.Limited
}

// dial connects to a peer at its known addresses, however recently they failed.
func (e *Env) dial(ctx context.Context, p peer.ID) error {
	if e.connected(p) {
		return nil
	}
	dialing, cancel := context.WithTimeout(ctx, e.answerTime())
	defer cancel()
	if s, ok := e.host.Network().(interface{ Backoff() *swarm.DialBackoff }); ok {
		s.Backoff().Clear(p)
	}
	err := e.host.Connect(dialing, peer.AddrInfo{ID: p})
	if err != nil && ctx.Err() == nil && !e.connected(p) {
		// Keep the addresses while someone retries: a partition may outlast them.
		book := e.host.Peerstore()
		book.AddAddrs(p, book.Addrs(p), peerstore.TempAddrTTL)
		e.evict(p)
	}
	return err
}

// reach dials a peer, and if that fails asks the DHT where it is now.
func (e *Env) reach(ctx context.Context, p peer.ID) error {
	if e.connected(p) {
		return nil
	}
	tried := e.host.Peerstore().Addrs(p)
	err := e.dial(ctx, p)
	if err == nil || ctx.Err() != nil {
		return err
	}
	patience := min(max(movedTimeout, e.kad.pace.patience()), overlay.LookupTimeout)
	if len(tried) == 0 {
		patience = overlay.LookupTimeout
	}
	searching, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	(&walk{env: e, key: overlay.Key(p), width: lookupWidth, missing: p}).run(searching)

	untried := func(a multiaddr.Multiaddr) bool { return !slices.ContainsFunc(tried, a.Equal) }
	if e.connected(p) || slices.ContainsFunc(e.host.Peerstore().Addrs(p), untried) {
		return e.dial(ctx, p)
	}
	return err
}

// checks is the connections whose check is under way.
type checks struct {
	running sync.Map // of network.Conn
}

// checkConnections times a round trip on each connection to a peer, and closes
// those that stay silent. After a partition TCP would go on retransmitting, ever
// more rarely, where a new connection works at once. It does not block.
func (e *Env) checkConnections(p peer.ID) {
	for _, conn := range e.host.Network().ConnsToPeer(p) {
		if _, running := e.checks.running.LoadOrStore(conn, true); running {
			continue
		}
		e.crew.start(func() {
			defer e.checks.running.Delete(conn)
			if e.silent(conn) {
				e.log.Debug("closing a silent connection", "peer", p, "address", conn.RemoteMultiaddr())
				_ = conn.Close()
			}
		})
	}
}

// silent proposes a protocol that nobody has. The refusal comes from libp2p
// itself, so it does not wait for the peer's loop.
func (e *Env) silent(conn network.Conn) bool {
	ctx, cancel := context.WithTimeout(e.ctx, e.answerTime())
	defer cancel()
	began := time.Now()
	if s, err := conn.NewStream(ctx); err == nil {
		stop := resetWhenDone(ctx, s)
		err = multistream.SelectProtoOrFail("/smartpubsub/none", s)
		if errors.Is(err, multistream.ErrNotSupported[string]{}) {
			e.host.Peerstore().RecordLatency(conn.RemotePeer(), time.Since(began))
		}
		if stop() {
			_ = s.Close()
		}
	}
	// The load may have doubled since the deadline was set.
	return errors.Is(ctx.Err(), context.DeadlineExceeded) && 2*time.Since(began) >= e.answerTime()
}

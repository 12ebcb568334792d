package realnet

import (
	"context"
	"fmt"
	"net"
	"sync/atomic"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/libp2p/go-libp2p/core/sec"
	"github.com/libp2p/go-libp2p/p2p/net/swarm"
	"github.com/libp2p/go-libp2p/p2p/net/upgrader"
	"github.com/libp2p/go-libp2p/p2p/security/noise"
	"github.com/libp2p/go-libp2p/p2p/transport/tcp"
	"github.com/multiformats/go-multiaddr"

	"github.com/smartpubsub/smartpubsub/lab/internal/clock"
)

// crashableHost is a host that can be switched off.
type crashableHost struct {
	host.Host
	uplink *uplink
	// off is set once nothing more may leave the host.
	off atomic.Bool
	// frozen is set from a silent crash until switchOff. The host's sockets stay
	// open meanwhile, so that no peer is told.
	frozen atomic.Bool
}

// newCrashableHost starts the host that every variant runs on: TCP, Noise and Yamux,
// with libp2p's default resource and connection managers.
func newCrashableHost(key crypto.PrivKey, listen multiaddr.Multiaddr, u *uplink) (*crashableHost, error) {
	m := &crashableHost{uplink: u}
	secure := func(id protocol.ID, key crypto.PrivKey, muxers []upgrader.StreamMuxer) (*shapedNoise, error) {
		inner, err := noise.New(id, key, muxers)
		return &shapedNoise{inner, m}, err
	}
	var err error
	m.Host, err = libp2p.New(
		libp2p.Identity(key), libp2p.ListenAddrs(listen), libp2p.ConnectionGater(u),
		libp2p.Transport(tcp.NewTCPTransport, tcp.DisableReuseport()), libp2p.Security(noise.ID, secure),
		libp2p.SwarmOpts(swarm.WithDialTimeoutLocal(u.dialTimeout)), libp2p.DisableRelay(), libp2p.DisableMetrics(),
	)
	if err != nil {
		return nil, fmt.Errorf("listening on %s: %w", listen, err)
	}
	return m, nil
}

// freeze takes all connections from the host, and leaves their sockets and its
// port open and mute, as if the machine had lost its power.
func (m *crashableHost) freeze() {
	m.frozen.Store(true)
	m.off.Store(true)
	for _, conn := range m.Network().Conns() {
		_ = conn.Close() // its goodbye fails, as intended
	}
}

// switchOff closes the host without one more byte leaving it.
func (m *crashableHost) switchOff() {
	m.off.Store(true)
	m.frozen.Store(false)
	_ = m.Close() // its connections fail, as intended
}

// shapedNoise counts and delays below encryption, and so treats all protocols
// alike, with their multiplexing, framing and authentication tags.
type shapedNoise struct {
	sec.SecureTransport
	host *crashableHost
}

// tripsBeforeNoise are the one-way trips of a dial that no delayedConn sees: two for
// TCP's handshake, two to agree on Noise, and Noise's answer to a peer not yet known.
const tripsBeforeNoise = 5

func (t *shapedNoise) SecureInbound(ctx context.Context, conn net.Conn, p peer.ID) (sec.SecureConn, error) {
	conn = t.shape(conn, p)
	secured, err := t.SecureTransport.SecureInbound(ctx, meteredConn{conn, t.host}, p)
	if delayed, ok := conn.(*delayedConn); ok && err == nil {
		delayed.remote.Store(secured.RemotePeer())
	}
	// Returning would close the socket, and a frozen host lets the dial time out.
	for err != nil && t.host.frozen.Load() && clock.Sleep(ctx, retransmit) {
	}
	return secured, err
}

func (t *shapedNoise) SecureOutbound(ctx context.Context, conn net.Conn, p peer.ID) (sec.SecureConn, error) {
	if !clock.Sleep(ctx, tripsBeforeNoise*t.host.uplink.flight(p)) {
		return nil, ctx.Err()
	}
	return t.SecureTransport.SecureOutbound(ctx, meteredConn{t.shape(conn, p), t.host}, p)
}

// shape leaves the socket bare if it can, which is what benchmarks run on.
func (t *shapedNoise) shape(conn net.Conn, p peer.ID) net.Conn {
	if u := t.host.uplink; u.links == nil && !u.silent {
		return conn
	}
	return newDelayedConn(conn, t.host, p)
}

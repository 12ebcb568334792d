package realnet

import (
	"context"
	"fmt"
	"net"
	"sync/atomic"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/control"
	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/libp2p/go-libp2p/core/sec"
	"github.com/libp2p/go-libp2p/p2p/net/upgrader"
	"github.com/libp2p/go-libp2p/p2p/security/noise"
	"github.com/libp2p/go-libp2p/p2p/transport/tcp"
	"github.com/multiformats/go-multiaddr"
)

// gater is a node's network interface, which lasts over all its restarts. It counts
// the bytes written, and is the connection gater that makes partitions.
type gater struct {
	sent atomic.Int64
	// blocked holds true for the peers on the other side of a partition.
	blocked atomic.Pointer[map[peer.ID]bool]
}

func (c *gater) reaches(p peer.ID) bool {
	cut := c.blocked.Load()
	return cut == nil || !(*cut)[p]
}

func (c *gater) InterceptPeerDial(p peer.ID) bool                        { return c.reaches(p) }
func (c *gater) InterceptAddrDial(p peer.ID, _ multiaddr.Multiaddr) bool { return c.reaches(p) }
func (c *gater) InterceptAccept(network.ConnMultiaddrs) bool             { return true }

func (c *gater) InterceptSecured(_ network.Direction, p peer.ID, _ network.ConnMultiaddrs) bool {
	return c.reaches(p)
}

func (c *gater) InterceptUpgraded(conn network.Conn) (bool, control.DisconnectReason) {
	return c.reaches(conn.RemotePeer()), 0
}

// crashableHost is a host that can be switched off.
type crashableHost struct {
	host.Host
	gater *gater
	off   atomic.Bool
}

// newCrashableHost starts the host that every variant runs on: TCP, Noise and Yamux,
// with libp2p's default resource and connection managers.
func newCrashableHost(key crypto.PrivKey, listen multiaddr.Multiaddr, c *gater) (*crashableHost, error) {
	m := &crashableHost{gater: c}
	secure := func(id protocol.ID, key crypto.PrivKey, muxers []upgrader.StreamMuxer) (*meteredNoise, error) {
		inner, err := noise.New(id, key, muxers)
		return &meteredNoise{inner, m}, err
	}
	var err error
	m.Host, err = libp2p.New(
		libp2p.Identity(key), libp2p.ListenAddrs(listen), libp2p.ConnectionGater(c),
		libp2p.Transport(tcp.NewTCPTransport, tcp.DisableReuseport()), libp2p.Security(noise.ID, secure),
		libp2p.DisableRelay(), libp2p.DisableMetrics(),
	)
	if err != nil {
		return nil, fmt.Errorf("listening on %s: %w", listen, err)
	}
	return m, nil
}

// switchOff closes the host without one more byte leaving it.
func (m *crashableHost) switchOff() {
	m.off.Store(true)
	_ = m.Close() // its connections fail, as intended
}

// meteredNoise counts below encryption, and so sees all protocols alike, with
// their multiplexing, framing and authentication tags.
type meteredNoise struct {
	sec.SecureTransport
	host *crashableHost
}

func (t *meteredNoise) SecureInbound(ctx context.Context, conn net.Conn, p peer.ID) (sec.SecureConn, error) {
	return t.SecureTransport.SecureInbound(ctx, meteredConn{conn, t.host}, p)
}

func (t *meteredNoise) SecureOutbound(ctx context.Context, conn net.Conn, p peer.ID) (sec.SecureConn, error) {
	return t.SecureTransport.SecureOutbound(ctx, meteredConn{conn, t.host}, p)
}

type meteredConn struct {
	net.Conn
	host *crashableHost
}

func (c meteredConn) Write(b []byte) (int, error) {
	if c.host.off.Load() {
		return 0, net.ErrClosed
	}
	n, err := c.Conn.Write(b)
	c.host.gater.sent.Add(int64(n))
	return n, err
}

package lab

import (
	"bytes"
	"context"
	"crypto/sha256"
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

// key derives a node's key from the seed, so that a seed fixes who is the
// rendezvous of what. Such keys are no secret, and serve only experiments.
func (x *Experiment) key(node int) (crypto.PrivKey, error) {
	seed := sha256.Sum256(fmt.Appendf(nil, "smartpubsub lab %d %d", x.Seed, node))
	key, _, err := crypto.GenerateEd25519Key(bytes.NewReader(seed[:]))
	return key, err
}

// cable is a node's connection to the world, over all its restarts. It counts
// what is written, and is the connection gater that makes partitions.
type cable struct {
	sent atomic.Int64
	cut  atomic.Pointer[map[peer.ID]bool]
}

func (c *cable) reaches(p peer.ID) bool {
	cut := c.cut.Load()
	return cut == nil || !(*cut)[p]
}

func (c *cable) InterceptPeerDial(p peer.ID) bool                        { return c.reaches(p) }
func (c *cable) InterceptAddrDial(p peer.ID, _ multiaddr.Multiaddr) bool { return c.reaches(p) }
func (c *cable) InterceptAccept(network.ConnMultiaddrs) bool             { return true }

func (c *cable) InterceptSecured(_ network.Direction, p peer.ID, _ network.ConnMultiaddrs) bool {
	return c.reaches(p)
}

func (c *cable) InterceptUpgraded(conn network.Conn) (bool, control.DisconnectReason) {
	return c.reaches(conn.RemotePeer()), 0
}

// machine is a host that can be switched off.
type machine struct {
	host.Host
	cable *cable
	off   atomic.Bool
}

// newMachine starts the host that every variant runs on: TCP, Noise and Yamux,
// with libp2p's default resource and connection managers.
func newMachine(key crypto.PrivKey, listen multiaddr.Multiaddr, c *cable) (*machine, error) {
	m := &machine{cable: c}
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
func (m *machine) switchOff() {
	m.off.Store(true)
	_ = m.Close() // its connections fail, as intended
}

// meteredNoise counts below encryption, and so sees all protocols alike, with
// their multiplexing, framing and authentication tags.
type meteredNoise struct {
	sec.SecureTransport
	machine *machine
}

func (t *meteredNoise) SecureInbound(ctx context.Context, conn net.Conn, p peer.ID) (sec.SecureConn, error) {
	return t.SecureTransport.SecureInbound(ctx, meteredConn{conn, t.machine}, p)
}

func (t *meteredNoise) SecureOutbound(ctx context.Context, conn net.Conn, p peer.ID) (sec.SecureConn, error) {
	return t.SecureTransport.SecureOutbound(ctx, meteredConn{conn, t.machine}, p)
}

type meteredConn struct {
	net.Conn
	machine *machine
}

func (c meteredConn) Write(b []byte) (int, error) {
	if c.machine.off.Load() {
		return 0, net.ErrClosed
	}
	n, err := c.Conn.Write(b)
	c.machine.cable.sent.Add(int64(n))
	return n, err
}

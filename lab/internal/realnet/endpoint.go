package realnet

import (
	"fmt"
	"net"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"
)

// endpoint is a node's presence on the network: its identity, its address, and
// the host that it has while it is up. Crashes and partitions happen here.
type endpoint struct {
	key    crypto.PrivKey
	listen multiaddr.Multiaddr
	gater  gater
	host   *crashableHost // nil while down
}

// newEndpoint starts a host on a free port of the address.
func newEndpoint(key crypto.PrivKey, ip net.IP) (*endpoint, error) {
	listen, err := manet.FromNetAddr(&net.TCPAddr{IP: ip})
	if err != nil {
		return nil, fmt.Errorf("listening on %v: %w", ip, err)
	}
	e := &endpoint{key: key, listen: listen}
	if err := e.switchOn(); err != nil {
		return nil, err
	}
	e.listen = e.host.Network().ListenAddresses()[0]
	return e, nil
}

// switchOn starts a host on the port that the node had before, or on any other
// if that is taken.
func (e *endpoint) switchOn() (err error) {
	if e.host, err = newCrashableHost(e.key, e.listen, &e.gater); err != nil {
		e.host, err = newCrashableHost(e.key, e.listen[:1].Encapsulate(multiaddr.StringCast("/tcp/0")), &e.gater)
	}
	return err
}

// switchOff crashes the host, if there is one.
func (e *endpoint) switchOff() {
	if e.host != nil {
		e.host.switchOff()
		e.host = nil
	}
}

// block closes and refuses all connections with the peers that map to true.
func (e *endpoint) block(peers map[peer.ID]bool) {
	e.gater.blocked.Store(&peers)
	if e.host == nil {
		return
	}
	for _, conn := range e.host.Network().Conns() {
		if peers[conn.RemotePeer()] {
			_ = conn.Close() // the other side may have been quicker
		}
	}
}

// heal accepts all peers again.
func (e *endpoint) heal() { e.gater.blocked.Store(nil) }

// silence stops all traffic with the peers, and leaves the connections open.
func (e *endpoint) silence(peers map[peer.ID]bool) {
	if e.gater.blocked.Store(&peers); e.host != nil {
		e.host.off.Store(true)
	}
}

package realnet

import (
	"fmt"
	"net"
	"sync"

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
	uplink *uplink
	host   *crashableHost // nil while down, unless it is frozen
	ending sync.Once
}

// newEndpoint starts a host on a free port of the address.
func newEndpoint(key crypto.PrivKey, ip net.IP, u *uplink) (*endpoint, error) {
	listen, err := manet.FromNetAddr(&net.TCPAddr{IP: ip})
	if err != nil {
		return nil, fmt.Errorf("listening on %v: %w", ip, err)
	}
	e := &endpoint{key: key, listen: listen, uplink: u}
	if err := e.switchOn(); err != nil {
		return nil, err
	}
	e.listen = e.host.Network().ListenAddresses()[0]
	return e, nil
}

// switchOn starts a host on the port that the node had before, or on any other
// if that is taken. The connections of a frozen one are reset only now.
func (e *endpoint) switchOn() (err error) {
	e.switchOff()
	if e.host, err = newCrashableHost(e.key, e.listen, e.uplink); err != nil {
		e.host, err = newCrashableHost(e.key, e.listen[:1].Encapsulate(multiaddr.StringCast("/tcp/0")), e.uplink)
	}
	return err
}

// switchOff closes the host, if there is one.
func (e *endpoint) switchOff() {
	if e.host != nil {
		e.host.switchOff()
		e.host = nil
	}
}

// crash ends the host in the experiment's way.
func (e *endpoint) crash() {
	if e.uplink.silent && e.host != nil {
		e.host.freeze()
	} else {
		e.switchOff()
	}
}

// block cuts the node off from the peers that map to true. Unless faults are
// silent, it closes and refuses all connections with them.
func (e *endpoint) block(peers map[peer.ID]bool) {
	e.uplink.cut.Store(&peers)
	if e.host == nil || e.uplink.silent {
		return
	}
	for _, conn := range e.host.Network().Conns() {
		if peers[conn.RemotePeer()] {
			_ = conn.Close() // the other side may have been quicker
		}
	}
}

// heal accepts all peers again.
func (e *endpoint) heal() { e.uplink.cut.Store(nil) }

// end stops all traffic for good.
func (e *endpoint) end() {
	if e.host != nil {
		e.host.off.Store(true)
	}
	e.ending.Do(func() { close(e.uplink.ended) })
}

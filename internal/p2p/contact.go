package p2p

import (
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/peerstore"
	"github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"

	"github.com/smartpubsub/smartpubsub/internal/wire"
)

const (
	// maxContactAddrs bounds the addresses in one contact; further ones are
	// ignored. maxKnownAddrs bounds those that hearsay can pile up for one peer.
	maxContactAddrs = 16
	maxKnownAddrs   = 64
	maxAddrBytes    = 512
	maxIDBytes      = 128
)

// RTT implements overlay.Network. The DHT's requests, the opening of a stream
// and checks of a connection all record their round trips in the peerstore.
func (e *Env) RTT(p peer.ID) (time.Duration, bool) {
	if p == e.Self() {
		return 0, true
	}
	rtt := e.host.Peerstore().LatencyEWMA(p)
	return rtt, rtt > 0
}

// Protect implements overlay.Network.
func (e *Env) Protect(p peer.ID, on bool) {
	if on {
		e.protected[p] = struct{}{}
		e.host.ConnManager().Protect(p, string(e.protocol))
	} else {
		delete(e.protected, p)
		e.host.ConnManager().Unprotect(p, string(e.protocol))
	}
}

// Contact implements overlay.Network.
func (e *Env) Contact(p peer.ID) *wire.Contact {
	var addrs []multiaddr.Multiaddr
	if p == e.Self() {
		addrs = e.host.Addrs()
	} else {
		addrs = e.host.Peerstore().Addrs(p)
	}
	if len(addrs) > maxContactAddrs {
		addrs = slices.SortedStableFunc(slices.Values(addrs), func(a, b multiaddr.Multiaddr) int {
			return narrowness(a) - narrowness(b)
		})[:maxContactAddrs]
	}
	c := &wire.Contact{Id: []byte(p)}
	for _, a := range addrs {
		if b := a.Bytes(); len(b) <= maxAddrBytes {
			c.Addrs = append(c.Addrs, b)
		}
	}
	return c
}

// narrowness ranks an address by how few can dial it.
func narrowness(a multiaddr.Multiaddr) int {
	switch {
	case manet.IsPublicAddr(a):
		return 0
	case manet.IsIPLoopback(a):
		return 2
	}
	return 1
}

// Learn implements overlay.Network.
func (e *Env) Learn(c *wire.Contact) (peer.ID, bool) {
	p, ok := parseID(c.GetId())
	if !ok {
		return "", false
	}
	addrs := parseAddrs(c.GetAddrs())
	if len(addrs) == 0 && len(c.GetAddrs()) > 0 {
		return "", false
	}
	// What a connected peer says of itself is better than hearsay.
	if !e.connected(p) {
		e.remember(p, addrs)
	}
	return p, true
}

func parseID(b []byte) (peer.ID, bool) {
	if len(b) > maxIDBytes {
		return "", false
	}
	p, err := peer.IDFromBytes(b)
	return p, err == nil
}

// parseAddrs skips what it can't read, which may be a newer peer's transport.
func parseAddrs(raw [][]byte) (addrs []multiaddr.Multiaddr) {
	for _, b := range raw[:min(len(raw), maxContactAddrs)] {
		if len(b) > maxAddrBytes {
			continue
		}
		if a, err := multiaddr.NewMultiaddrBytes(b); err == nil && len(a) > 0 {
			addrs = append(addrs, a)
		}
	}
	return addrs
}

func (e *Env) remember(p peer.ID, addrs []multiaddr.Multiaddr) {
	if p == e.Self() || len(addrs) == 0 {
		return
	}
	book := e.host.Peerstore()
	if len(book.Addrs(p))+len(addrs) > maxKnownAddrs {
		book.UpdateAddrs(p, peerstore.TempAddrTTL, 0) // Forgets earlier hearsay alone.
	}
	book.AddAddrs(p, addrs, peerstore.TempAddrTTL)
}

package p2p

import (
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/peerstore"
	"github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"

	"github.com/smartpubsub/smartpubsub/internal/wire"
)

// addressBook knows where peers are and how far away. Its state is the host's
// peerstore, so it is safe on any goroutine.
type addressBook struct {
	host host.Host
}

// connected counts a relayed connection too.
func (ab *addressBook) connected(p peer.ID) bool {
	state := ab.host.Network().Connectedness(p)
	return state == network.Connected || state == network.Limited
}

// rtt returns the smoothed round trip to a peer. DHT requests, the opening of a
// stream and checks of a connection all record theirs in the peerstore.
func (ab *addressBook) rtt(p peer.ID) (time.Duration, bool) {
	if p == ab.host.ID() {
		return 0, true
	}
	rtt := ab.host.Peerstore().LatencyEWMA(p)
	return rtt, rtt > 0
}

// contact describes a peer. If it has too many addresses, those that the most
// peers can dial are kept.
func (ab *addressBook) contact(p peer.ID) *wire.Contact {
	var addrs []multiaddr.Multiaddr
	if p == ab.host.ID() {
		addrs = ab.host.Addrs()
	} else {
		addrs = ab.host.Peerstore().Addrs(p)
	}
	if len(addrs) > maxContactAddrs {
		addrs = slices.SortedStableFunc(slices.Values(addrs), func(a, b multiaddr.Multiaddr) int {
			return scopeRank(a) - scopeRank(b)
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

// scopeRank orders addresses: public ones, then private ones, then loopback.
func scopeRank(a multiaddr.Multiaddr) int {
	switch {
	case manet.IsPublicAddr(a):
		return 0
	case manet.IsIPLoopback(a):
		return 2
	}
	return 1
}

// learn stores the addresses of a contact, and reports false if it is malformed.
func (ab *addressBook) learn(c *wire.Contact) (peer.ID, bool) {
	p, ok := parseID(c.GetId())
	if !ok {
		return "", false
	}
	addrs := parseAddrs(c.GetAddrs())
	if len(addrs) == 0 && len(c.GetAddrs()) > 0 {
		return "", false
	}
	// A connected peer has given its own addresses, which beat a third party's.
	if !ab.connected(p) {
		ab.remember(p, addrs)
	}
	return p, true
}

// remember stores addresses that a message named, for a short time.
func (ab *addressBook) remember(p peer.ID, addrs []multiaddr.Multiaddr) {
	if p == ab.host.ID() || len(addrs) == 0 {
		return
	}
	book := ab.host.Peerstore()
	if len(book.Addrs(p))+len(addrs) > maxKnownAddrs {
		book.UpdateAddrs(p, peerstore.TempAddrTTL, 0) // This drops only the short-lived ones.
	}
	book.AddAddrs(p, addrs, peerstore.TempAddrTTL)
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

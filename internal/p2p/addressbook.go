package p2p

import (
	"cmp"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/peerstore"
	"github.com/libp2p/go-libp2p/core/protocol"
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

// speaks reports whether the peer is known to have one of the protocols.
func (ab *addressBook) speaks(p peer.ID, protocols ...protocol.ID) bool {
	id, _ := ab.host.Peerstore().FirstSupportedProtocol(p, protocols...)
	return id != ""
}

// contact describes a peer, or this node.
func (ab *addressBook) contact(p peer.ID) *wire.Contact {
	if p != ab.host.ID() {
		return contactOf(p, PeerAddrs(ab.host, p, maxContactAddrs))
	}
	addrs := ab.host.Addrs()
	if len(addrs) <= maxContactAddrs {
		return contactOf(p, addrs)
	}
	return ab.ownContact(ab.host.Network().Conns())
}

// ownContact describes this node, by preference as it is reached on these connections.
func (ab *addressBook) ownContact(conns []network.Conn) *wire.Contact {
	return contactOf(ab.host.ID(), bestAddrs(ab.host.Addrs(), maxContactAddrs, ipsOf(conns, network.Conn.LocalMultiaddr)))
}

// PeerAddrs returns up to n of a peer's addresses: those most likely to work.
func PeerAddrs(h host.Host, p peer.ID, n int) []multiaddr.Multiaddr {
	return bestAddrs(h.Peerstore().Addrs(p), n, ipsOf(h.Network().ConnsToPeer(p), network.Conn.RemoteMultiaddr))
}

func contactOf(p peer.ID, addrs []multiaddr.Multiaddr) *wire.Contact {
	c := &wire.Contact{Id: []byte(p)}
	for _, a := range addrs {
		if b := a.Bytes(); len(b) <= maxAddrBytes {
			c.Addrs = append(c.Addrs, b)
		}
	}
	return c
}

// ipsOf returns the IP addresses at one end of the connections.
func ipsOf(conns []network.Conn, end func(network.Conn) multiaddr.Multiaddr) map[string]bool {
	ips := map[string]bool{}
	for _, conn := range conns {
		if a := end(conn); len(a) > 0 {
			ips[a[0].Value()] = true
		}
	}
	return ips
}

// bestAddrs keeps n addresses. A host with several bridges and transports has
// dozens, and may be reached on one interface alone. So the IP addresses that are
// in use come first, and then the others take turns, each with its TCP port first.
func bestAddrs(addrs []multiaddr.Multiaddr, n int, inUse map[string]bool) []multiaddr.Multiaddr {
	if len(addrs) <= n {
		return addrs
	}
	type ranked struct {
		addr multiaddr.Multiaddr
		turn int
	}
	all, taken := make([]ranked, len(addrs)), map[string]int{}
	for i, a := range slices.SortedFunc(slices.Values(addrs), func(a, b multiaddr.Multiaddr) int {
		return cmp.Or(len(a)-len(b), a.Compare(b)) // Each layer over TCP or UDP makes an address longer.
	}) {
		ip := a[0].Value()
		if all[i] = (ranked{a, taken[ip]}); inUse[ip] {
			all[i].turn -= 2 // These are TCP and QUIC.
		}
		taken[ip]++
	}
	slices.SortStableFunc(all, func(a, b ranked) int { return cmp.Or(a.turn-b.turn, scopeRank(a.addr)-scopeRank(b.addr)) })
	best := make([]multiaddr.Multiaddr, n)
	for i := range best {
		best[i] = all[i].addr
	}
	return best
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

// learnServer is learn for a peer that may stay in the routing table without ever
// being dialled. The DHT's library renews its addresses for as long as it does.
func (ab *addressBook) learnServer(c *wire.Contact) (peer.ID, bool) {
	p, ok := ab.learn(c)
	if !ok || p == ab.host.ID() || len(c.Addrs) == 0 {
		return "", false
	}
	ab.host.Peerstore().UpdateAddrs(p, peerstore.TempAddrTTL, peerstore.RecentlyConnectedAddrTTL)
	return p, true
}

// forgetDeparted frees what is left of the peers whose addresses have all expired.
// libp2p's peerstore never collects an address at which a peer was once connected.
func (ab *addressBook) forgetDeparted() {
	known := ab.host.Peerstore()
	for _, p := range known.PeersWithAddrs() {
		if p != ab.host.ID() && !ab.connected(p) && len(known.Addrs(p)) == 0 {
			known.ClearAddrs(p)
		}
	}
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
	for _, b := range raw[:min(len(raw), maxListedAddrs)] {
		if len(b) > maxAddrBytes {
			continue
		}
		if a, err := multiaddr.NewMultiaddrBytes(b); err == nil && len(a) > 0 {
			addrs = append(addrs, a)
		}
	}
	return bestAddrs(addrs, 2*maxContactAddrs, nil)
}

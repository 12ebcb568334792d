package p2p

import (
	"context"
	"io"
	"slices"
	"sync"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/transport"
	"github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"
	"google.golang.org/protobuf/proto"

	"github.com/smartpubsub/smartpubsub/internal/wire"
)

// dialResult is the first byte of the answer to a request for a dial. The address
// that the request came from follows.
type dialResult byte

const (
	reached dialResult = iota + 1
	notReached
	// noAddress says that the peer listed no address at the IP address that its
	// request came from.
	noAddress
	// busy says to ask again.
	busy
	// cannotDial is the answer of a host without transports, such as a mock.
	cannotDial
)

// dialBackServer dials the peers that ask whether they can be reached.
type dialBackServer struct {
	host     host.Host
	ctx      context.Context
	timeouts *timeouts
	counters *counters

	mu sync.Mutex
	// peers lists those being dialled: each once, and at most maxDialBacks.
	peers []peer.ID
}

// serve answers one request to dial back.
func (d *dialBackServer) serve(s network.Stream) {
	ctx, cancel := context.WithTimeout(d.ctx, d.timeouts.dialBackRequestTimeout())
	defer cancel()
	defer resetWhenDone(ctx, s)()
	s = countedStream{s, d.counters}
	var asker wire.Contact
	request, err := io.ReadAll(io.LimitReader(s, maxContactBytes))
	if err != nil || proto.Unmarshal(request, &asker) != nil {
		_ = s.Reset()
		return
	}
	seen := s.Conn().RemoteMultiaddr()
	v := d.tryAddrs(ctx, s.Conn().RemotePeer(), parseAddrs(asker.Addrs), seen)
	_, _ = s.Write(append([]byte{byte(v)}, seen.Bytes()...)) // If this fails, it asks again.
	_ = s.Close()
}

// ownAddrs keeps the addresses at the IP address that a peer is seen at, so that
// it can't have anyone else dialled. A name is not resolved, but taken to mean
// that IP address. An IPv6 host often dials from another address of its subnet than
// it listens on, so those count too, after the one that was seen.
func ownAddrs(addrs []multiaddr.Multiaddr, seen multiaddr.Multiaddr) (own []multiaddr.Multiaddr) {
	if len(seen) == 0 || relayed(seen) || !manet.IsThinWaist(seen) {
		return nil
	}
	var nearby []multiaddr.Multiaddr
	for _, a := range addrs {
		switch a[0].Code() {
		case multiaddr.P_DNS, multiaddr.P_DNS4, multiaddr.P_DNS6:
			a = slices.Concat(seen[:1], a[1:])
		}
		switch subnet := addressOf(a); {
		case relayed(a):
		// Loopback addresses are all one machine, which chooses the source itself.
		case a[0].Equal(&seen[0]) || manet.IsIPLoopback(a) && manet.IsIPLoopback(seen):
			own = append(own, a)
		case subnet.Addr().Is6() && subnet == addressOf(seen):
			nearby = append(nearby, a)
		}
	}
	return append(own, nearby...)
}

// preferTCP chooses the addresses to dial. Where there is TCP, it alone counts:
// UDP leaves by the socket that the request may have come to, and a firewall
// lets that in as a reply.
func preferTCP(addrs []multiaddr.Multiaddr) []multiaddr.Multiaddr {
	udp := func(a multiaddr.Multiaddr) bool { return hasProtocol(a, multiaddr.P_UDP) }
	if tcp := slices.DeleteFunc(slices.Clone(addrs), udp); len(tcp) > 0 {
		addrs = tcp
	}
	return addrs[:min(len(addrs), maxDialBackAddrs)]
}

func hasProtocol(a multiaddr.Multiaddr, code int) bool {
	return slices.ContainsFunc(a, func(c multiaddr.Component) bool { return c.Code() == code })
}

func relayed(a multiaddr.Multiaddr) bool { return hasProtocol(a, multiaddr.P_CIRCUIT) }

// transports is the part of a swarm that can make a second connection to a peer.
type transports interface {
	TransportForDialing(multiaddr.Multiaddr) transport.Transport
}

func (d *dialBackServer) tryAddrs(ctx context.Context, p peer.ID, addrs []multiaddr.Multiaddr, seen multiaddr.Multiaddr) dialResult {
	swarm, ok := d.host.Network().(transports)
	if !ok {
		return cannotDial
	}
	addrs = preferTCP(slices.DeleteFunc(ownAddrs(addrs, seen), func(a multiaddr.Multiaddr) bool { return !d.mayDial(p, a) }))
	if len(addrs) == 0 {
		return noAddress
	}
	if !d.enter(p) {
		return busy
	}
	defer d.exit(p)
	var dials sync.WaitGroup
	defer dials.Wait()
	ctx, cancel := context.WithTimeout(ctx, d.timeouts.underLoad(d.timeouts.dialBack))
	defer cancel()
	results := make(chan dialResult, len(addrs))
	for _, a := range addrs {
		dials.Go(func() { results <- tryAddr(ctx, swarm.TransportForDialing(a), p, a) })
	}
	result := notReached
	for range addrs {
		if v := <-results; v == reached {
			return reached
		} else if v == busy {
			result = busy
		}
	}
	return result
}

// mayDial applies the host's connection gater, which a transport does not. It asks
// often enough to get past a black-hole detector.
func (d *dialBackServer) mayDial(p peer.ID, a multiaddr.Multiaddr) bool {
	for range 2 * blackHoleProbe {
		if d.host.Network().CanDial(p, a) {
			return true
		}
	}
	return false
}

// tryAddr makes a whole handshake, which shows that it is the peer that listens.
func tryAddr(ctx context.Context, t transport.Transport, p peer.ID, a multiaddr.Multiaddr) dialResult {
	if t == nil {
		return busy // The host is closing.
	}
	conn, err := t.Dial(ctx, a, p)
	if err != nil && atOwnLimit(err) {
		return busy
	} else if err != nil {
		return notReached
	}
	_ = conn.Close()
	return reached
}

// enter reports whether the peer may be dialled now. If so, exit must follow.
func (d *dialBackServer) enter(p peer.ID) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	if len(d.peers) >= maxDialBacks || slices.Contains(d.peers, p) {
		return false
	}
	d.peers = append(d.peers, p)
	return true
}

func (d *dialBackServer) exit(p peer.ID) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.peers = slices.DeleteFunc(d.peers, func(q peer.ID) bool { return q == p })
}

package p2p

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/transport"
	"github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"
	"google.golang.org/protobuf/proto"

	"github.com/smartpubsub/smartpubsub/internal/wire"

	"github.com/smartpubsub/smartpubsub/overlay"
)

const (
	// maxDialBacks bounds the peers that are being dialled back at once, and
	// maxDialBackAddrs the dials for each.
	maxDialBacks     = 32
	maxDialBackAddrs = 4
	maxContactBytes  = 2 * maxContactAddrs * maxAddrBytes
	// dialBackTries failures in a row make a client. One may be a lost packet or
	// a pause, and the verdict is for good.
	dialBackTries = 2
)

// verdict is the first byte of the answer to a request for a dial. The address
// that the request came from follows.
type verdict byte

const (
	reached verdict = iota + 1
	notReached
	// noAddress says that none is at the IP address that the request came from.
	noAddress
	// busy says to ask again.
	busy
	// cannotDial is the answer of a host without transports, such as a mock.
	cannotDial
)

var errNoDialBack = errors.New("it is too busy to dial back")

// askDialBack settles the node's role by having the peer dial it.
func (e *Env) askDialBack(p peer.ID) error {
	for try := 1; !isClosed(e.role.settled); try++ {
		v, seen, err := e.requestDial(p)
		switch {
		case err != nil:
			return err
		case v == reached || v == cannotDial:
			e.settle(false)
		case v == noAddress:
			e.demote(p, seen, "none of its addresses is where the peer sees it, as behind NAT or a relay")
		case v != notReached:
			return errNoDialBack
		case try >= dialBackTries:
			e.demote(p, seen, "the peer's dials failed, as behind a firewall")
		}
		if err := e.ctx.Err(); err != nil {
			return err
		}
	}
	return nil
}

func (e *Env) demote(by peer.ID, seen multiaddr.Multiaddr, cause string) {
	if e.settle(true) {
		e.log.Warn("this node can't be dialled, so it runs as a client; to make it a server, open its port and announce its outside address",
			"cause", cause, "peer", by, "seen_at", seen, "addresses", e.host.Addrs())
	}
}

func (e *Env) requestDial(p peer.ID) (verdict, multiaddr.Multiaddr, error) {
	if err := e.dial(e.ctx, p); err != nil {
		return 0, nil, err
	}
	ctx, cancel := context.WithTimeout(e.ctx, e.answerTime()+e.timeouts.dialBack)
	defer cancel()
	answer, err := e.exchange(ctx, p, e.Contact(e.Self()))
	if errors.Is(ctx.Err(), context.DeadlineExceeded) {
		e.checkConnections(p)
		return 0, nil, ctx.Err()
	}
	if err == nil && len(answer) == 0 {
		err = io.ErrUnexpectedEOF
	}
	if err != nil {
		return 0, nil, fmt.Errorf("asking to be dialled: %w", err)
	}
	seen, _ := multiaddr.NewMultiaddrBytes(answer[1:]) // It is only for the log.
	return verdict(answer[0]), seen, nil
}

func (e *Env) exchange(ctx context.Context, p peer.ID, self *wire.Contact) ([]byte, error) {
	request, err := proto.Marshal(self)
	if err != nil {
		return nil, err
	}
	s, err := dhtHost{e.host, e}.NewStream(ctx, p, dialBackProtocol(e.config.Network))
	if err != nil {
		return nil, err
	}
	defer func() { _ = s.Close() }()
	defer resetWhenDone(ctx, s)()
	if _, err := s.Write(request); err != nil {
		return nil, err
	}
	if err := s.CloseWrite(); err != nil {
		return nil, err
	}
	return io.ReadAll(io.LimitReader(s, 1+maxAddrBytes))
}

// dialBack serves a request for a dial.
func (e *Env) dialBack(s network.Stream) {
	ctx, cancel := context.WithTimeout(e.ctx, e.answerTime()+e.timeouts.dialBack)
	defer cancel()
	defer resetWhenDone(ctx, s)()
	s = countedStream{s, &e.counters}
	var asker wire.Contact
	request, err := io.ReadAll(io.LimitReader(s, maxContactBytes))
	if err != nil || proto.Unmarshal(request, &asker) != nil {
		_ = s.Reset()
		return
	}
	seen := s.Conn().RemoteMultiaddr()
	v := e.tryAddrs(ctx, s.Conn().RemotePeer(), parseAddrs(asker.Addrs), seen)
	_, _ = s.Write(append([]byte{byte(v)}, seen.Bytes()...)) // If this fails, it asks again.
	_ = s.Close()
}

// ownAddrs keeps the addresses at the IP address that a peer is seen at, so that
// it can't have anyone else dialled. A name is not resolved, but taken to mean
// that IP address.
func ownAddrs(addrs []multiaddr.Multiaddr, seen multiaddr.Multiaddr) (own []multiaddr.Multiaddr) {
	if len(seen) == 0 || relayed(seen) || !manet.IsThinWaist(seen) {
		return nil
	}
	for _, a := range addrs {
		switch a[0].Code() {
		case multiaddr.P_DNS, multiaddr.P_DNS4, multiaddr.P_DNS6:
			a = slices.Concat(seen[:1], a[1:])
		}
		// Loopback addresses are all one machine, which chooses the source itself.
		if !relayed(a) && (a[0].Equal(&seen[0]) || manet.IsIPLoopback(a) && manet.IsIPLoopback(seen)) {
			own = append(own, a)
		}
	}
	return own
}

// telling chooses the addresses to dial. Where there is TCP, it alone counts:
// UDP leaves by the socket that the request may have come to, and a firewall
// lets that in as a reply.
func telling(addrs []multiaddr.Multiaddr) []multiaddr.Multiaddr {
	udp := func(a multiaddr.Multiaddr) bool { return has(a, multiaddr.P_UDP) }
	if tcp := slices.DeleteFunc(slices.Clone(addrs), udp); len(tcp) > 0 {
		addrs = tcp
	}
	return addrs[:min(len(addrs), maxDialBackAddrs)]
}

func has(a multiaddr.Multiaddr, code int) bool {
	return slices.ContainsFunc(a, func(c multiaddr.Component) bool { return c.Code() == code })
}

func relayed(a multiaddr.Multiaddr) bool { return has(a, multiaddr.P_CIRCUIT) }

// transports is the part of a swarm that can make a second connection to a peer.
type transports interface {
	TransportForDialing(multiaddr.Multiaddr) transport.Transport
}

func (e *Env) tryAddrs(ctx context.Context, p peer.ID, addrs []multiaddr.Multiaddr, seen multiaddr.Multiaddr) verdict {
	swarm, ok := e.host.Network().(transports)
	if !ok {
		return cannotDial
	}
	// CanDial applies the host's connection gater, which a transport does not.
	addrs = telling(slices.DeleteFunc(ownAddrs(addrs, seen), func(a multiaddr.Multiaddr) bool { return !e.host.Network().CanDial(p, a) }))
	if len(addrs) == 0 {
		return noAddress
	}
	if !e.dialBacks.enter(p) {
		return busy
	}
	defer e.dialBacks.exit(p)
	var dials sync.WaitGroup
	defer dials.Wait()
	ctx, cancel := context.WithTimeout(ctx, overlay.Patience(e, e.timeouts.dialBack))
	defer cancel()
	verdicts := make(chan verdict, len(addrs))
	for _, a := range addrs {
		dials.Go(func() { verdicts <- tryAddr(ctx, swarm.TransportForDialing(a), p, a) })
	}
	result := notReached
	for range addrs {
		if v := <-verdicts; v == reached {
			return reached
		} else if v == busy {
			result = busy
		}
	}
	return result
}

// tryAddr makes a whole handshake, which shows that it is the peer that listens.
func tryAddr(ctx context.Context, t transport.Transport, p peer.ID, a multiaddr.Multiaddr) verdict {
	if t == nil {
		return busy // The host is closing.
	}
	conn, err := t.Dial(ctx, a, p)
	if errors.Is(err, network.ErrResourceLimitExceeded) {
		return busy
	} else if err != nil {
		return notReached
	}
	_ = conn.Close()
	return reached
}

// dialBacks is the peers that are being dialled back.
type dialBacks struct {
	mu    sync.Mutex
	peers []peer.ID
}

func (d *dialBacks) enter(p peer.ID) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	if len(d.peers) >= maxDialBacks || slices.Contains(d.peers, p) {
		return false
	}
	d.peers = append(d.peers, p)
	return true
}

func (d *dialBacks) exit(p peer.ID) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.peers = slices.DeleteFunc(d.peers, func(q peer.ID) bool { return q == p })
}

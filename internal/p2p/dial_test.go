package p2p

import (
	"context"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/routing"
	routedhost "github.com/libp2p/go-libp2p/p2p/host/routed"
	"github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/client"
	"github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/relay"
	"github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"

	"github.com/smartpubsub/smartpubsub/internal/wire"
)

// faultyProxy is a TCP proxy in front of a host. Once cut it swallows all bytes, and
// the connections of that time stay dead after it is mended.
type faultyProxy struct {
	epoch atomic.Int32 // counts cuts and repairs, so it is odd while the proxy is cut
}

func (c *faultyProxy) cut()  { c.epoch.Add(1) }
func (c *faultyProxy) mend() { c.epoch.Add(1) }

func (c *faultyProxy) carry(to, from net.Conn, epoch int32) {
	buf := make([]byte, 32<<10)
	for {
		n, err := from.Read(buf)
		if live := epoch%2 == 0 && c.epoch.Load() == epoch; live && err != nil {
			_ = to.Close()
		} else if live {
			_, _ = to.Write(buf[:n])
		}
		if err != nil {
			return
		}
	}
}

// newHost returns a host that others reach only through the faultyProxy.
func (c *faultyProxy) newHost(t *testing.T, options ...libp2p.Option) host.Host {
	front := must(net.Listen("tcp", "127.0.0.1:0"))
	public := []multiaddr.Multiaddr{must(manet.FromNetAddr(front.Addr()))}
	h := newHost(t, append(options, libp2p.DisableRelay(), libp2p.AddrsFactory(func([]multiaddr.Multiaddr) []multiaddr.Multiaddr { return public }))...)
	back := h.Network().ListenAddresses()[0]
	var conns []net.Conn
	var accepting sync.WaitGroup
	accepting.Go(func() {
		for in, err := front.Accept(); err == nil; in, err = front.Accept() {
			out, epoch := must(manet.Dial(back)), c.epoch.Load()
			conns = append(conns, in, out)
			go c.carry(in, out, epoch)
			go c.carry(out, in, epoch)
		}
	})
	t.Cleanup(func() {
		_ = front.Close()
		accepting.Wait()
		for _, conn := range conns {
			_ = conn.Close()
		}
	})
	return h
}

func TestASilentPartitionHeals(t *testing.T) {
	var c faultyProxy
	quick := func(n *node) { fastSweeps(never, 2, never)(n); n.timeouts.roundTrip = 500 * time.Millisecond }
	a := start(t, c.newHost(t), Config{}, quick)
	b := start(t, c.newHost(t), via(a.host), quick).joined()
	a.deliver(b, 1)
	b.deliver(a, 1)
	ping := func(from, to *node, i uint32) {
		from.on(func() {
			from.Send(to.Self(), &wire.Message{Hops: []uint32{i}, Body: &wire.Message_Link{Link: &wire.Link{Ping: true}}})
		})
	}
	c.cut()
	eventually(t, "each has given the other up", func() bool {
		ping(a, b, 2)
		ping(b, a, 2)
		return !a.knows(b.Self()) && !b.knows(a.Self())
	})
	c.mend()
	eventually(t, "they are in touch again", func() bool {
		ping(a, b, 3)
		return slices.Contains(b.from(a.Self()), 3) && a.knows(b.Self()) && b.knows(a.Self())
	})
}

func TestAPeerWithANewAddressIsFoundInTheDHT(t *testing.T) {
	nodes := cluster(t, 2, Config{})
	hub, mover := nodes[0], nodes[1]
	// Nobody dials a client, so it has to find the new address itself.
	config := via(hub.host)
	config.Client = true
	sender := start(t, newHost(t), config).joined()
	sender.deliver(mover, 1)
	key := mover.host.Peerstore().PrivKey(mover.Self())
	_ = mover.host.Close()
	sender.awaitBreaks(mover.Self(), 1)
	eventually(t, "the hub notices", func() bool { return !hub.book.connected(mover.Self()) })

	moved := start(t, newHost(t, libp2p.Identity(key)), via(hub.host)).joined()
	sender.deliver(moved, 2)
	sender.wantBreaks(moved.Self(), 1)
}

func TestDialsIgnoreBackoff(t *testing.T) {
	a, b := pair(t)
	key, addr := b.host.Peerstore().PrivKey(b.Self()), b.host.Addrs()[0]
	a.deliver(b, 1)
	_ = b.host.Close()
	a.awaitBreaks(b.Self(), 1)
	a.send(b, 2)
	a.awaitBreaks(b.Self(), 2)
	again := start(t, hostAt(t, addr.String(), libp2p.Identity(key)), Config{})
	a.deliver(again, 3)
	eventually(t, "both tables are mended", func() bool { return a.knows(b.Self()) && again.knows(a.Self()) })
}

func TestARelayedConnectionCarriesMessagesAndTheDHT(t *testing.T) {
	middle, hidden := newHost(t), announcing(t)
	service := must(relay.New(middle))
	t.Cleanup(func() { _ = service.Close() })
	must(client.Reserve(t.Context(), hidden, *host.InfoFromHost(middle)))
	circuit := middle.Addrs()[0].Encapsulate(multiaddr.StringCast("/p2p/" + middle.ID().String() + "/p2p-circuit"))

	a := start(t, hidden, Config{})
	// Neither has a direct address for the other.
	b := start(t, announcing(t), Config{Bootstrap: []peer.AddrInfo{{ID: a.Self(), Addrs: []multiaddr.Multiaddr{circuit}}}}).joined()
	a.deliver(b, 1)
	b.deliver(a, 1)
	if got := b.host.Network().Connectedness(a.Self()); got != network.Limited {
		t.Errorf("the connection is %v", got)
	}
}

// countingRouter is the DHT of a routed host. It finds nobody.
type countingRouter struct{ searches atomic.Int32 }

func (r *countingRouter) FindPeer(context.Context, peer.ID) (peer.AddrInfo, error) {
	r.searches.Add(1)
	return peer.AddrInfo{}, routing.ErrNotFound
}

func TestAFailedDialDoesNotWaitForARoutedHostsSearch(t *testing.T) {
	var router countingRouter
	dead := start(t, newHost(t), Config{})
	n := start(t, routedhost.Wrap(newHost(t), &router), via(dead.host)).joined()
	n.deliver(dead, 1)
	_ = dead.host.Close()
	n.awaitBreaks(dead.Self(), 1)
	n.send(dead, 2)
	if n.awaitBreaks(dead.Self(), 2); router.searches.Load() > 0 {
		t.Errorf("the host searched %d times", router.searches.Load())
	}
}

func TestProtectionsAreCounted(t *testing.T) {
	n, p := start(t, newHost(t), Config{}), newHost(t).ID()
	for i, step := range []struct{ on, protected bool }{{true, true}, {true, true}, {false, true}, {false, false}, {false, false}, {true, true}} {
		if n.on(func() { n.Protect(p, step.on) }); n.host.ConnManager().IsProtected(p, "") != step.protected {
			t.Fatalf("after step %d, want %+v", i, step)
		}
	}
}

package p2p

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/p2p/net/swarm"
	"github.com/multiformats/go-multiaddr"
	madns "github.com/multiformats/go-multiaddr-dns"
)

func clientVia(hosts ...host.Host) Config {
	config := via(hosts...)
	config.Client = true
	return config
}

func limitedHost(t *testing.T, limits HostLimits) host.Host {
	h := must(NewHost(limits, libp2p.ListenAddrStrings(loopback)))
	t.Cleanup(func() { _ = h.Close() })
	return h
}

func TestHostLimitsFollowFromMemoryAndAreChecked(t *testing.T) {
	if got := must(HostLimits{Memory: 128 << 20}.Complete()); got != (HostLimits{128 << 20, 256, 128, 512}) {
		t.Errorf("got %+v", got)
	}
	for _, bad := range []HostLimits{{Memory: 1}, {Memory: -1}, {Clients: -1}, {ClientsPerAddress: -1}, {Servers: MaxHostLimit + 1}} {
		if h, err := NewHost(bad); err == nil {
			_ = h.Close()
			t.Errorf("accepted %+v", bad)
		}
	}
}

func TestAFullNodeRefusesAClientUntilAnotherLeavesButTakesAServer(t *testing.T) {
	full := start(t, limitedHost(t, HostLimits{Clients: 1}), Config{})
	first := start(t, newHost(t), clientVia(full.host)).joined()
	second := start(t, newHost(t), clientVia(full.host))
	eventually(t, "joining fails", func() bool { return second.JoinError() != nil })
	if err := second.JoinError(); !strings.Contains(err.Error(), "limit of 1 clients") || full.Stats().RefusedClients == 0 {
		t.Fatalf("got %v, and %+v", err, full.Stats())
	}
	_ = first.host.Close()
	second.joined().deliver(full, 1)

	server := start(t, newHost(t), via(full.host)).joined()
	server.deliver(full, 1)
	if third := start(t, newHost(t), clientVia(full.host)).joined(); server.Client() || !third.knows(server.Self()) {
		t.Error("a client that was turned away has not joined through the other server")
	}
}

func TestTheOuterLimitOnConnectionsIsNamedAndLeavesRoomToDial(t *testing.T) {
	manager := managerOf(limitedHost(t, HostLimits{Clients: 1, Servers: 1}))
	remote := newHost(t).Addrs()[0]
	for _, c := range []struct {
		direction network.Direction
		room      int
		named     string
	}{{network.DirInbound, 2, "within 2 connections"}, {network.DirOutbound, reservedDials, "within 66 connections"}} {
		for i := range c.room {
			scope, err := manager.OpenConnection(c.direction, true, remote)
			if err != nil {
				t.Fatalf("%s connection %d: %v", c.direction, i+1, err)
			}
			t.Cleanup(scope.Done)
		}
		if _, err := manager.OpenConnection(c.direction, true, remote); err == nil || !atOwnLimit(err) || !strings.Contains(err.Error(), c.named) {
			t.Errorf("%s: got %v", c.direction, err)
		}
	}
}

// idleConn is as much of a connection as a connection manager uses.
type idleConn struct {
	network.Conn
	remote peer.ID
	closed atomic.Bool
}

func (c *idleConn) RemotePeer() peer.ID     { return c.remote }
func (c *idleConn) Stat() network.ConnStats { return network.ConnStats{} }

func (c *idleConn) CloseWithError(network.ConnErrorCode) error {
	c.closed.Store(true)
	return nil
}

func TestANodeThatSubscribersHaveFilledTrimsItsIdleConnections(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		limits := HostLimits{Clients: 4096}
		manager := must(newConnManager(limits))
		defer func() { _ = manager.Close() }()
		conns := make([]idleConn, limits.Clients)
		for i := range conns {
			conns[i].remote = peer.ID(fmt.Sprint(i))
			if manager.Notifee().Connected(nil, &conns[i]); i < limits.subscribers() {
				manager.Protect(conns[i].remote, "subscriber")
			}
		}
		time.Sleep(2 * time.Minute) // This clock is virtual.
		closed := 0
		for i := range conns {
			if conns[i].closed.Load() {
				closed++
			}
		}
		if idle := limits.Clients - limits.subscribers(); closed < idle/2 {
			t.Errorf("%d of %d idle connections are closed", closed, idle)
		}
	})
}

func TestACrowdAtTheDoorDoesNotHaveAllClientsCountedEachTime(t *testing.T) {
	e := must(New(newHost(t), Config{}))
	t.Cleanup(func() { _ = e.Close() })
	synctest.Test(t, func(t *testing.T) {
		const crowd = 1000
		// left fills the node with clients that are gone, and tells how many a prune leaves.
		left := func() int {
			for i := range crowd {
				e.admission.clients[peer.ID(fmt.Sprint(i))] = netip.Prefix{}
			}
			e.admission.prune()
			return e.admission.count()
		}
		first, atOnce := left(), left()
		time.Sleep(maintainEvery) // This clock is virtual.
		if later := left(); first != 0 || atOnce != crowd || later != 0 {
			t.Errorf("a prune left %d, the next %d, and a later one %d", first, atOnce, later)
		}
	})
}

func TestANoticeThatFailsIsSentAgain(t *testing.T) {
	server := start(t, newHost(t), Config{})
	client := start(t, newHost(t), clientVia(server.host)).joined()
	var notices atomic.Int32
	client.host.SetStreamHandler(client.protocols.notice, func(s network.Stream) {
		if s.Conn().RemotePeer() == server.Self() && notices.Add(1) == 1 {
			_ = s.Reset()
		} else {
			client.notices.serve(s)
		}
	})
	start(t, newHost(t), via(server.host)).joined()
	eventually(t, "the notice of the new server comes again", func() bool { return notices.Load() > 1 })
}

func TestAClientHearsOfNewServersAndKeepsOnlyTheConnectionsThatItNeeds(t *testing.T) {
	quick := func(n *node) {
		fastSweeps(never, never, never)(n)
		n.timeouts.clientIdleSweeps, n.timeouts.hangUpAfter = 2, 20*time.Millisecond
	}
	servers := cluster(t, 1, Config{}, quick)
	client := start(t, newHost(t), clientVia(servers[0].host), quick).joined()
	for range 3 {
		servers = append(servers, start(t, newHost(t), via(servers[0].host), quick).joined())
	}
	needed := servers[2].Self()
	client.on(func() { client.Protect(needed, true) })
	for _, s := range servers {
		eventually(t, "it knows the server", func() bool { return client.knows(s.Self()) })
		client.deliver(s, 1)
	}
	eventually(t, "one connection is left", func() bool {
		peers := client.host.Network().Peers()
		return len(peers) == 1 && peers[0] == needed
	})
	for _, s := range servers {
		s.wantBreaks(client.Self(), 0)
		client.wantBreaks(s.Self(), 0)
		client.deliver(s, 2)
	}
}

// movingName resolves every name to one address, which a test changes.
type movingName struct{ ip atomic.Pointer[net.IP] }

func (m *movingName) LookupIPAddr(context.Context, string) ([]net.IPAddr, error) {
	return []net.IPAddr{{IP: *m.ip.Load()}}, nil
}

func (m *movingName) LookupTXT(context.Context, string) ([]string, error) {
	return nil, errors.ErrUnsupported
}

func TestABootstrapPeersNameIsLookedUpAgain(t *testing.T) {
	if l, err := net.Listen("tcp", "127.0.0.2:0"); err != nil {
		t.Skip("this system has one loopback address")
	} else {
		_ = l.Close()
	}
	var name movingName
	name.ip.Store(new(net.ParseIP("127.0.0.1")))
	resolver := swarm.ResolverFromMaDNS{Resolver: must(madns.NewResolver(madns.WithDefaultResolver(&name)))}
	servers := cluster(t, 2, Config{})
	old, port := servers[0], servers[0].host.Addrs()[0][1].Value()
	config := Config{Client: true, Bootstrap: []peer.AddrInfo{{ID: old.Self(), Addrs: []multiaddr.Multiaddr{multiaddr.StringCast("/dns4/node.test/tcp/" + port)}}}}
	client := start(t, newHost(t, libp2p.MultiaddrResolver(resolver)), config).joined()
	client.deliver(old, 1)
	key := old.host.Peerstore().PrivKey(old.Self())
	_ = old.host.Close()
	client.awaitBreaks(old.Self(), 1)

	// It tells nobody where it is now, so only the name leads there.
	moved := start(t, hostAt(t, "/ip4/127.0.0.2/tcp/"+port, libp2p.Identity(key)), Config{})
	name.ip.Store(new(net.ParseIP("127.0.0.2")))
	client.deliver(moved, 2)
}

package p2p

import (
	"fmt"
	"io"
	"sync/atomic"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	mocknet "github.com/libp2p/go-libp2p/p2p/net/mock"
	"github.com/multiformats/go-multiaddr"
)

// announcing returns a host that listens, but tells others of these addresses.
func announcing(t *testing.T, addrs ...multiaddr.Multiaddr) host.Host {
	return newHost(t, libp2p.AddrsFactory(func([]multiaddr.Multiaddr) []multiaddr.Multiaddr { return addrs }))
}

func TestANodeThatCannotBeDialledBecomesAClient(t *testing.T) {
	nodes := cluster(t, 2, Config{})
	if nodes[1].Client() {
		t.Error("a node that listens is a client")
	}
	for name, h := range map[string]host.Host{
		"no address":             announcing(t),
		"another peer's address": announcing(t, nodes[1].host.Addrs()...),
	} {
		n := start(t, h, via(nodes[0].host)).joined()
		for _, server := range nodes {
			n.deliver(server, 1)
			server.deliver(n, 1)
			if !n.Client() || server.knows(n.Self()) {
				t.Errorf("%s: client %v, in a table %v", name, n.Client(), server.knows(n.Self()))
			}
		}
	}
}

func TestANodeDeclaredDialableIsNotTested(t *testing.T) {
	first := start(t, newHost(t), Config{})
	config := via(first.host)
	config.Dialable = true
	if n := start(t, announcing(t), config).joined(); n.Client() || !first.knows(n.Self()) {
		t.Error("it is no server")
	}
}

// This only filters: none of the addresses is dialled.
func TestOnlyTheAskersOwnAddressesAreDialled(t *testing.T) {
	const (
		direct  = "/ip4/192.0.2.1/tcp/999"
		circuit = "/ip4/192.0.2.1/tcp/1/p2p/12D3KooWDpJ7As7BWAwRMfu1VU2WCqNjvq387JEYKDBj4kx6nXTN/p2p-circuit"
	)
	for _, c := range []struct {
		seen   string
		claims []string
		want   string
	}{
		{direct, []string{"/ip4/192.0.2.2/tcp/1", "/ip4/127.0.0.1/tcp/1", "/ip6/::1/tcp/1", "/unix/a", "/dnsaddr/a.example", circuit}, "[]"},
		{direct, []string{"/dns4/a.example/tcp/1"}, "[/ip4/192.0.2.1/tcp/1]"},
		{direct, []string{"/ip4/192.0.2.1/udp/1/quic-v1", "/ip4/192.0.2.1/tcp/1"}, "[/ip4/192.0.2.1/tcp/1]"},
		{direct, []string{"/ip4/192.0.2.1/udp/1/quic-v1"}, "[/ip4/192.0.2.1/udp/1/quic-v1]"},
		{circuit, []string{"/ip4/192.0.2.1/tcp/1"}, "[]"},
		{"/ip6/2001:db8::1/tcp/999", []string{"/ip6/2001:db8:0:1::1/tcp/1", "/ip6/2001:db8::2/tcp/1"}, "[/ip6/2001:db8::2/tcp/1]"},
		{"/ip4/127.0.0.1/tcp/999", []string{"/ip4/127.0.0.2/tcp/1", "/ip4/192.0.2.1/tcp/1"}, "[/ip4/127.0.0.2/tcp/1]"},
	} {
		var claims []multiaddr.Multiaddr
		for _, a := range c.claims {
			claims = append(claims, multiaddr.StringCast(a))
		}
		if got := fmt.Sprint(preferTCP(ownAddrs(claims, multiaddr.StringCast(c.seen)))); got != c.want {
			t.Errorf("seen at %s, claiming %v: got %s, want %s", c.seen, c.claims, got, c.want)
		}
	}
}

func TestABusyPeerIsAskedAgain(t *testing.T) {
	first, h := start(t, newHost(t), Config{}), newHost(t)
	first.dialBacks.enter(h.ID())
	n := start(t, h, via(first.host))
	eventually(t, "joining fails", func() bool { return n.JoinError() != nil })
	first.dialBacks.exit(h.ID())
	if n.joined().Client() {
		t.Error("it is a client")
	}
}

// The answers only name these addresses: neither is dialled.
func TestAClientThatWasSeenAtAPublicAddressIsNoServerForBeingReachedAtAPrivateOne(t *testing.T) {
	public, private := multiaddr.StringCast("/ip6/3fff::1/tcp/1"), multiaddr.StringCast("/ip6/fd83::1/tcp/1")
	answers := [][]byte{
		append([]byte{byte(noAddress)}, public.Bytes()...),
		append([]byte{byte(reached)}, private.Bytes()...),
		append([]byte{byte(reached)}, public.Bytes()...),
	}
	var asked atomic.Int32
	first := start(t, newHost(t), Config{})
	first.host.SetStreamHandler(first.protocols.dialBack, func(s network.Stream) {
		_, _ = io.Copy(io.Discard, s)
		_, _ = s.Write(answers[min(int(asked.Add(1)), len(answers))-1])
		_ = s.Close()
	})
	n := start(t, newHost(t), via(first.host), func(n *node) { n.timeouts.firstRetest = time.Millisecond }).joined()
	eventually(t, "it is a server", func() bool { return !n.Client() })
	if got := int(asked.Load()); got < len(answers) {
		t.Errorf("it is a server after %d answers", got)
	}
}

func TestNodesThatJoinThroughEachOtherAreServers(t *testing.T) {
	ha, hb := newHost(t), newHost(t)
	a, b := start(t, ha, via(hb)), start(t, hb, via(ha))
	if a.joined().Client() || b.joined().Client() {
		t.Error("one is a client")
	}
}

func TestANodeWhoseBootstrapPeerIsGoneServesThoseThatDialIt(t *testing.T) {
	stranded := start(t, newHost(t), via(newHost(t)))
	config := via(stranded.host)
	config.Client = true
	start(t, newHost(t), config).joined().deliver(stranded, 1)
}

func TestHostsOfAMockNetworkAreServers(t *testing.T) {
	mock := must(mocknet.FullMeshLinked(2))
	t.Cleanup(func() { _ = mock.Close() })
	first := start(t, mock.Hosts()[0], Config{})
	if start(t, mock.Hosts()[1], via(first.host)).joined().Client() {
		t.Error("it is a client")
	}
}

package nettest

import (
	"errors"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/client"
	"github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/relay"
	"github.com/multiformats/go-multiaddr"

	"github.com/smartpubsub/smartpubsub"
)

func newRelay(t *testing.T, options ...relay.Option) host.Host {
	h := newHost(t, overTCP.at(loopback))
	service := must(relay.New(h, options...))(t)
	t.Cleanup(func() { _ = service.Close() })
	return h
}

// behind returns a host that others can dial only through the relay.
func behind(t *testing.T, middle host.Host) host.Host {
	circuit := middle.Addrs()[0].Encapsulate(multiaddr.StringCast("/p2p/" + middle.ID().String() + "/p2p-circuit"))
	h := newHost(t, libp2p.NoListenAddrs, libp2p.EnableRelay(),
		libp2p.AddrsFactory(func([]multiaddr.Multiaddr) []multiaddr.Multiaddr { return []multiaddr.Multiaddr{circuit} }))
	must(client.Reserve(testContext(t), h, *host.InfoFromHost(middle)))(t)
	return h
}

// relayedPair returns two nodes that have no path but the relay, and counts the
// connections through it that end.
func relayedPair(t *testing.T, options ...relay.Option) (server, leaf member, cuts *atomic.Int32) {
	middle := newRelay(t, options...)
	server, cuts = start(t, behind(t, middle)), new(atomic.Int32)
	leaf = join(t, behind(t, middle), server)
	leaf.host.Network().Notify(&network.NotifyBundle{DisconnectedF: func(network.Network, network.Conn) { cuts.Add(1) }})
	return server, leaf, cuts
}

func TestEventsPassARelayThatKeepsCuttingTheConnection(t *testing.T) {
	t.Parallel()
	server, leaf, cuts := relayedPair(t)
	sub := leaf.subscribe(t)
	for i := 0; i < 600; i += 20 { // five times the relay's data limit
		server.publish(t, i, i+20, 1024)
		expect(t, sub, i, i+20)
	}
	if cuts.Load() < 4 {
		t.Errorf("the relay cut %d connections", cuts.Load())
	}
}

func TestWhatCannotPassARelayIsAClearError(t *testing.T) {
	t.Parallel()
	for name, stall := range map[string]func(t *testing.T, server, leaf member) error{
		"subscribing": func(t *testing.T, server, leaf member) error {
			sub := leaf.subscribe(t)
			server.publish(t, 0, 1, 200<<10)
			_, err := sub.Next(testContext(t))
			return err
		},
		"publishing": func(t *testing.T, _, leaf member) error {
			_, err := leaf.Publish(testContext(t), surf, make([]byte, 200<<10))
			return err
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			server, leaf, _ := relayedPair(t)
			if err := stall(t, server, leaf); !errors.Is(err, smartpubsub.ErrClosed) || !strings.Contains(err.Error(), "cuts each connection after 128 KiB") {
				t.Errorf("got %v", err)
			}
			check(t, server.Err())
		})
	}
}

func TestABurstPassesARelayOrIsAClearError(t *testing.T) {
	t.Parallel()
	ctx := testContext(t)
	server, leaf, _ := relayedPair(t)
	sub := leaf.subscribe(t)
	server.publish(t, 0, 600, 1024)
	for i := range 600 {
		if _, err := sub.Next(ctx); err != nil {
			if t.Logf("after %d events: %v", i, err); !strings.Contains(err.Error(), "raise the relay's limit") {
				t.Fail()
			}
			return
		}
	}
}

func TestARelayWithoutLimitsCarriesTheLargestEvents(t *testing.T) {
	t.Parallel()
	server, leaf, _ := relayedPair(t, relay.WithInfiniteLimits())
	sub := leaf.subscribe(t)
	server.publish(t, 0, 2, smartpubsub.MaxPayload)
	expect(t, sub, 0, 2)
}

// The server connects first, through the relay, which is the subscriber's only address.
func TestASubscriberWithOnlyARelayAddressDialsPastTheRelay(t *testing.T) {
	t.Parallel()
	server, h := cluster(t, 1, hostsOver(t, overTCP))[0], behind(t, newRelay(t))
	check(t, server.host.Connect(network.WithAllowLimitedConn(testContext(t), "test"), peer.AddrInfo{ID: h.ID(), Addrs: h.Addrs()}))
	sub := join(t, h, server, smartpubsub.WithClientMode()).subscribe(t)
	eventually(t, "it has both connections", func() bool { return len(h.Network().ConnsToPeer(server.ID())) > 1 })
	server.publish(t, 0, 2, smartpubsub.MaxPayload)
	expect(t, sub, 0, 2)
}

func TestANodeThatCannotBeDialledDirectlyIsAClientUnlessInServerMode(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		network, own smartpubsub.Option
		client       bool
	}{
		"default": {client: true}, "Vitis": {network: smartpubsub.WithVitis(), client: true},
		"server mode": {own: smartpubsub.WithServerMode()},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			members := cluster(t, 2, hostsOver(t, overTCP, libp2p.EnableRelay()), c.network)
			hidden := join(t, behind(t, newRelay(t, relay.WithInfiniteLimits())), members[0], c.network, c.own)
			subs := subscribeAll(t, append(members, hidden))
			hidden.publish(t, 0, 5, 0)
			expectAll(t, subs, 0, 5)
			s := hidden.status(t)
			serves := slices.ContainsFunc(s.Trees, func(tree smartpubsub.TreeStatus) bool {
				return slices.ContainsFunc(tree.Neighbours, func(n smartpubsub.Neighbour) bool { return n.Kind == "ring" })
			})
			if s.Client != c.client || serves {
				t.Errorf("its status is %+v", s)
			}
		})
	}
}

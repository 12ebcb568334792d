package nettest

import (
	"fmt"
	"os"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"

	"github.com/smartpubsub/smartpubsub"
)

func TestClientsCarryOnWhenTheOnlyNodeThatTheyJoinedLeaves(t *testing.T) {
	lan := slowRouter(t).sites(t, 1)[0]
	first := lan.node(t)
	sub, pub := lan.sub(t, first.via()), lan.publisher(t, first.via())
	pub.send(t, 0)
	pub.deliver(t, sub)
	second := lan.node(t, first.via())
	lan.node(t, second.via())
	check(t, first.Signal(os.Interrupt))
	check(t, first.wait(t))
	pub.send(t, 0)
	pub.deliver(t, sub)
}

// The node has the key that makes it the rendezvous, and subscribes while it is a client.
func TestANodeThatWasUnreachableBecomesAServer(t *testing.T) {
	t.Parallel()
	for name, network := range map[string]smartpubsub.Option{"default": nil, "Vitis": smartpubsub.WithVitis()} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			members := cluster(t, 2, hostsOver(t, overTCP), network)
			var open atomic.Bool
			h := newHost(t, overTCP.at(loopback), libp2p.Identity(closestKey(t, members)), libp2p.AddrsFactory(func(own []multiaddr.Multiaddr) []multiaddr.Multiaddr {
				if open.Load() {
					return own
				}
				return nil
			}))
			late := join(t, h, members[0], network)
			subs := subscribeAll(t, append(members, late))
			members[0].publish(t, 0, 5, 0)
			if expectAll(t, subs, 0, 5); !late.status(t).Client {
				t.Fatal("a node with no address is a server")
			}
			open.Store(true)
			eventually(t, "it serves", func() bool {
				s := late.status(t)
				return !s.Client && members[1].status(t).KnownPeers == 2 && (network != nil || isRendezvous(s))
			})
			members[0].publish(t, 5, 10, 0)
			expectAll(t, subs, 5, 10)
			late.publish(t, 10, 15, 0)
			expectAll(t, subs, 10, 15)
		})
	}
}

func TestANodeThatJoinsThroughAPeerAtItsLimitIsAServer(t *testing.T) {
	sites := slowRouter(t).sites(t, 2)
	// libp2p's default is 8 connections with one address. The joiner's own is the last.
	first := ask[peer.AddrInfo](t, sites[0], "Start", StartArgs{Listen: []string{fmt.Sprintf(string(overTCP), sites[0].ip)}, Plain: true})
	via := fmt.Sprintf("--bootstrap=%s/p2p/%s", first.Addrs[0], first.ID)
	var subs []*process
	for range 7 {
		subs = append(subs, sites[1].sub(t, via))
	}
	hasty := sites[1].launch(t, "node", via, "--listen", fmt.Sprintf(string(overTCP), sites[1].ip), "--join-timeout", "1s")
	if hasty.await(t, "it gives up", func() bool { return strings.Contains(hasty.log.String(), "at a limit") || hasty.lines() > 0 }); hasty.lines() > 0 {
		t.Fatal("it has joined untested")
	}
	for _, sub := range subs {
		check(t, sub.Kill())
	}
	if sites[1].node(t, via).status(t).Client {
		t.Error("it is a client")
	}
}

func TestDeadPeersDoNotMakeAClientOfALiveOne(t *testing.T) {
	lan := slowRouter(t).sites(t, 1)[0]
	// The detector minds public addresses alone, and takes this prefix for
	// documentation to be one. It exists only in the namespace.
	const address = "/ip6/3fff::1/tcp/"
	lan.configure(t, "address add 3fff::1/64 dev uplink nodad")
	first := ask[peer.AddrInfo](t, lan, "Start", StartArgs{Listen: []string{address + "4001"}, Plain: true, DeadPeers: 110, DeadAt: address + "1"})
	if lan.nodeOn(t, address+"0", fmt.Sprintf("--bootstrap=%s4001/p2p/%s", address, first.ID)).status(t).Client {
		t.Error("it is a client")
	}
}

func TestANodeWithManyBridgesIsAServer(t *testing.T) {
	sites := slowRouter(t).sites(t, 2)
	first, docker := sites[0].node(t), sites[1]
	// Their addresses sort before the site's own, and no other site has a route to them.
	for i := range 20 {
		docker.configure(t, fmt.Sprintf("link add docker%d type bridge", i), fmt.Sprintf("address add 10.0.%d.1/24 dev docker%[1]d", i), fmt.Sprintf("link set docker%d up", i))
	}
	node := docker.nodeOn(t, "/ip4/0.0.0.0/tcp/0", "--listen", "/ip4/0.0.0.0/udp/0/quic-v1", first.via())
	if node.status(t).Client {
		t.Fatal("it is a client")
	}
	// Clients that have only been told of it reach it.
	sub, pub := sites[0].sub(t, first.via()), sites[0].publisher(t, first.via())
	pub.send(t, 0)
	pub.deliver(t, sub)
	check(t, first.Kill())
	pub.send(t, 0)
	pub.deliver(t, sub)
}

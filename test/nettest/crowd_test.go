package nettest

import (
	"fmt"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"golang.org/x/sync/errgroup"
)

func TestManyClientsShareOneAddress(t *testing.T) {
	sites := slowRouter(t).sites(t, 2)
	node, office := sites[0].node(t), sites[1]
	var subs []*process
	for range sized(12, 40) {
		subs = append(subs, office.sub(t, node.via()))
	}
	pub := office.publisher(t, node.via())
	pub.send(t, 0)
	pub.deliver(t, subs...)
}

func TestPubInALoopIsNotTurnedAway(t *testing.T) {
	sites := slowRouter(t).sites(t, 2)
	node, office := sites[0].node(t), sites[1]
	sub, events := office.sub(t, node.via()), sized(25, 60)
	for i := range events {
		check(t, office.launch(t, "pub", node.via(), "surf", fmt.Sprint(i)).wait(t))
	}
	sub.awaitLines(t, events)
}

// startMany has the Agent start so many nodes, a few at a time.
func (s site) startMany(t *testing.T, n int, args StartArgs) {
	t.Helper()
	calls, ctx := errgroup.WithContext(t.Context())
	calls.SetLimit(16)
	for ; n > 0 && ctx.Err() == nil; n-- {
		calls.Go(func() error { return s.agent.Call("Agent.Start", args, new(peer.AddrInfo)) })
	}
	check(t, calls.Wait())
}

func TestACrowdOfClientsLosesNothingWhenANodeIsKilled(t *testing.T) {
	sites := slowRouter(t).sites(t, 7)
	// At either size, more clients subscribe than one node takes in a tree.
	servers, offices := serversOn(t, sites[:3], "--memory", sized("64MiB", "2GiB")), sites[3:]
	began := time.Now()
	for _, office := range offices {
		office.startMany(t, sized(30, 500), StartArgs{Bootstrap: servers[0].info(t), Client: true})
	}
	t.Logf("all have subscribed after %v", time.Since(began))
	pub := offices[0].publisher(t, servers[0].via())
	publish := func() {
		for range 10 {
			pub.send(t, 10)
		}
	}
	expectAll := func() {
		pub.deliver(t)
		for _, office := range offices {
			office.expect(t, pub.sent)
		}
	}
	publish()
	expectAll()
	victim := rendezvousAmong(t, servers)
	publish()
	check(t, servers[victim].Kill())
	began = time.Now()
	publish()
	expectAll()
	t.Logf("all have every event %v after the kill", time.Since(began))
	for _, s := range slices.Delete(servers, victim, victim+1) {
		peak := regexp.MustCompile(`VmHWM:\s*(.*)`).FindSubmatch(must(os.ReadFile(fmt.Sprintf("/proc/%d/status", s.Pid)))(t))
		t.Logf("a node has %d clients, and a peak memory of %s", s.status(t).Clients, peak[1])
	}
	for _, office := range offices {
		if slices.ContainsFunc(ask[[]View](t, office, "Views", struct{}{}), func(v View) bool { return v.Gaps > 0 }) {
			t.Error("a client was told of a gap")
		}
	}
}

// Loopback has no limit for one address. What is left of libp2p's defaults takes 64
// inbound connections, and 8 more for each GiB of the machine.
func TestANodeWithHundredsOfClientsTakesAnotherServer(t *testing.T) {
	const listen = "/ip4/127.0.0.1/tcp/0"
	lan := slowRouter(t).sites(t, 1)[0]
	first := lan.nodeOn(t, listen)
	lan.startMany(t, sized(300, 1024), StartArgs{Bootstrap: first.info(t), Client: true})
	if lan.nodeOn(t, listen, first.via()).status(t).Client {
		t.Error("the second server runs as a client")
	}
	pub := lan.publisher(t, first.via())
	pub.send(t, 0)
	pub.deliver(t)
	lan.expect(t, pub.sent)
}

// refused checks that a new subscriber fails, and that both ends name the limit.
func refused(t *testing.T, from site, by *server, limit string) {
	t.Helper()
	late := from.launch(t, "sub", "surf", by.via(), "--join-timeout", "2s")
	if late.wait(t) == nil || !strings.Contains(late.log.String(), limit) {
		t.Errorf("want a failure that names %q, got: %s", limit, late.log.String())
	}
	by.awaitLog(t, limit)
}

func TestAFullNodeNamesItsLimitAndANewNodeAddsRoom(t *testing.T) {
	sites := slowRouter(t).sites(t, 2)
	first, office := sites[0].node(t, "--max-clients=4", "--max-clients-per-address=4"), sites[1]
	subs := []*process{office.sub(t, first.via()), office.sub(t, first.via()), office.sub(t, first.via())}
	refused(t, office, first, "limit of 3 subscribed clients")
	pub := office.publisher(t, first.via())
	pub.send(t, 0)
	pub.deliver(t, subs...)
	refused(t, office, first, "limit of 4 clients (--max-clients)")

	if second := office.node(t, first.via()); second.status(t).Client {
		t.Fatal("the full node has no room for a server")
	}
	// These know the full node alone.
	late := []*process{office.sub(t, first.via()), office.sub(t, first.via()), office.sub(t, first.via())}
	pub.send(t, 0)
	pub.deliver(t, subs...)
	for _, sub := range late {
		sub.awaitLines(t, 1)
	}
}

func TestOneAddressCannotTakeAllOfANode(t *testing.T) {
	sites := slowRouter(t).sites(t, 3)
	node := sites[0].node(t, "--max-clients-per-address=1")
	sites[1].sub(t, node.via())
	refused(t, sites[1], node, "limit of 1 clients from 10.83.2.2/32 (--max-clients-per-address)")
	sites[2].sub(t, node.via())
}

func TestServersInOneIPv6SubnetFormANetwork(t *testing.T) {
	for name, listen := range map[string]string{"TCP": "/ip6/%s/tcp/0", "QUIC": "/ip6/%s/udp/0/quic-v1"} {
		t.Run(name, func(t *testing.T) {
			lan := slowRouter(t).sites(t, 1)[0]
			var servers []*server
			for i := range sized(12, 30) {
				ip := fmt.Sprintf("fd83::%x", i+1)
				lan.configure(t, "address add "+ip+"/64 dev uplink nodad")
				var flags []string
				if i > 0 {
					flags = append(flags, servers[0].via())
				}
				servers = append(servers, lan.nodeOn(t, fmt.Sprintf(listen, ip), flags...))
			}
			for _, s := range servers {
				if s.status(t).Client {
					t.Fatal("a server runs as a client")
				}
				eventually(t, "it knows its neighbours", func() bool { return s.status(t).KnownPeers >= min(len(servers)-1, 20) })
			}
			sub, pub := lan.sub(t, servers[1].via()), lan.publisher(t, servers[len(servers)-1].via())
			pub.send(t, 0)
			pub.deliver(t, sub)
		})
	}
}

func TestANodeBehindARelayTakesManyPeers(t *testing.T) {
	sites := slowRouter(t).sites(t, 3)
	// The relay is of another network, so that the hidden node has to serve everyone.
	relay := sites[0].node(t, "--relay-service", "--network", "relays")
	hidden := sites[1].nodeOn(t, "/ip4/127.0.0.1/tcp/0", "--relay", relay.address)
	if !strings.Contains(hidden.address, "p2p-circuit") {
		t.Fatalf("its first address is %s", hidden.address)
	}
	sites[2].startMany(t, sized(40, 500), StartArgs{Bootstrap: hidden.info(t), Client: true})
	pub := sites[2].publisher(t, hidden.via())
	pub.send(t, 0)
	pub.deliver(t)
	sites[2].expect(t, pub.sent)
}

package nettest

import (
	"fmt"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"
)

// gaveUp is what a peer logs, at the level debug, when it takes another for dead.
const gaveUp = "peer is down"

func TestALargeEventCrossesASlowLink(t *testing.T) {
	for name, slow := range map[string]int{"from the publisher": 1, "to the subscriber": 2} {
		t.Run(name, func(t *testing.T) {
			router := slowRouter(t)
			sites := router.sites(t, 3)
			shape := strings.Fields("root tbf rate 256kbit burst 4k latency 400ms")
			router.run(t, append([]string{"tc", "qdisc", "add", "dev", fmt.Sprint("site", slow)}, shape...)...)
			sites[slow].run(t, append([]string{"tc", "qdisc", "add", "dev", "uplink"}, shape...)...)
			node := sites[0].node(t, "--log-level=debug")
			sub, pub := sites[2].sub(t, node.via(), "--log-level=debug"), sites[1].publisher(t, node.via(), "--log-level=debug")
			began := time.Now()
			pub.send(t, sized(300_000, 1_000_000))
			pub.send(t, 0)
			pub.deliver(t, sub)
			figure(t, "it has crossed after", time.Since(began), 45*time.Second)
			if fullSize && slow == 2 {
				began = time.Now()
				pub.deliver(t, sites[2].sub(t, node.via(), "--since=1h"))
				figure(t, "it is caught up on after", time.Since(began), 45*time.Second)
			}
			if strings.Contains(node.log.String()+sub.log.String()+pub.log.String(), gaveUp) {
				t.Error("a peer was given up")
			}
		})
	}
}

func TestASilentRendezvousIsReplaced(t *testing.T) {
	for _, c := range []struct {
		name    string
		victims int
		dropped bool
		// resumed and copied bound the two times.
		resumed, copied time.Duration
	}{
		{"frozen", 1, false, 5 * time.Second, 7 * time.Second},
		{"packets dropped", 1, true, 5 * time.Second, 7 * time.Second},
		// The new rendezvous may have to fetch the history first, and copies it twice.
		{"frozen with a backup", 2, false, 10 * time.Second, 10 * time.Second},
	} {
		t.Run(c.name, func(t *testing.T) {
			router := slowRouter(t)
			sites := router.sites(t, 4+c.victims)
			clients, servers := sites[3+c.victims], serversOn(t, sites[:3+c.victims])
			sub, pub := clients.sub(t, servers[0].via()), clients.publisher(t, servers[0].via())
			history := sized(4<<20, 64<<20)
			for range history / (16 << 10) {
				pub.send(t, 16<<10)
			}
			pub.deliver(t, sub)
			holds := func(s *server) bool { return s.status(t).Storage.Bytes >= int64(history) }
			root := rendezvousAmong(t, servers)
			victims := []*server{servers[root]}
			for _, s := range servers {
				if len(victims) < c.victims && s != servers[root] && holds(s) {
					victims = append(victims, s)
				}
			}
			survivors := slices.DeleteFunc(slices.Clone(servers), func(s *server) bool { return slices.Contains(victims, s) })

			began := time.Now()
			if c.dropped {
				router.filter(t, "filter", "forward", fmt.Sprintf(`iifname "site%d" drop; oifname "site%[1]d" drop`, root))
			} else {
				for _, s := range victims {
					check(t, s.Signal(syscall.SIGSTOP))
				}
			}
			pub.send(t, 0)
			sub.await(t, "the next event comes", func() bool { return sub.out.endsWith(pub.sent[len(pub.sent)-1] + "\n") })
			figure(t, "delivery resumes after", time.Since(began), c.resumed)
			for _, s := range survivors {
				eventually(t, "it holds the history", func() bool { return holds(s) })
			}
			figure(t, "there are f+1 copies after", time.Since(began), c.copied)
			pub.deliver(t, sub)
		})
	}
}

func TestNoLivePeerIsGivenUpOnALongLossyPath(t *testing.T) {
	router := slowRouter(t)
	sites := router.sites(t, 5)
	servers, clients := serversOn(t, sites[:4], "--log-level=debug"), sites[4]
	router.impair(t, len(sites), Impairment{Delay: 150 * time.Millisecond, Loss: 0.02})
	flags := []string{servers[0].via(), "--log-level=debug", "--join-timeout=1m"}
	pub := clients.publisher(t, flags...)
	var subs []*process
	for range sized(1, 4) {
		subs = append(subs, clients.sub(t, flags...))
	}
	// Few events leave the links to their heartbeats, which are the first to be missed.
	tick := time.NewTicker(5 * time.Second)
	defer tick.Stop()
	for range sized(2, 120) {
		pub.send(t, 1000)
		<-tick.C
	}
	pub.deliver(t, subs...)
	all := append(subs, pub.process)
	for _, s := range servers {
		all = append(all, s.process)
	}
	for _, p := range all {
		for line := range strings.Lines(p.log.String()) {
			if strings.Contains(line, gaveUp) {
				t.Error(line)
			}
		}
	}
}

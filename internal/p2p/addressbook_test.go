package p2p

import (
	"fmt"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/p2p/host/peerstore/pstoremem"
	"github.com/multiformats/go-multiaddr"
)

// fastClock is ahead of the real one by as much as a test says.
type fastClock struct{ ahead atomic.Int64 }

func (c *fastClock) Now() time.Time { return time.Now().Add(time.Duration(c.ahead.Load())) }

func TestTheAddressesOfDepartedPeersAreFreed(t *testing.T) {
	var clock fastClock
	known := must(pstoremem.NewPeerstore(pstoremem.WithClock(&clock)))
	server := start(t, newHost(t, libp2p.Peerstore(known)), Config{}, func(n *node) { n.timeouts.forgetEvery = 0 })
	stays, leaves := start(t, newHost(t), clientVia(server.host)).joined(), start(t, newHost(t), clientVia(server.host)).joined()
	eventually(t, "both are identified", func() bool { return len(known.Addrs(stays.Self())) > 0 && len(known.Addrs(leaves.Self())) > 0 })
	_ = leaves.host.Close()
	eventually(t, "its addresses are gone", func() bool {
		clock.ahead.Add(int64(time.Hour))
		return !slices.Contains(known.PeersWithAddrs(), leaves.Self())
	})
	if len(known.Addrs(stays.Self())) == 0 {
		t.Error("so are those of a connected peer")
	}
}

// This only sorts: none of the addresses is dialled.
func TestAmongManyAddressesThoseInUseAndOneOfEachInterfaceAreKept(t *testing.T) {
	var addrs []multiaddr.Multiaddr
	for i := range 6 {
		for _, transport := range []string{"udp/1/quic-v1/webtransport", "udp/1/quic-v1", "tcp/1"} {
			addrs = append(addrs, multiaddr.StringCast(fmt.Sprintf("/ip4/192.0.2.%d/%s", i, transport)))
		}
	}
	best := bestAddrs(addrs, 7, map[string]bool{"192.0.2.5": true})
	if got := fmt.Sprint(best[:2]); got != "[/ip4/192.0.2.5/tcp/1 /ip4/192.0.2.5/udp/1/quic-v1]" {
		t.Errorf("the first are %s", got)
	}
	for i := 2; i < len(addrs); i += 3 {
		if !multiaddr.Contains(best, addrs[i]) {
			t.Errorf("%s is not among %v", addrs[i], best)
		}
	}
}

package baseline

import (
	"context"
	"strings"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/smartpubsub/smartpubsub"
	"github.com/smartpubsub/smartpubsub/lab/internal/clock"
	"github.com/smartpubsub/smartpubsub/lab/internal/experiment"
	"github.com/smartpubsub/smartpubsub/lab/internal/plan"
	"github.com/smartpubsub/smartpubsub/predicate"
)

type noProbe struct{}

func (noProbe) Sent(peer.ID, []byte)          {}
func (noProbe) Received(peer.ID, []byte, int) {}
func (noProbe) Control(bool, int)             {}

func TestAMeshFormsAfterTheLibraryHasForgottenAConnectedPeer(t *testing.T) {
	t.Parallel()
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	check := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	topic := predicate.MustParse("surf")
	x := &experiment.Experiment{Plan: &plan.Plan{Subs: []plan.Sub{{Node: 0, Filter: topic}, {Node: 1, Filter: topic}}}}
	x.Nodes = 2
	peers, clients := make([]peer.AddrInfo, x.Nodes), make([]*client, x.Nodes)
	for node := range clients {
		h, err := libp2p.New(libp2p.ListenAddrStrings("/ip4/127.0.0.1/tcp/0"))
		check(err)
		defer func() { check(h.Close()) }()
		peers[node], x.IDs = peer.AddrInfo{ID: h.ID(), Addrs: h.Addrs()}, append(x.IDs, h.ID())
		c, err := Variants()[0].Real(ctx, &experiment.Site{Experiment: x, Node: node, Host: h, Peers: peers, Probe: noProbe{}})
		check(err)
		defer func() { check(c.Close()) }()
		clients[node] = c.(*client)
	}
	for _, c := range clients {
		_, err := c.Prepare(ctx)
		check(err)
		_, err = c.Subscribe(ctx, topic, smartpubsub.Cursor{})
		check(err)
	}
	c := clients[0]
	check(c.Settle(ctx))

	for _, conn := range c.site.Host.Network().Conns() {
		for _, s := range conn.GetStreams() {
			if strings.HasPrefix(string(s.Protocol()), "/meshsub") && s.Stat().Direction == network.DirOutbound {
				check(s.Reset())
			}
		}
	}
	for len(c.unheard("surf")) == 0 && clock.Sleep(ctx, settlePoll) {
	}
	check(ctx.Err())
	check(c.Settle(ctx))
}

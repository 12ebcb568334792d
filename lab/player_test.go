package lab

import (
	"context"
	"encoding/json"
	"errors"
	"net"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"golang.org/x/sync/errgroup"
)

// Each player has an experiment of its own, as in a process of its own.
func TestPlayersThatShareOnlyAddressesAndLogsMakeAReport(t *testing.T) {
	s := fromWorkload(t, sampleWorkload)
	s.Net = TCP
	var players []Player
	var peers []peer.AddrInfo
	for node := range 3 {
		p := must(must(Builtin().New(s)).NewPlayer(node, net.IPv4(127, 0, 0, 1), nil))
		defer p.Close()
		players, peers = append(players, p), append(peers, p.Addr())
	}
	all := func(step func(Player) error) {
		var group errgroup.Group
		for _, p := range players {
			group.Go(func() error { return step(p) })
		}
		if err := group.Wait(); err != nil {
			t.Fatal(err)
		}
	}
	ctx := t.Context()
	all(func(p Player) error { return p.Join(ctx, peers) })
	all(func(p Player) error { _, err := p.Prepare(ctx); return err })
	all(func(p Player) error { return errors.Join(p.Subscribe(ctx, nil), p.Settle(ctx)) })
	start := time.Now().Round(0)
	all(func(p Player) error { return errors.Join(p.Play(ctx, start), p.Drain(ctx)) })
	logs := make([]*Log, len(players))
	for i, p := range players {
		if err := json.Unmarshal(must(json.Marshal(p.Log())), &logs[i]); err != nil {
			t.Fatal(err)
		}
	}
	r := must(must(Builtin().New(s)).Judge(logs, nil))
	if r.Delivered != 2 || len(r.Broken) > 0 || r.BytesSent == nil || *r.BytesSent < int64(2*s.Payload) {
		t.Errorf("got %s", must(json.Marshal(r)))
	}
}

func TestARunEndsWhenItIsCancelled(t *testing.T) {
	for _, network := range []string{Sim, TCP} {
		s := small("tracked", network, "normal")
		s.Nodes, s.Rate = 3, 0.001
		ctx, cancel := context.WithCancel(t.Context())
		_, err := must(Builtin().New(s)).Run(ctx, Options{Progress: func(phase string, _, _ int) {
			if phase == "delivering" {
				cancel()
			}
		}})
		if cancel(); !errors.Is(err, context.Canceled) {
			t.Errorf("%s: got %v", network, err)
		}
	}
}

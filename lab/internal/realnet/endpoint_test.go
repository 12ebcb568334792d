package realnet

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"

	"github.com/smartpubsub/smartpubsub/lab/internal/experiment"
	"github.com/smartpubsub/smartpubsub/lab/internal/scenario"
	"github.com/smartpubsub/smartpubsub/lab/internal/variant"
)

// unanswered is how long a test listens to be sure that no answer comes.
const unanswered = 300 * time.Millisecond

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// echoPair returns two endpoints, and a stream on which the second echoes the first.
func echoPair(t *testing.T, change func(*experiment.Settings)) (a, b *endpoint, s network.Stream) {
	t.Parallel()
	settings := experiment.Defaults()
	settings.Variant, settings.Scenario, settings.Nodes = "any", "any", 2
	change(&settings)
	x, err := experiment.New(settings, map[string]experiment.Variant{"any": variant.All()[0]}, map[string]scenario.Scenario{"any": scenario.All()[0]})
	check(t, err)
	start := func(node int) *Player {
		p, err := NewPlayer(x, node, net.IPv4(127, 0, 0, 1), nil)
		check(t, err)
		t.Cleanup(p.Close)
		return p
	}
	first, second := start(0), start(1)
	a, b = first.endpoint, second.endpoint
	b.host.SetStreamHandler("/echo", func(s network.Stream) { _, _ = io.Copy(s, s) })
	check(t, a.host.Connect(t.Context(), second.Addr()))
	s, err = a.host.NewStream(t.Context(), b.host.ID(), "/echo")
	check(t, err)
	check(t, echo(s, time.Minute))
	return a, b, s
}

func echo(s network.Stream, within time.Duration) error {
	_, err := s.Write([]byte{1})
	if err = errors.Join(err, s.SetReadDeadline(time.Now().Add(within))); err == nil {
		_, err = s.Read([]byte{0})
	}
	return err
}

func timedOut(err error) bool {
	timeout, ok := errors.AsType[net.Error](err)
	return ok && timeout.Timeout()
}

func TestALinkTakesItsTimeAndKeepsTheOrderThroughJitter(t *testing.T) {
	_, _, s := echoPair(t, func(s *experiment.Settings) {
		s.Latency, s.Delay, s.Jitter = 10*time.Millisecond, 15*time.Millisecond, 5*time.Millisecond
	})
	began := time.Now()
	if check(t, echo(s, time.Minute)); time.Since(began) < 2*20*time.Millisecond {
		t.Errorf("a round trip took only %v", time.Since(began))
	}
	sent, got := make([]byte, 250), make([]byte, 250)
	for i := range sent {
		sent[i] = byte(i)
		_, err := s.Write(sent[i : i+1])
		check(t, err)
	}
	if _, err := io.ReadFull(s, got); err != nil || !bytes.Equal(got, sent) {
		t.Errorf("got %v (%v)", got, err)
	}
}

func TestAResetIsNoticedWithoutATimeout(t *testing.T) {
	_, b, s := echoPair(t, func(s *experiment.Settings) { s.Latency = time.Millisecond })
	b.crash()
	if err := echo(s, 20*time.Second); err == nil || timedOut(err) {
		t.Errorf("got %v", err)
	}
}

func TestASilentCrashAnswersNothingUntilTheRestart(t *testing.T) {
	a, b, s := echoPair(t, func(s *experiment.Settings) { s.Crash = experiment.Silent })
	b.crash()
	if err := echo(s, unanswered); !timedOut(err) {
		t.Errorf("an open stream got %v", err)
	}
	check(t, b.switchOn())
	if err := echo(s, 20*time.Second); err == nil || timedOut(err) {
		t.Errorf("after the restart it got %v", err)
	}

	b.crash()
	check(t, a.host.Network().ClosePeer(b.host.ID()))
	ctx, cancel := context.WithTimeout(t.Context(), unanswered)
	defer cancel()
	if err := a.host.Connect(ctx, peer.AddrInfo{ID: b.host.ID(), Addrs: []multiaddr.Multiaddr{b.listen}}); !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("a dial got %v", err)
	}
}

func TestASilentPartitionHoldsDataBackUntilItHeals(t *testing.T) {
	a, b, s := echoPair(t, func(s *experiment.Settings) { s.Crash = experiment.Silent })
	a.block(map[peer.ID]bool{b.host.ID(): true})
	if err := echo(s, unanswered); !timedOut(err) {
		t.Errorf("across the partition, got %v", err)
	}
	a.heal()
	check(t, s.SetReadDeadline(time.Now().Add(time.Minute)))
	_, err := s.Read([]byte{0})
	check(t, err)
}

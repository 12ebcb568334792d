package sim

import (
	"slices"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/smartpubsub/smartpubsub/internal/contract"
	"github.com/smartpubsub/smartpubsub/internal/wire"
)

func TestMessageIsCopiedCountedAndTakesOneLatency(t *testing.T) {
	net, a, b := pair(Config{})
	m, sent, before := message(7, 200), net.Now(), net.BytesSent()
	var got *wire.Message
	b.react = func(_ contract.ID, m *wire.Message) { got = m }
	a.Do(func() { a.env.Send(b.ID(), m) })
	net.RunFor(time.Second)
	if bytes, want := net.BytesSent()-before, int64(2+proto.Size(m)); bytes != want {
		t.Errorf("counted %d bytes, want %d", bytes, want)
	}
	wantAbout(t, "the message", b.got[0].at, sent.Add(net.Latency(a.Node, b.Node)))

	// A later message reuses the buffers, and must not show through.
	first, other := got, message(8, 200)
	other.Events[0][0] = 1
	a.Do(func() { a.env.Send(b.ID(), other) })
	net.RunFor(time.Second)
	if !proto.Equal(first, m) || &first.Events[0][0] == &m.Events[0][0] {
		t.Error("the receiver's message is not a copy of its own")
	}
}

func TestWithHandshakesOnlyAStreamsFirstMessageWaitsARoundTrip(t *testing.T) {
	net, n := cluster(Config{StreamHandshakes: true}, 2)
	a, b := n[0], n[1]
	for i, trips := range []time.Duration{3, 1} {
		sent := net.Now()
		a.send(b, i)
		net.RunFor(time.Second)
		wantAbout(t, "the message", b.got[i].at, sent.Add(trips*net.Latency(a.Node, b.Node)))
	}
}

func TestJitterVariesDelayButKeepsOrder(t *testing.T) {
	const delay, jitter = 500 * time.Millisecond, 300 * time.Millisecond
	net, a, b := pair(Config{Delay: delay, Jitter: jitter})
	began := net.Now()
	for i := range 200 {
		a.send(b, i)
		net.RunFor(50 * time.Millisecond)
	}
	net.RunFor(time.Second)
	b.wantNumbers(t, upTo(200)...)
	var offs []time.Duration
	for i, got := range b.got {
		offs = append(offs, got.at.Sub(began)-time.Duration(i)*50*time.Millisecond-net.Latency(a.Node, b.Node))
	}
	if low, high := slices.Min(offs), slices.Max(offs); low < -jitter || high > jitter+time.Millisecond || high-low < jitter/2 {
		t.Errorf("delays are off their mean by %v to %v", low, high)
	}
}

func TestDelayOnANodeSlowsOnlyItsLinks(t *testing.T) {
	net, n := cluster(Config{}, 3)
	began, usual := net.Now(), net.Latency(n[0].Node, n[1].Node)
	n[1].SetDelay(time.Second, 0)
	n[0].send(n[1], 1)
	n[0].send(n[2], 1)
	net.RunFor(2 * time.Second)
	wantAbout(t, "the slow message", n[1].got[0].at, began.Add(usual+time.Second))
	if took := n[2].got[0].at.Sub(began); took < 18*time.Millisecond || took > 22*time.Millisecond {
		t.Errorf("another link took %v", took)
	}
}

func TestPeersShareTheSendersUplink(t *testing.T) {
	net, n := cluster(Config{Bandwidth: 1e6}, 3)
	began := net.Now()
	n[0].Do(func() {
		n[0].env.Send(n[1].ID(), message(1, 1e6))
		n[0].env.Send(n[2].ID(), message(1, 1e6))
	})
	net.RunFor(3 * time.Second)
	for i := 1; i <= 2; i++ {
		wantAbout(t, "a megabyte", n[i].got[0].at, began.Add(time.Duration(i)*time.Second+net.Latency(n[0].Node, n[i].Node)))
	}
}

func TestMessagesOfOneInstantShareOneFlush(t *testing.T) {
	net, n := cluster(Config{Regions: mustParse(t, "region,A\nA,10")}, 3)
	n[0].send(n[2], 1, 2, 3)
	n[1].send(n[2], 4, 5, 6)
	n[2].flushes = 0
	net.RunFor(time.Second)
	n[2].wantNumbers(t, 1, 2, 3, 4, 5, 6)
	if n[2].flushes != 1 {
		t.Errorf("%d flushes, want 1", n[2].flushes)
	}
}

func TestMessageToSelfComesOnALaterTurn(t *testing.T) {
	net, a, _ := pair(Config{})
	a.flushes = 0
	a.env.After(0, func() { a.env.Send(a.ID(), message(1, 0)) })
	net.RunFor(time.Second)
	a.wantNumbers(t, 1)
	if a.flushes != 2 {
		t.Errorf("%d flushes, want 2", a.flushes)
	}
}

func TestFrameOverTheLimitIsRefused(t *testing.T) {
	net, a, b := pair(Config{})
	fits := wire.MaxFrame - (proto.Size(message(1, 1e6)) - 1e6)
	sent := net.Now()
	a.Do(func() {
		a.env.Send(b.ID(), message(1, fits+1))
		a.env.Send(b.ID(), message(2, fits))
	})
	net.RunFor(time.Second)
	b.wantNumbers(t, 2)
	a.wantBroken(t, b, sent)
}

func TestSendToAnUnknownPeerIsBroken(t *testing.T) {
	net, a, _ := pair(Config{})
	a.Do(func() { a.env.Send("nobody", message(1, 0)) })
	early := len(a.broken)
	net.RunFor(time.Second)
	if early != 0 || len(a.broken) != 1 {
		t.Errorf("Broken %d times inside Send and %d in all, want 0 and 1", early, len(a.broken))
	}
}

func TestFullQueueBreaksTheStreamAndFreesTheUplink(t *testing.T) {
	net, a, b := pair(Config{Bandwidth: 1e6})
	sent := net.Now()
	a.Do(func() {
		for i := range MaxQueue >> 20 {
			a.env.Send(b.ID(), message(i, 1<<20))
		}
	})
	a.send(b, 99)
	net.RunFor(time.Second)
	a.wantBroken(t, b, sent)
	b.wantNumbers(t, 99)
}

func TestBreakStreamLosesASuffix(t *testing.T) {
	kept := map[int]bool{}
	for seed := range uint64(60) {
		net, a, b := pair(Config{Seed: seed})
		a.send(b, 0, 1)
		net.RunFor(time.Millisecond)
		a.send(b, 2, 3)
		broke := net.Now()
		net.BreakStream(a.Node, b.Node)
		a.send(b, 99)
		net.RunFor(time.Second)
		a.wantBroken(t, b, broke)
		b.wantNumbers(t, append(upTo(len(b.got)-1), 99)...)
		kept[len(b.got)-1] = true
	}
	if len(kept) != 5 {
		t.Errorf("kept prefixes of the lengths %v, want each from 0 to 4", kept)
	}
}

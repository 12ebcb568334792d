package p2p

import (
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/peer"
	libp2pquic "github.com/libp2p/go-libp2p/p2p/transport/quic"

	"github.com/smartpubsub/smartpubsub/internal/wire"
)

func upTo(n uint32) (all []uint32) {
	for i := range n {
		all = append(all, i)
	}
	return all
}

func TestMessagesArriveOnceAndInOrder(t *testing.T) {
	a, b := pair(t)
	const count = 3000
	for i := range uint32(count) {
		size := int(i % 700)
		if i%1000 == 500 {
			size = wire.MaxFrame - 16
		}
		m := numbered(i, size)
		a.Do(func() { a.Send(b.Self(), m); a.Send(a.Self(), m) })
	}
	for _, to := range []*node{a, b} {
		to.awaitMessage(a.Self(), count-1)
		if !slices.Equal(to.from(a.Self()), upTo(count)) {
			t.Fatal("messages were lost, repeated or reordered")
		}
	}
	a.wantBreaks(b.Self(), 0)
	if _, known := a.RTT(b.Self()); !known {
		t.Error("no round trip was measured")
	}
	if got := b.Stats().BytesReceived; got < 3*wire.MaxFrame {
		t.Errorf("counted %d bytes received", got)
	}
}

// fastSweeps makes a node's sweeps quick, and sets what they wait for.
func fastSweeps(stalled, unanswered, idle int) func(*node) {
	return func(n *node) {
		n.timeouts.sweep = 5 * time.Millisecond
		n.timeouts.stalledSweeps, n.timeouts.unansweredSweeps, n.timeouts.idleSweeps = stalled, unanswered, idle
	}
}

const never = 1 << 30

// stall blocks a node's loop until the returned function is called.
func (n *node) stall() (resume func()) {
	gate := make(chan struct{})
	resume = sync.OnceFunc(func() { close(gate) })
	n.t.Cleanup(resume)
	n.Do(func() { <-gate })
	return resume
}

func (n *node) streams() (count int) {
	for _, conn := range n.host.Network().Conns() {
		for _, s := range conn.GetStreams() {
			if s.Protocol() == n.protocols.messages {
				count++
			}
		}
	}
	return count
}

func TestALostConnectionIsReportedOnce(t *testing.T) {
	quic := func(t *testing.T) host.Host {
		return hostAt(t, "/ip4/127.0.0.1/udp/0/quic-v1", libp2p.Transport(libp2pquic.NewTransport))
	}
	tcp := func(t *testing.T) host.Host { return newHost(t) }
	for name, newHost := range map[string]func(*testing.T) host.Host{"tcp": tcp, "quic": quic} {
		t.Run(name, func(t *testing.T) {
			probe := func(n *node) { n.onBroken = func(p peer.ID) { n.Send(p, numbered(1000+uint32(n.breaks(p)), 0)) } }
			a := start(t, newHost(t), Config{}, probe)
			b := start(t, newHost(t), via(a.host)).joined()
			for round := 1; round <= 10; round++ {
				a.deliver(b, uint32(round))
				b.deliver(a, uint32(round))
				_ = []*node{a, b}[round%2].host.Network().ClosePeer([]*node{b, a}[round%2].Self())
				b.awaitMessage(a.Self(), 1000+uint32(round))
				b.awaitBreaks(a.Self(), round)
				b.deliver(a, uint32(100+round))
				a.wantBreaks(b.Self(), round)
				b.wantBreaks(a.Self(), round)
			}
		})
	}
}

func TestACrashIsNoticedWithoutAWrite(t *testing.T) {
	nodes := cluster(t, 3, Config{})
	sender, victim, receiver := nodes[0], nodes[1], nodes[2]
	sender.deliver(victim, 1)
	victim.deliver(receiver, 1)
	_ = victim.host.Close()
	for _, n := range []*node{sender, receiver} {
		n.awaitBreaks(victim.Self(), 1)
		n.wantBreaks(victim.Self(), 1)
	}
	sender.send(victim, 2)
	sender.awaitBreaks(victim.Self(), 2)
	if sender.knows(victim.Self()) {
		t.Error("a peer that can't be dialled stayed in the routing table")
	}
}

func TestAFullQueueBreaksOneLinkAndKeepsOrder(t *testing.T) {
	nodes := cluster(t, 3, Config{})
	a, slow, other := nodes[0], nodes[1], nodes[2]
	a.deliver(slow, 0)
	slow.deliver(a, 0)
	resume := slow.stall()
	big, last := make([]byte, 1<<20), uint32(0)
	for a.breaks(slow.Self()) == 0 {
		last++
		a.on(func() { a.Send(slow.Self(), &wire.Message{Hops: []uint32{last}, Events: [][]byte{big}}) })
	}
	a.deliver(other, 1)
	resume()
	a.deliver(slow, last+1)
	if got := slow.from(a.Self()); !slices.IsSorted(got) || len(got) > int(last) {
		t.Errorf("of messages 0 to %d, with a loss, got %v", last+1, got)
	}
	if got := a.Stats().QueueOverflows; got != 1 {
		t.Errorf("counted %d overflows", got)
	}
	a.wantBreaks(slow.Self(), 1)
	slow.wantBreaks(a.Self(), 0)
}

func TestAStalledWriteBreaksTheLink(t *testing.T) {
	a, b := pair(t, fastSweeps(20, never, never))
	a.deliver(b, 0)
	b.stall()
	for a.breaks(b.Self()) == 0 {
		var queued int64
		a.on(func() {
			if queued = a.sender.link(b.Self()).queuedBytes.Load(); queued < maxQueueBytes/4 {
				a.Send(b.Self(), numbered(1, 1<<20))
			}
		})
		if queued > 0 {
			eventually(t, "the write ends", func() bool {
				a.on(func() { queued = a.sender.link(b.Self()).queuedBytes.Load() })
				return queued == 0
			})
		}
	}
	if got := a.Stats().QueueOverflows; got != 0 {
		t.Errorf("counted %d overflows", got)
	}
}

func TestAnOversizedMessageIsALoss(t *testing.T) {
	a, b := pair(t)
	a.on(func() { a.Send(b.Self(), numbered(1, wire.MaxFrame)) })
	a.awaitBreaks(b.Self(), 1)
	a.deliver(b, 2)
	if got := a.Stats().OversizedFrames; got != 1 {
		t.Errorf("counted %d oversized frames", got)
	}
}

func TestIdleLinksAreReleasedQuietly(t *testing.T) {
	a, b := pair(t, fastSweeps(never, never, 0))
	for i := range uint32(20) {
		a.deliver(b, i)
		b.deliver(a, i)
		if i%4 == 3 {
			eventually(t, "nothing is left of the link", func() (gone bool) {
				a.on(func() { gone = len(a.sender.links) == 0 })
				return gone && a.streams() == 0 && a.receiver.readers.get(b.Self()) == nil
			})
		}
	}
	a.wantBreaks(b.Self(), 0)
	b.wantBreaks(a.Self(), 0)
}

func TestCloseDeliversWhatWasQueued(t *testing.T) {
	a, b := pair(t)
	b.deliver(a, 0)
	for i := range uint32(100) {
		a.Do(func() { a.Send(b.Self(), numbered(i, 1000)) })
	}
	if err := a.Close(); err != nil {
		t.Fatal(err)
	}
	b.awaitMessage(a.Self(), 99)
	b.awaitBreaks(a.Self(), 1)
	if a.Do(func() {}) {
		t.Error("Do accepted a call after Close")
	}
}

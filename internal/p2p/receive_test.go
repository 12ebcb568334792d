package p2p

import (
	"encoding/binary"
	"io"
	"slices"
	"sync/atomic"
	"testing"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/smartpubsub/smartpubsub/internal/wire"
)

// rawStream opens a stream from a bare host, and waits until it is accepted.
func rawStream(t *testing.T, h host.Host, to *node) network.Stream {
	t.Helper()
	if err := h.Connect(t.Context(), *host.InfoFromHost(to.host)); err != nil {
		t.Fatal(err)
	}
	s := must(h.NewStream(t.Context(), to.Self(), to.protocols.messages))
	must(io.ReadFull(s, make([]byte, 1)))
	return s
}

func TestBadFramesAreCountedAndSkipped(t *testing.T) {
	n, h := start(t, newHost(t), Config{}), newHost(t)
	must(rawStream(t, h, n).Write(slices.Concat(
		framed(numbered(1, 0)),
		frameOf([]byte{0xff, 0xff}),
		frameOf(make([]byte, wire.MaxFrame+1)),
		framed(numbered(2, 0)),
		binary.AppendUvarint(nil, 1<<62),
	)))
	n.awaitMessage(h.ID(), 2)
	eventually(t, "the frames are counted", func() bool {
		return n.Stats().MalformedFrames == 1 && n.Stats().OversizedFrames == 2
	})
}

func TestANewStreamReplacesTheOld(t *testing.T) {
	n, h := start(t, newHost(t), Config{}), newHost(t)
	old := rawStream(t, h, n)
	must(old.Write(framed(numbered(1, 0))))
	n.awaitMessage(h.ID(), 1)
	next := rawStream(t, h, n)
	_, _ = old.Write(framed(numbered(2, 0)))
	must(next.Write(framed(numbered(3, 0))))
	n.awaitMessage(h.ID(), 3)
	if got := n.from(h.ID()); !slices.Equal(got, []uint32{1, 3}) {
		t.Errorf("got %v", got)
	}
	n.wantBreaks(h.ID(), 0)
}

func TestAFloodIsHeldBackAndStarvesNobody(t *testing.T) {
	flooder := newHost(t)
	var flooded, polite atomic.Int32
	n := start(t, newHost(t), Config{}, func(n *node) {
		n.prepare = func(from peer.ID) {
			if from == flooder.ID() {
				flooded.Add(1)
			} else {
				polite.Add(1)
			}
		}
	})
	other := start(t, newHost(t), via(n.host)).joined()
	s := rawStream(t, flooder, n)
	resume := n.stall()
	ended := make(chan struct{})
	go func() {
		defer close(ended)
		flood := slices.Repeat(framed(numbered(7, 100)), 1000)
		for err := error(nil); err == nil; {
			_, err = s.Write(flood)
		}
	}()
	eventually(t, "the flood fills its quota", func() bool { return flooded.Load() >= readAhead })
	other.send(n, 1)
	eventually(t, "the other peer's message is prepared", func() bool { return polite.Load() == 1 })
	if got := flooded.Load(); got != readAhead {
		t.Errorf("%d batches of the flood are ahead of it", got)
	}
	resume()
	n.awaitMessage(other.Self(), 1)
	_ = s.Reset()
	await(t, "the flood to end", ended)
}

func TestWritesThatWaitMakeOneBatch(t *testing.T) {
	var batches atomic.Int32
	n := start(t, newHost(t), Config{}, func(n *node) { n.prepare = func(peer.ID) { batches.Add(1) } })
	h := newHost(t)
	s := rawStream(t, h, n)
	resume := n.stall()
	var sent uint64
	for i := range uint32(100) {
		sent += uint64(must(s.Write(framed(numbered(i, 10)))))
	}
	eventually(t, "all is read", func() bool { return n.Stats().BytesReceived == sent })
	resume()
	n.awaitMessage(h.ID(), 99)
	if got := batches.Load(); got > readAhead+2 {
		t.Errorf("100 writes made %d batches", got)
	}
}

package p2p

import (
	"slices"
	"testing"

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

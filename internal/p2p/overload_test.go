package p2p

import (
	"context"
	"io"
	"sync/atomic"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/network"

	"github.com/smartpubsub/smartpubsub/internal/contract"
)

// laggingClock has a node wait as long for a processor as a test says.
type laggingClock struct {
	contract.Clock
	lag atomic.Int64
}

func (c *laggingClock) Lag() time.Duration { return time.Duration(c.lag.Load()) }

func (c *laggingClock) install(n *node) { n.timeouts.clock = c }

func TestRequestsThatAreStuckDoNotStopTheWalksOfAnOverloadedNode(t *testing.T) {
	t.Parallel()
	var clock laggingClock
	live := start(t, newHost(t), Config{})
	n := start(t, newHost(t), via(live.host), clock.install).joined()
	clock.lag.Store(int64(overloadLag + 1))
	for range parallelism {
		defer n.kad.pending.add("dead")()
	}
	if room := n.kad.room(); room > 0 {
		t.Errorf("before they are stuck, there is room for %d", room)
	}
	ctx, cancel := context.WithTimeout(t.Context(), hangTimeout)
	defer cancel()
	w := &walk{kad: n.kad, key: "key", width: lookupWidth}
	if w.run(ctx); w.answered == 0 {
		t.Error("the live peer was never asked")
	}
}

func TestAStreamThatHangsInAnOverloadIsGivenUpWhenThatEnds(t *testing.T) {
	t.Parallel()
	var clock laggingClock
	mute := start(t, newHost(t), Config{})
	n := start(t, newHost(t), via(mute.host), clock.install, fastSweeps(never, never, never), func(n *node) { n.timeouts.roundTrip = time.Second }).joined()
	opened := make(chan struct{}, 1)
	mute.host.SetStreamHandler(mute.protocols.messages, func(s network.Stream) {
		notify(opened)
		_, _ = io.Copy(io.Discard, s)
	})
	clock.lag.Store(int64(time.Minute))
	n.send(mute, 1)
	await(t, "the stream", opened)
	clock.lag.Store(0)
	n.awaitBreaks(mute.Self(), 1)
}

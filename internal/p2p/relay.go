package p2p

import (
	"context"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/client"
)

// relayOverhead is what handshakes and framing take of a relay's data limit.
const relayOverhead = 8 << 10

// relayGuard deals with circuit relays that cut a connection after so many bytes.
// A cut is a loss like any other, and is made good on the next connection. But a
// frame larger than the limit would be sent again for ever. It is safe on any
// goroutine.
type relayGuard struct {
	host     host.Host
	group    *goroutineGroup
	timeouts *timeouts
	mode     *mode
	table    *routingTable
	log      *slog.Logger
	fail     func(error) // stops the node

	// bypassing has a key for each peer.ID to which a direct dial is under way.
	bypassing sync.Map

	mu sync.Mutex
	// failures counts the frames that were too large, each within
	// relayFailureWindow of the one before. The latest was at last.
	failures int
	last     time.Time
}

// bypass tries for a direct connection to a peer that is connected only through a
// relay, whichever side dialled. New streams then take the direct one. It does
// not block.
func (r *relayGuard) bypass(p peer.ID) {
	if r.host.Network().Connectedness(p) != network.Limited {
		return
	}
	if _, running := r.bypassing.LoadOrStore(p, true); running {
		return
	}
	r.group.start(func() {
		defer r.bypassing.Delete(p)
		ctx, cancel := context.WithTimeout(r.group.ctx, r.timeouts.roundTripTimeout())
		defer cancel()
		_, _ = r.host.Network().DialPeer(network.WithForceDirectDial(ctx, "smartpubsub"), p)
	})
}

// checkFrame is told the size of a frame on its way, in either direction. If such
// frames keep exceeding the relay's limit, a client that has nothing but relays
// stops, so that its calls end with the cause. Any other node still has other
// peers to serve, and only warns.
func (r *relayGuard) checkFrame(conn network.Conn, frame int) {
	if frame <= relayOverhead {
		return
	}
	limit, _ := conn.Stat().Extra[client.StatLimitData].(uint64)
	if limit == 0 || uint64(frame+relayOverhead) <= limit || !r.countFailure() {
		return
	}
	err := fmt.Errorf("the relay to peer %s cuts each connection after %d KiB, so a message of %d KiB can't pass: connect directly, or raise the relay's limit",
		conn.RemotePeer(), limit>>10, frame>>10)
	direct := func(p peer.ID) bool { return r.host.Network().Connectedness(p) == network.Connected }
	if r.mode.isClient() && !slices.ContainsFunc(r.table.ListPeers(), direct) {
		r.fail(err)
	} else {
		r.log.Warn("a peer is stalled", "error", err)
	}
}

// countFailure reports true for every maxRelayFailures-th failure of a series.
func (r *relayGuard) countFailure() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	if time.Since(r.last) > relayFailureWindow {
		r.failures = 0
	}
	r.failures, r.last = r.failures+1, time.Now()
	return r.failures%maxRelayFailures == 0
}

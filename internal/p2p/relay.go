package p2p

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/client"
)

const (
	// relayOverhead is what handshakes and framing take of a relay's allowance.
	relayOverhead = 8 << 10
	// A client gives up when relayStrikes frames could not pass, each within
	// relayMemory of the last. That leaves time to punch a hole.
	relayStrikes = 4
	relayMemory  = time.Minute
)

// relays deals with circuit relays that cut a connection after so many bytes.
// A cut is a loss like any other, and is made good on the next connection. But a
// frame larger than the allowance would be sent again for ever.
type relays struct {
	bypassing sync.Map // of peer.ID

	mu      sync.Mutex
	strikes int
	last    time.Time
}

// bypassRelay tries for a direct connection to a peer that has only a limited
// one, which it may have made itself. New streams then take the direct one. It
// does not block.
func (e *Env) bypassRelay(p peer.ID) {
	if e.host.Network().Connectedness(p) != network.Limited {
		return
	}
	if _, running := e.relays.bypassing.LoadOrStore(p, true); running {
		return
	}
	e.crew.start(func() {
		defer e.relays.bypassing.Delete(p)
		ctx, cancel := context.WithTimeout(e.ctx, e.answerTime())
		defer cancel()
		_, _ = e.host.Network().DialPeer(network.WithForceDirectDial(ctx, "smartpubsub"), p)
	})
}

// checkAllowance is told of a frame on its way, in either direction. If it can
// never pass, a client that has nothing but relays stops, so that its calls end
// with the cause. Any other node has more to lose than that one peer, and warns.
func (e *Env) checkAllowance(conn network.Conn, frame int) {
	if frame <= relayOverhead {
		return
	}
	allowance, _ := conn.Stat().Extra[client.StatLimitData].(uint64)
	if allowance == 0 || uint64(frame+relayOverhead) <= allowance || !e.relays.strike() {
		return
	}
	err := fmt.Errorf("the relay to peer %s cuts each connection after %d KiB, so a message of %d KiB can't pass: connect directly, or raise the relay's limit",
		conn.RemotePeer(), allowance>>10, frame>>10)
	direct := func(p peer.ID) bool { return e.host.Network().Connectedness(p) == network.Connected }
	if e.Client() && !slices.ContainsFunc(e.kad.table.ListPeers(), direct) {
		e.fail(err)
	} else {
		e.log.Warn("a peer is stalled", "error", err)
	}
}

// strike reports true for the last of a series.
func (r *relays) strike() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	if time.Since(r.last) > relayMemory {
		r.strikes = 0
	}
	r.strikes, r.last = r.strikes+1, time.Now()
	return r.strikes%relayStrikes == 0
}

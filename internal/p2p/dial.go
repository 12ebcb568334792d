package p2p

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/peerstore"
	"github.com/libp2p/go-libp2p/p2p/net/swarm"
)

// blackHoleProbe is how many requests a swarm's black-hole detector, once it has
// tripped, refuses for each that it lets through. Redialling a dead peer trips it,
// so on a host that has one, its refusal is no reason to give a live peer up.
const blackHoleProbe = 100

// dialer connects to peers at their known addresses, for messages, the DHT and
// joining alike. It is safe on any goroutine.
type dialer struct {
	host      host.Host
	bootstrap []peer.AddrInfo
	book      *addressBook
	table     *routingTable
	idle      *idleCloser
	timeouts  *timeouts
	refusals  *lru.Cache[peer.ID, *refusal]
}

// refusal is the error of a dial to a server that has lately said that it is full.
type refusal struct {
	reason string
	until  time.Time
}

func (r *refusal) Error() string { return fmt.Sprintf("it is full: %.*q", maxReasonBytes, r.reason) }

// dial connects to a peer, however recently its addresses failed. A peer that
// can't be dialled is evicted from the routing table.
func (d *dialer) dial(ctx context.Context, p peer.ID) error {
	if err := d.refusedBy(p); err != nil {
		return err
	}
	if d.idle.touch(p); d.book.connected(p) {
		return nil
	}
	known := d.host.Peerstore()
	for _, given := range d.bootstrap {
		if given.ID == p { // A name among these is resolved anew, and may lead elsewhere now.
			known.AddAddrs(p, given.Addrs, peerstore.TempAddrTTL)
		}
	}
	err := d.dialSwarm(ctx, p)
	if err == nil {
		d.idle.opened(p)
	} else if ctx.Err() == nil && !d.book.connected(p) {
		// Keep the addresses while someone retries: a partition may outlast them.
		known.AddAddrs(p, known.Addrs(p), peerstore.TempAddrTTL)
		if !atOwnLimit(err) {
			d.table.evict(p)
		}
	}
	return err
}

// dialSwarm goes past the host, because a routed host answers a failed dial with
// a search of its own DHT, which holds up the failover.
func (d *dialer) dialSwarm(ctx context.Context, p peer.ID) error {
	for began := time.Now(); ; {
		tried := time.Now()
		err := d.dialOnce(ctx, p)
		// libp2p's timeouts, at either end, don't grow with the load. To take one of them
		// for a dead peer would set off searches and repairs, and so add to the load.
		if err == nil || ctx.Err() != nil || time.Since(tried) < d.timeouts.roundTrip ||
			time.Since(began)+d.timeouts.roundTrip >= d.timeouts.roundTripTimeout() {
			return err
		}
	}
}

func (d *dialer) dialOnce(ctx context.Context, p peer.ID) error {
	ctx, cancel := d.timeouts.withRoundTripTimeout(network.WithDialPeerTimeout(ctx, d.timeouts.roundTripTimeout()))
	defer cancel()
	if s, ok := d.host.Network().(interface{ Backoff() *swarm.DialBackoff }); ok {
		s.Backoff().Clear(p)
	}
	for try := 0; ; try++ {
		_, err := d.host.Network().DialPeer(ctx, p)
		if try == blackHoleProbe || !errors.Is(err, swarm.ErrDialRefusedBlackHole) {
			return err
		}
	}
}

// holdOff fails the dials to a server that is full for a moment, and returns their error.
func (d *dialer) holdOff(p peer.ID, reason string) error {
	r := &refusal{reason, time.Now().Add(refusedFor + rand.N(refusedFor))}
	d.refusals.Add(p, r)
	return r
}

func (d *dialer) refusedBy(p peer.ID) error {
	if r, ok := d.refusals.Peek(p); ok && time.Now().Before(r.until) {
		return r
	}
	return nil
}

// atOwnLimit reports whether this host's resource manager refused a dial, which
// says nothing about the peer. libp2p's limits for each address have no error to
// compare with.
func atOwnLimit(err error) bool {
	return errors.Is(err, network.ErrResourceLimitExceeded) ||
		strings.Contains(err.Error(), "rate limit exceeded") || strings.Contains(err.Error(), "per ip limit exceeded")
}

// dialCause drops the many lines in which a swarm repeats peer and addresses.
func dialCause(err error) error {
	var dial *swarm.DialError
	switch {
	case errors.Is(err, context.DeadlineExceeded):
		return fmt.Errorf("no answer: %w", context.DeadlineExceeded)
	case errors.As(err, &dial) && len(dial.DialErrors) > 0:
		return dial.DialErrors[0].Cause
	}
	return err
}

package p2p

import (
	"context"
	"errors"
	"fmt"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/peerstore"
	"github.com/libp2p/go-libp2p/p2p/net/swarm"
)

// dialer connects to peers at their known addresses, for messages, the DHT and
// joining alike. It is safe on any goroutine.
type dialer struct {
	host     host.Host
	book     *addressBook
	table    *routingTable
	timeouts *timeouts
}

// dial connects to a peer, however recently its addresses failed. A peer that
// can't be dialled is evicted from the routing table.
func (d *dialer) dial(ctx context.Context, p peer.ID) error {
	if d.book.connected(p) {
		return nil
	}
	dialing, cancel := context.WithTimeout(ctx, d.timeouts.roundTripTimeout())
	defer cancel()
	if s, ok := d.host.Network().(interface{ Backoff() *swarm.DialBackoff }); ok {
		s.Backoff().Clear(p)
	}
	err := d.host.Connect(dialing, peer.AddrInfo{ID: p})
	if err != nil && ctx.Err() == nil && !d.book.connected(p) {
		// Keep the addresses while someone retries: a partition may outlast them.
		known := d.host.Peerstore()
		known.AddAddrs(p, known.Addrs(p), peerstore.TempAddrTTL)
		d.table.evict(p)
	}
	return err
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

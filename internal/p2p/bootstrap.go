package p2p

import (
	"errors"
	"fmt"
	"sync"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/libp2p/go-libp2p/core/sec"
	"github.com/multiformats/go-multistream"
)

// bootstrapper contacts the bootstrap peers, and remembers why each could not be
// reached. It is safe on any goroutine.
type bootstrapper struct {
	peers        []peer.AddrInfo
	network      string
	mode         *mode
	dialer       *dialer
	group        *goroutineGroup
	book         *addressBook
	table        *routingTable
	kad          *kademlia
	reachability *reachability

	// The maps are keyed by the index in peers.
	mu     sync.Mutex
	errs   map[int]error // the result of the latest attempt
	trying map[int]bool  // an attempt is under way; there is at most one
}

// err is nil unless the latest attempt on every bootstrap peer has failed.
func (b *bootstrapper) err() error {
	b.mu.Lock()
	defer b.mu.Unlock()
	var errs []error
	for i := range b.peers {
		if b.errs[i] == nil {
			return nil
		}
		errs = append(errs, b.errs[i])
	}
	return errors.Join(errs...)
}

// contactAll pings the bootstrap peers that are not connected or would add to the
// table, and signals met when one answers. Each has its own goroutine, so that a
// silent one delays no other.
func (b *bootstrapper) contactAll(met chan<- struct{}) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for i, p := range b.peers {
		known := b.table.has(p.ID)
		// A client needs no connection to a server that it knows.
		if b.trying[i] || known && (b.mode.isClient() || b.book.connected(p.ID)) || !known && !b.table.UsefulNewPeer(p.ID) {
			continue
		}
		b.trying[i] = true
		b.group.start(func() {
			err := b.reachability.probe(p.ID)
			if err == nil {
				err = b.kad.ping(p.ID)
			}
			err = b.explain(p, err)
			b.mu.Lock()
			defer b.mu.Unlock()
			if b.trying[i] = false; b.group.ctx.Err() == nil {
				b.errs[i] = err
			}
			if err == nil {
				notify(met)
			}
		})
	}
}

// explain turns the failure of an attempt into advice for the operator.
func (b *bootstrapper) explain(p peer.AddrInfo, err error) error {
	if err == nil {
		return nil
	}
	who := fmt.Sprintf("bootstrap peer %s at %v", p.ID, p.Addrs)
	var other sec.ErrPeerIDMismatch
	switch full := b.dialer.refusedBy(p.ID); {
	case full != nil:
		return fmt.Errorf("%s: %w", who, full)
	case atOwnLimit(err):
		return fmt.Errorf("%s can't be dialled, because this host is at a limit: %w", who, dialCause(err))
	case errors.Is(err, errNoDialBack):
		return fmt.Errorf("%s: %w", who, err)
	case errors.As(err, &other):
		return fmt.Errorf("%s: wrong peer ID, the peer there is %s; check the address", who, other.Actual)
	case errors.Is(err, multistream.ErrNotSupported[protocol.ID]{}):
		return fmt.Errorf("%s is not a node of network %q: it is in another network, runs another version, is a client, or is still joining", who, b.network)
	}
	return fmt.Errorf("%s is unreachable; check that it is running, has the same pre-shared key or none, and is not at a limit on connections: %w", who, dialCause(err))
}

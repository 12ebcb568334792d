package node

import (
	"context"
	"fmt"
	"log/slog"
	"time"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/peer"
	relayclient "github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/client"
	"github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/relay"
	"github.com/multiformats/go-multiaddr"

	"github.com/smartpubsub/smartpubsub/cmd/smartpubsub/internal/lifecycle"
	"github.com/smartpubsub/smartpubsub/internal/p2p"
)

// reservation is this node's slot on a circuit relay. libp2p's AutoRelay would
// do the same, but only for relays with public addresses, and never says that
// it failed.
type reservation struct {
	host    host.Host
	relay   peer.AddrInfo
	log     *slog.Logger
	renewAt time.Time
}

// relayResources lets a relay carry as many peers as its host takes, with no limit
// on time or bytes. libp2p's default is 16 peers for each node behind the relay.
func relayResources(limits p2p.HostLimits) relay.Resources {
	r := relay.DefaultResources()
	r.Limit, r.MaxCircuits = nil, limits.ClientsPerAddress+limits.Servers
	r.MaxReservations, r.MaxReservationsPerIP, r.MaxReservationsPerASN = limits.Servers, limits.Servers, limits.Servers
	return r
}

// relayedAddresses are where a node with these relays can be reached.
func relayedAddresses(relays []peer.AddrInfo) []multiaddr.Multiaddr {
	var addresses []multiaddr.Multiaddr
	for _, relay := range relays {
		circuit := multiaddr.StringCast("/p2p/" + relay.ID.String() + "/p2p-circuit")
		for _, address := range relay.Addrs {
			addresses = append(addresses, address.Encapsulate(circuit))
		}
	}
	return addresses
}

func (r *reservation) renew(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, dialTimeout)
	defer cancel()
	first := r.renewAt.IsZero()
	if err := redial(ctx, r.host, r.relay); err != nil {
		return fmt.Errorf("relay %s is unreachable: %w", r.relay.ID, err)
	}
	slot, err := relayclient.Reserve(ctx, r.host, r.relay)
	if err != nil {
		return fmt.Errorf("relay %s gave no slot; check that it runs with --relay-service: %w", r.relay.ID, err)
	}
	if first && (slot.LimitDuration > 0 || slot.LimitData > 0) {
		r.log.Warn("the relay cuts its connections short", "relay", r.relay.ID, "after", slot.LimitDuration, "bytes", slot.LimitData)
	}
	r.host.ConnManager().Protect(r.relay.ID, "relay")
	r.renewAt = time.Now().Add(time.Until(slot.Expiration) / 2)
	return nil
}

// maintain renews the slot until ctx ends. A slot ends with its connection, so a
// new connection needs a new one.
func (r *reservation) maintain(ctx context.Context) {
	held, failing := r.connection(), false
	lifecycle.Every(ctx, time.Second, func() {
		if !failing && held == r.connection() && time.Now().Before(r.renewAt) {
			return
		}
		err := r.renew(ctx)
		if err != nil && !failing && ctx.Err() == nil {
			r.log.Warn("lost a relay; trying again", "error", err)
		}
		held, failing = r.connection(), err != nil
	})
}

func (r *reservation) connection() string {
	if conns := r.host.Network().ConnsToPeer(r.relay.ID); len(conns) > 0 {
		return conns[0].ID()
	}
	return ""
}

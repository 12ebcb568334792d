package p2p

import (
	"context"
	"fmt"
	"log/slog"
	"net/netip"
	"sync"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"
)

// admission counts the clients that have connected to this node, and turns away
// those over the host's limits. Servers are never refused here. It is safe on any
// goroutine.
type admission struct {
	manager   *resourceManager // nil on a host that has no limits of ours
	protocols protocolIDs
	ctx       context.Context
	timeouts  *timeouts
	counters  *counters
	log       *slog.Logger
	book      *addressBook
	notices   *noticeSender

	mu sync.Mutex
	// clients has the address of each, which is invalid where none counts. A server
	// that was not yet identified when it came stays here until the next prune.
	clients   map[peer.ID]netip.Prefix
	byAddress map[netip.Prefix]int
	departed  *simplelru.LRU[peer.ID, struct{}]
	warned    map[string]time.Time // by message
	pruned    time.Time
}

// guard wraps a stream handler, so that it serves admitted peers alone.
func (a *admission) guard(handle network.StreamHandler) network.StreamHandler {
	return func(s network.Stream) {
		if err := a.admit(s.Conn()); err != nil {
			a.noteRefusal(s.Conn().RemotePeer(), err)
			a.notices.refuse(s.Conn(), err)
			_ = s.Reset()
			return
		}
		handle(s)
	}
}

func (a *admission) admit(conn network.Conn) error {
	p := conn.RemotePeer()
	if conn.Stat().Direction == network.DirOutbound || a.mayServe(p) || a.enter(conn) == nil {
		return nil
	}
	if a.awaitIdentified(conn); a.mayServe(p) {
		return nil
	}
	a.prune()
	return a.enter(conn)
}

// mayServe reports whether the peer is a server, or is finding out whether it can be.
func (a *admission) mayServe(p peer.ID) bool {
	return a.book.speaks(p, a.protocols.dht, a.protocols.dialBack)
}

// awaitIdentified waits a while for the peer's list of protocols, which its first
// stream may have overtaken.
func (a *admission) awaitIdentified(conn network.Conn) {
	ctx, cancel := context.WithTimeout(a.ctx, a.timeouts.roundTripTimeout())
	defer cancel()
	for !a.book.speaks(conn.RemotePeer(), a.protocols.messages) && !conn.IsClosed() && pause(ctx, identifyPoll) {
	}
}

// enter counts a client, or names the limit that leaves no room for it.
func (a *admission) enter(conn network.Conn) error {
	p, address := conn.RemotePeer(), addressOf(conn.RemoteMultiaddr())
	a.mu.Lock()
	defer a.mu.Unlock()
	if _, known := a.clients[p]; known {
		return nil
	}
	if m := a.manager; m != nil && len(a.clients) >= m.limits.Clients {
		return fmt.Errorf("over the limit of %d clients (--max-clients)", m.limits.Clients)
	} else if m != nil && address.IsValid() && a.byAddress[address] >= m.limits.ClientsPerAddress {
		return fmt.Errorf("over the limit of %d clients from %s (--max-clients-per-address)", m.limits.ClientsPerAddress, address)
	}
	a.clients[p] = address
	a.byAddress[address]++
	a.notices.greet(p)
	return nil
}

// addressOf returns what counts as one address. For a relayed connection that is the relay's.
func addressOf(remote multiaddr.Multiaddr) netip.Prefix {
	raw, _ := manet.ToIP(remote)
	ip, _ := netip.AddrFromSlice(raw)
	if ip = ip.Unmap(); ip.IsLoopback() {
		return netip.Prefix{}
	}
	prefix, _ := ip.Prefix(min(ip.BitLen(), ipv6Subnet)) // Without an IP address it is invalid.
	return prefix
}

// prune stops counting the peers that have left, or have turned out to be servers.
func (a *admission) prune() {
	a.mu.Lock()
	defer a.mu.Unlock()
	// Each refusal prunes first, and a crowd at the door must not keep the lock from the loop.
	const perClient = 25 * time.Microsecond
	if time.Since(a.pruned) < time.Duration(len(a.clients))*perClient {
		return
	}
	a.pruned = time.Now()
	for p, address := range a.clients {
		server := a.mayServe(p)
		if !server && a.book.connected(p) {
			continue
		}
		if !server {
			a.departed.Add(p, struct{}{})
		}
		delete(a.clients, p)
		a.notices.forget(p)
		if a.byAddress[address]--; a.byAddress[address] == 0 {
			delete(a.byAddress, address)
		}
	}
}

// isClient reports whether the peer is, or lately was, a client of this node.
func (a *admission) isClient(p peer.ID) bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	_, present := a.clients[p]
	return (present || a.departed.Contains(p)) && !a.mayServe(p)
}

func (a *admission) count() int {
	a.mu.Lock()
	defer a.mu.Unlock()
	return len(a.clients)
}

// roomFor says why the node can't keep one more client connected for good, or nil.
// The peers in kept are those that it keeps connected now.
func (a *admission) roomFor(p peer.ID, kept map[peer.ID]int) error {
	if a.manager == nil || kept[p] > 0 || len(kept) < a.manager.limits.subscribers() {
		return nil
	}
	limits, subscribers := a.manager.limits, 0
	a.mu.Lock()
	for q := range a.clients {
		subscribers += min(kept[q], 1)
	}
	a.mu.Unlock()
	if subscribers < limits.subscribers() {
		return nil
	}
	err := fmt.Errorf("over the limit of %d subscribed clients (three quarters of --max-clients %d)", limits.subscribers(), limits.Clients)
	a.warn("refused a subscriber", "peer", p, "error", err)
	return err
}

func (a *admission) noteRefusal(p peer.ID, cause error) {
	a.counters.refused.Add(1)
	a.warn("refused a client", "peer", p, "error", cause)
}

// maintain prunes, and logs what the resource manager has refused.
func (a *admission) maintain() {
	if a.prune(); a.manager == nil {
		return
	}
	if err := a.manager.refusal.Swap(nil); err != nil {
		a.warn("refused a connection", "error", *err)
	}
}

// warn logs a refusal, unless one of its kind was logged lately.
func (a *admission) warn(message string, args ...any) {
	a.mu.Lock()
	level := slog.LevelDebug
	if time.Since(a.warned[message]) >= warnEvery {
		a.warned[message], level = time.Now(), slog.LevelWarn
	}
	a.mu.Unlock()
	a.log.Log(a.ctx, level, message, args...)
}

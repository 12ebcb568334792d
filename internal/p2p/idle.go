package p2p

import (
	"slices"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
)

// idleCloser closes the connections that a client has opened and no longer uses,
// since each takes one of a server's places. It keeps the one used last, on which
// the client hears of new servers. It is safe on any goroutine.
type idleCloser struct {
	host      host.Host
	protocols protocolIDs
	timeouts  *timeouts
	mode      *mode
	book      *addressBook
	table     *routingTable

	mu sync.Mutex
	// used has the time of the last use of each peer that this node has dialled.
	used map[peer.ID]time.Time
}

func (c *idleCloser) opened(p peer.ID) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.used[p] = time.Now()
}

func (c *idleCloser) touch(p peer.ID) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if _, dialled := c.used[p]; dialled {
		c.used[p] = time.Now()
	}
}

func (c *idleCloser) closeIdle() {
	for _, p := range c.takeIdle() {
		_ = c.host.Network().ClosePeer(p)
	}
}

func (c *idleCloser) takeIdle() (idle []peer.ID) {
	c.mu.Lock()
	defer c.mu.Unlock()
	var latest peer.ID
	for p := range c.used {
		if !c.book.connected(p) {
			delete(c.used, p)
			continue
		}
		client := c.mode.isClient()
		if !client || c.inUse(p) {
			c.used[p] = time.Now()
		}
		if client && c.used[p].After(c.used[latest]) && c.table.has(p) {
			latest = p
		}
	}
	for p, used := range c.used {
		if p != latest && time.Since(used) > c.timeouts.underLoad(c.timeouts.hangUpAfter) {
			idle = append(idle, p)
			delete(c.used, p)
		}
	}
	return idle
}

// inUse also counts what else runs on the host. The DHT's stream does not count,
// because it stays open between requests.
func (c *idleCloser) inUse(p peer.ID) bool {
	busy := func(s network.Stream) bool { return s.Protocol() != c.protocols.dht }
	return c.host.ConnManager().IsProtected(p, "") ||
		slices.ContainsFunc(c.host.Network().ConnsToPeer(p), func(conn network.Conn) bool { return slices.ContainsFunc(conn.GetStreams(), busy) })
}

package p2p

import (
	"context"

	"github.com/libp2p/go-libp2p/core/connmgr"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
)

// dhtHost is the host as the DHT library sees it. Its streams are counted and may
// be relayed, and the library's handler and tags do not reach the host directly.
type dhtHost struct {
	host.Host
	counters   *counters
	tagPrefix  string
	mode       *mode
	setHandler func(network.StreamHandler)
}

func (h dhtHost) NewStream(ctx context.Context, p peer.ID, ids ...protocol.ID) (network.Stream, error) {
	return newCountedStream(ctx, h.Host, h.counters, p, ids...)
}

// SetStreamHandler passes the handler on instead of registering it, because the
// node may turn out to be a client.
func (h dhtHost) SetStreamHandler(_ protocol.ID, handle network.StreamHandler) {
	h.setHandler(func(s network.Stream) { handle(countedStream{s, h.counters}) })
}

func (h dhtHost) ConnManager() connmgr.ConnManager {
	return prefixedTags{h.Host.ConnManager(), h.tagPrefix, h.mode}
}

// prefixedTags keeps this DHT from lifting the protections of another on the host:
// the library uses one tag for all.
type prefixedTags struct {
	connmgr.ConnManager
	prefix string
	mode   *mode
}

func (m prefixedTags) TagPeer(p peer.ID, tag string, n int) {
	m.ConnManager.TagPeer(p, m.prefix+tag, n)
}
func (m prefixedTags) UntagPeer(p peer.ID, tag string) { m.ConnManager.UntagPeer(p, m.prefix+tag) }

// Protect does nothing on a client, which needs no connection for its table's sake.
func (m prefixedTags) Protect(p peer.ID, tag string) {
	if !m.mode.isClient() {
		m.ConnManager.Protect(p, m.prefix+tag)
	}
}

func (m prefixedTags) Unprotect(p peer.ID, tag string) bool {
	return m.ConnManager.Unprotect(p, m.prefix+tag)
}

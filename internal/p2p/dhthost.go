package p2p

import (
	"context"

	"github.com/libp2p/go-libp2p/core/connmgr"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
)

// dhtHost is the host as the DHT library sees it. Its streams are counted, may
// be relayed, and end with the Env.
type dhtHost struct {
	host.Host
	env *Env
}

func (h dhtHost) NewStream(ctx context.Context, p peer.ID, ids ...protocol.ID) (network.Stream, error) {
	s, err := h.Host.NewStream(network.WithAllowLimitedConn(ctx, "smartpubsub"), p, ids...)
	if err != nil {
		return nil, err
	}
	return countedStream{s, &h.env.counters}, nil
}

// SetStreamHandler keeps the handler for when the node is known to be a server.
func (h dhtHost) SetStreamHandler(_ protocol.ID, handle network.StreamHandler) {
	h.env.role.serveDHT = h.env.serve(func(s network.Stream) {
		handle(countedStream{s, &h.env.counters})
	})
}

func (h dhtHost) ConnManager() connmgr.ConnManager {
	return ownTags{h.Host.ConnManager(), string(h.env.protocol) + "/"}
}

type countedStream struct {
	network.Stream
	counters *counters
}

func (s countedStream) Read(b []byte) (int, error) {
	n, err := s.Stream.Read(b)
	s.counters.received.Add(uint64(n))
	return n, err
}

func (s countedStream) Write(b []byte) (int, error) {
	n, err := s.Stream.Write(b)
	s.counters.sent.Add(uint64(n))
	return n, err
}

// ownTags keeps this DHT from lifting the protections of another on the host:
// the library uses one tag for all.
type ownTags struct {
	connmgr.ConnManager
	prefix string
}

func (m ownTags) TagPeer(p peer.ID, tag string, n int) { m.ConnManager.TagPeer(p, m.prefix+tag, n) }
func (m ownTags) UntagPeer(p peer.ID, tag string)      { m.ConnManager.UntagPeer(p, m.prefix+tag) }
func (m ownTags) Protect(p peer.ID, tag string)        { m.ConnManager.Protect(p, m.prefix+tag) }

func (m ownTags) Unprotect(p peer.ID, tag string) bool {
	return m.ConnManager.Unprotect(p, m.prefix+tag)
}

package p2p

import (
	"context"
	"io"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	"google.golang.org/protobuf/proto"
)

// exchange sends a connected peer one message on a stream of its own, and returns
// the few bytes that the peer writes before it closes the stream.
func exchange(ctx context.Context, h host.Host, c *counters, p peer.ID, id protocol.ID, m proto.Message) ([]byte, error) {
	request, err := proto.Marshal(m)
	if err != nil {
		return nil, err
	}
	s, err := newCountedStream(ctx, h, c, p, id)
	if err != nil {
		return nil, err
	}
	defer func() { _ = s.Close() }()
	defer resetWhenDone(ctx, s)()
	if _, err := s.Write(request); err != nil {
		return nil, err
	}
	if err := s.CloseWrite(); err != nil {
		return nil, err
	}
	return io.ReadAll(io.LimitReader(s, 1+maxAddrBytes))
}

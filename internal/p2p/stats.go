package p2p

import (
	"context"
	"sync/atomic"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
)

// Stats counts from the start of an Env.
type Stats struct {
	// BytesSent and BytesReceived cover messages and the DHT, without what
	// libp2p adds to multiplex and encrypt them.
	BytesSent, BytesReceived uint64
	// MalformedFrames were received, and did not decode.
	MalformedFrames uint64
	// OversizedFrames were received or given to Send, and had more bytes than
	// wire.MaxFrame or too many fields.
	OversizedFrames uint64
	// QueueOverflows counts the times that a peer's send queue was full.
	QueueOverflows uint64
	// RefusedClients counts the connections that were turned away at a limit.
	RefusedClients uint64
	// RoutingTableSize is the number of peers in the table now, and Clients that of
	// the clients that are connected.
	RoutingTableSize, Clients int
}

// counters holds the running totals behind Stats.
type counters struct {
	sent, received, malformed, oversized, overflows, refused atomic.Uint64
}

// Stats returns the counters.
func (e *Env) Stats() Stats {
	return Stats{
		BytesSent:        e.counters.sent.Load(),
		BytesReceived:    e.counters.received.Load(),
		MalformedFrames:  e.counters.malformed.Load(),
		OversizedFrames:  e.counters.oversized.Load(),
		QueueOverflows:   e.counters.overflows.Load(),
		RefusedClients:   e.counters.refused.Load(),
		RoutingTableSize: e.table.Size(),
		Clients:          e.admission.count(),
	}
}

// countedStream adds the bytes that pass through it to the counters.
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

// newCountedStream opens a stream on a connection that exists, relayed or not.
func newCountedStream(ctx context.Context, h host.Host, c *counters, p peer.ID, ids ...protocol.ID) (network.Stream, error) {
	s, err := h.NewStream(network.WithNoDial(network.WithAllowLimitedConn(ctx, "smartpubsub"), "dialled"), p, ids...)
	if err != nil {
		return nil, err
	}
	return countedStream{s, c}, nil
}

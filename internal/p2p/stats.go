package p2p

import "sync/atomic"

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
	// RoutingTableSize is the number of peers in the table now.
	RoutingTableSize int
}

type counters struct {
	sent, received, malformed, oversized, overflows atomic.Uint64
}

// Stats returns the counters.
func (e *Env) Stats() Stats {
	return Stats{
		BytesSent:        e.counters.sent.Load(),
		BytesReceived:    e.counters.received.Load(),
		MalformedFrames:  e.counters.malformed.Load(),
		OversizedFrames:  e.counters.oversized.Load(),
		QueueOverflows:   e.counters.overflows.Load(),
		RoutingTableSize: e.kad.table.Size(),
	}
}

package smartpubsub

import (
	"context"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/smartpubsub/smartpubsub/pulsarcast/protocol"
	"github.com/smartpubsub/smartpubsub/pulsarcast/tree"
)

// Parts of a Status.
type (
	// TreeStatus is a node's place in one tree, group or cluster.
	TreeStatus = tree.Status
	// Neighbour is a link to another peer.
	Neighbour = tree.Neighbour
	// Storage describes all of a node's logs together.
	Storage = protocol.Storage
	// Counters count since the node started.
	Counters = protocol.Counters
)

// Status is a snapshot of a node.
type Status struct {
	ID      peer.ID `json:"id"`
	Network string  `json:"network"`
	// Client is set in client mode, and if the node has found that it can't be dialled.
	Client bool `json:"client"`
	Joined bool `json:"joined"`
	// Peers are those that the node relies on, or that rely on it. KnownPeers is
	// the size of its routing table.
	Peers      []peer.ID `json:"peers"`
	KnownPeers int       `json:"known_peers"`
	// Clients counts the clients that are connected to the node.
	Clients int          `json:"clients"`
	Trees   []TreeStatus `json:"trees"`
	// Storage describes the node's logs. Trees lists only those in use, and not all of them.
	Storage Storage `json:"storage"`
	// Counters.Malformed includes frames that were too large or did not decode.
	Counters Counters `json:"counters"`
	// The bytes of messages and of the DHT, before libp2p's framing.
	BytesSent     uint64 `json:"bytes_sent"`
	BytesReceived uint64 `json:"bytes_received"`
	// QueueOverflows counts the times that a peer was too slow for its queue.
	QueueOverflows uint64 `json:"queue_overflows"`
}

// Status describes the node. It doesn't wait for it to join.
func (n *Node) Status(ctx context.Context) (Status, error) {
	return call(ctx, n, func(done func(Status, error)) {
		inner, stats := n.peer.Status(), n.env.Stats()
		inner.Counters.Malformed += stats.MalformedFrames + stats.OversizedFrames
		inner.Counters.Refused += stats.RefusedClients
		s := Status{
			ID: n.ID(), Network: n.config.env.Network, Client: n.env.Client(),
			Peers: n.peer.Links.Watched(), KnownPeers: stats.RoutingTableSize, Clients: stats.Clients,
			Trees: inner.Trees, Storage: inner.Storage, Counters: inner.Counters,
			BytesSent: stats.BytesSent, BytesReceived: stats.BytesReceived, QueueOverflows: stats.QueueOverflows,
		}
		select {
		case <-n.env.Joined():
			s.Joined = true
		default:
		}
		// A neighbour that comes later is asked too, but takes nothing away.
		n.holdsShare = n.holdsShare || (s.Joined && s.Storage.HoldsShare)
		s.Storage.HoldsShare = n.holdsShare
		done(s, nil)
	})
}

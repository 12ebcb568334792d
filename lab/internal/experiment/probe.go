package experiment

import (
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/smartpubsub/smartpubsub/pulsarcast/event"
	"github.com/smartpubsub/smartpubsub/pulsarcast/protocol"
	"github.com/smartpubsub/smartpubsub/pulsarcast/reporter"
	"github.com/smartpubsub/smartpubsub/pulsarcast/tree"
	"github.com/smartpubsub/smartpubsub/vizpub"
)

// tracer is a Probe as a protocol.Tracer. The player itself notes what is
// published and delivered, as the application sees it.
type tracer struct{ Probe }

func (tracer) Published(*event.Event)                {}
func (tracer) Delivered(event.Copy)                  {}
func (t tracer) Sent(to peer.ID, e *event.Event)     { t.Probe.Sent(to, e.Payload) }
func (t tracer) Received(from peer.ID, c event.Copy) { t.Probe.Received(from, c.Payload, c.Hops) }

// StateOf describes a node by its trees.
func StateOf(trees []tree.Status) vizpub.State {
	return reporter.State(trees, func(id peer.ID) string { return string(id) })
}

// Probe counts the traffic of one node until it crashes. It knows an event by
// its payload, ignores other payloads, and is safe for concurrent use.
type Probe interface {
	// Sent notes a copy of an event on its way to a peer.
	Sent(to peer.ID, payload []byte)
	// Received notes a copy from a peer, new or not. Hops is 0 if unknown.
	Received(from peer.ID, payload []byte, hops int)
	// Control notes a message that carries no event.
	Control(sent bool, bytes int)
}

// Tracer returns the site's probe as a tracer for one of our protocols.
func (s *Site) Tracer() protocol.Tracer { return tracer{s.Probe} }

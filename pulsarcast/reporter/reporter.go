package reporter

import (
	"github.com/ipfs/go-cid"

	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/pulsarcast/event"
	"github.com/smartpubsub/smartpubsub/pulsarcast/protocol"
	"github.com/smartpubsub/smartpubsub/pulsarcast/tree"
	"github.com/smartpubsub/smartpubsub/vizpub"
)

// maxNames bounds a Tracer's cache of peers' names.
const maxNames = 1024

// Tracer tallies one node's traffic. It names events by their CIDs, and peers
// by the text of their IDs.
type Tracer struct {
	tally vizpub.Tally
	next  protocol.Tracer

	// Encoding a name costs more than tallying it, and the same ones come in
	// runs. These belong to the node's loop.
	peers     map[overlay.ID]string
	lastEvent cid.Cid
	lastName  string
}

// NewTracer returns a Tracer that passes each call on to next, unless that is nil.
func NewTracer(next protocol.Tracer) *Tracer {
	return &Tracer{next: next, peers: map[overlay.ID]string{}}
}

// Reporter reports the traffic, and the trees that the function returns when a
// collector polls.
func (t *Tracer) Reporter(self overlay.ID, trees func() []tree.Status) vizpub.Reporter {
	return t.tally.Reporter(self.String(), func() vizpub.State { return State(trees(), overlay.ID.String) })
}

// State describes a node by its trees, with its neighbours named by name.
func State(trees []tree.Status, name func(overlay.ID) string) vizpub.State {
	var s vizpub.State
	for _, t := range trees {
		for _, n := range t.Neighbours {
			s.Neighbours = append(s.Neighbours, vizpub.Neighbour{ID: name(n.Peer), Topic: t.Name, Kind: vizpub.LinkKind(n.Kind)})
		}
		for _, role := range t.Roles {
			s.Roles = append(s.Roles, vizpub.Role{Topic: t.Name, Kind: vizpub.RoleKind(role)})
		}
		if len(t.Subscriptions) > 0 {
			s.Topics = append(s.Topics, t.Name)
			s.Filters = append(s.Filters, t.Subscriptions...)
		}
	}
	return s
}

// Published implements protocol.Tracer.
func (t *Tracer) Published(e *event.Event) {
	t.tally.Published(t.event(e), e.Attributes.String())
	if t.next != nil {
		t.next.Published(e)
	}
}

// Delivered implements protocol.Tracer.
func (t *Tracer) Delivered(c event.Copy) {
	t.tally.Delivered(t.event(c.Event), "")
	if t.next != nil {
		t.next.Delivered(c)
	}
}

// Sent implements protocol.Tracer.
func (t *Tracer) Sent(to overlay.ID, e *event.Event) {
	t.tally.Sent(t.event(e), t.peer(to))
	if t.next != nil {
		t.next.Sent(to, e)
	}
}

// Received implements protocol.Tracer.
func (t *Tracer) Received(from overlay.ID, c event.Copy) {
	t.tally.Received(t.event(c.Event), t.peer(from), c.Hops)
	if t.next != nil {
		t.next.Received(from, c)
	}
}

// Control implements protocol.Tracer.
func (t *Tracer) Control(sent bool, bytes int) {
	if sent {
		t.tally.ControlSent(bytes)
	} else {
		t.tally.ControlReceived(bytes)
	}
	if t.next != nil {
		t.next.Control(sent, bytes)
	}
}

func (t *Tracer) event(e *event.Event) string {
	if e.ID != t.lastEvent {
		t.lastEvent, t.lastName = e.ID, e.ID.String()
	}
	return t.lastName
}

func (t *Tracer) peer(id overlay.ID) string {
	name, ok := t.peers[id]
	if !ok {
		if len(t.peers) >= maxNames {
			clear(t.peers)
		}
		name = id.String()
		t.peers[id] = name
	}
	return name
}

package tree

import (
	"log/slog"
	"time"

	"github.com/smartpubsub/smartpubsub/internal/contract"
	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/overlay"
)

// Host is one node, as its forests see it. Its owner passes on the node's tree
// messages, ticks and news of links.
type Host struct {
	overlay.Env
	Links  *overlay.Links
	Logger *slog.Logger
	// Capacity is nil if the Env takes any number of clients.
	Capacity contract.Capacity
	// Refresh is how often soft state is renewed.
	Refresh time.Duration
	// Bootstrapped keeps the node from being a root until it has met another peer.
	Bootstrapped bool
	// Stopped is set by the owner once the node has left, and must stay silent.
	Stopped bool
	// Version gives the wire.Revision of a peer's messages.
	Version func(overlay.ID) int
	// Malformed and Refused count messages that make no sense, or are over a limit.
	Malformed func(from overlay.ID, why error)
	Refused   func()

	forests []*Forest
	met     bool
}

// NewForest adds a forest to the node. keyOf checks a tree's name, which may
// come from any peer, and derives its key.
func (h *Host) NewForest(id ForestID, keyOf func(name string) (overlay.Key, error), owner Owner) *Forest {
	f := &Forest{host: h, id: id, keyOf: keyOf, owner: owner, charged: overlay.Tally{}}
	h.forests = append(h.forests, f)
	return f
}

// Receive handles a message.
func (h *Host) Receive(from overlay.ID, m *wire.Tree) {
	for _, f := range h.forests {
		if f.id == ForestID(m.Forest) {
			f.receive(from, m)
		}
	}
}

// Flush is called at the end of each turn. A node that has once known another peer
// may be a root after that peer has gone, whether or not it had a tree at the time.
func (h *Host) Flush() { h.met = h.met || len(h.Closest(overlay.Key(h.Self()), 1)) > 0 }

// Tick is called every overlay.TickInterval.
func (h *Host) Tick() {
	for _, f := range h.forests {
		f.tick()
	}
}

// Reset implements overlay.Observer.
func (h *Host) Reset(peer overlay.ID) {
	for _, f := range h.forests {
		f.reset(peer)
	}
}

// Down implements overlay.Observer.
func (h *Host) Down(peer overlay.ID) {
	for _, f := range h.forests {
		f.down(peer)
	}
}

// Contacts describes peers for a message.
func (h *Host) Contacts(peers []overlay.ID) []*wire.Contact {
	contacts := make([]*wire.Contact, len(peers))
	for i, id := range peers {
		contacts[i] = h.Contact(id)
	}
	return contacts
}

// LearnAll reverses Contacts, leaving out this node and what is malformed.
func (h *Host) LearnAll(contacts []*wire.Contact) []overlay.ID {
	var peers []overlay.ID
	for _, c := range contacts[:min(len(contacts), maxContacts)] {
		if id, ok := h.Learn(c); ok && id != h.Self() {
			peers = append(peers, id)
		}
	}
	return peers
}

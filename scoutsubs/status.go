package scoutsubs

import (
	"github.com/smartpubsub/smartpubsub/pulsarcast/protocol"
	"github.com/smartpubsub/smartpubsub/pulsarcast/tree"
)

// Describe lists the trees that the node is a member of, and the first few of the
// others that are awake, so that a status stays small.
func (p service) Describe(s *protocol.Status) {
	room := 2 * fewIdle
	for _, t := range p.trees.All() {
		if t.forwarder.routes.Len() == 0 {
			if room == 0 || (!t.IsRoot() && !t.holder.holds() && t.outbox.queue.Len() == 0) {
				continue
			}
			room--
		}
		s.Trees = append(s.Trees, t.describe())
	}
	s.Storage = p.Storage()
}

// Storage describes the node's logs.
func (p *Protocol) Storage() protocol.Storage { return p.auditor.describe() }

func (t *attributeTree) describe() tree.Status {
	s := t.Describe("scoutsubs", t.Name)
	s.Filters = make([]string, len(t.feed.filters))
	for i, f := range t.feed.filters {
		s.Filters[i] = f.String()
	}
	s.Unacknowledged, s.StoredBytes = t.outbox.queue.Len(), min(t.holder.log.Bytes(), t.p.store.Bytes())
	if t.tracked() {
		s.Backlog = t.feed.goal.Max(t.feed.cursor).Beyond(t.feed.waived).Lead(t.forwarder.done())
	}
	if t.rendezvous != nil {
		for id := range t.rendezvous.backups.All() {
			s.Neighbours = append(s.Neighbours, tree.Neighbour{Peer: id, Kind: "backup"})
		}
	} else if t.holder.holds() {
		s.Roles = append(s.Roles, "backup")
	}
	for _, r := range t.forwarder.routes.All() {
		if r.sub != nil {
			s.Subscriptions = append(s.Subscriptions, r.sub.filter.String())
		} else if r.shortcut != nil {
			s.Neighbours = append(s.Neighbours, tree.Neighbour{Peer: r.shortcut.to, Kind: "shortcut"})
		}
	}
	return s
}

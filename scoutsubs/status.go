package scoutsubs

import (
	"github.com/smartpubsub/smartpubsub/pulsarcast/protocol"
	"github.com/smartpubsub/smartpubsub/pulsarcast/tree"
)

func (p service) Describe(s *protocol.Status) {
	for _, t := range p.trees.All() {
		if t.IsRoot() || t.forwarder.routes.Len() > 0 || t.holder.holds() || t.outbox.queue.Len() > 0 {
			s.Trees = append(s.Trees, t.describe())
		}
	}
}

func (t *attributeTree) describe() tree.Status {
	s := t.Describe("scoutsubs", t.Name)
	s.Filters = encodeFilters(t.feed.filters)
	s.Unacknowledged, s.StoredBytes = t.outbox.queue.Len(), t.holder.log.Bytes()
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

package fastdelivery

import (
	"slices"

	"github.com/ipfs/go-cid"

	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/pulsarcast/protocol"
	"github.com/smartpubsub/smartpubsub/pulsarcast/tree"
)

// The protocols in a status.
const (
	protocolGroup = "fastdelivery"
	protocolBoard = "board"
)

// Stats counts a group's members.
type Stats struct {
	// Subscribers counts subscriptions, those of helpers included.
	Subscribers int
	Helpers     int
	// Direct is the subscriptions that the publisher serves itself.
	Direct int
}

// Stats counts the group's members.
func (g *Group) Stats() Stats {
	return Stats{Subscribers: g.members.Len(), Helpers: g.helpers.Len(), Direct: g.feed.streams.Len() - g.helpers.Len()}
}

// Describe implements protocol.Service. A group has the same name on every node.
func (s *Service) Describe(status *protocol.Status) {
	var entries overlay.Map[cid.Cid, *tree.Status]
	entry := func(id cid.Cid, name Name) *tree.Status {
		if !entries.Has(id) {
			entries.Set(id, &tree.Status{Protocol: protocolGroup, Name: name.String()})
		}
		return entries.Get(id)
	}
	for id, g := range s.groups.All() {
		t := entry(id, g.name)
		t.Roles, t.Unacknowledged = append(t.Roles, "publisher"), len(g.waiting)
		g.feed.describe(t)
	}
	for id, r := range s.helperTerms.All() {
		t := entry(id, r.owner.name)
		t.Roles = append(t.Roles, "helper")
		s.addNeighbour(t, r.owner.name.Publisher, "parent")
		r.feed.describe(t)
	}
	for _, sub := range s.subscriptions.All() {
		t := entry(sub.id, sub.name)
		t.Subscriptions = append(t.Subscriptions, sub.filter.String())
		s.addNeighbour(t, sub.source, "parent")
	}
	for _, t := range entries.All() {
		status.Trees = append(status.Trees, *t)
	}
	s.boards.describe(status)
}

func (s *Service) addNeighbour(t *tree.Status, peer overlay.ID, kind string) {
	n := tree.Neighbour{Peer: peer, Kind: kind}
	if peer != "" && peer != s.peer.Self() && !slices.Contains(t.Neighbours, n) {
		t.Neighbours = append(t.Neighbours, n)
	}
}

func (f *feed) describe(t *tree.Status) {
	t.StoredBytes = int64(f.bytesAfter(f.floor))
	listed := map[overlay.ID]bool{f.service.peer.Self(): true}
	for to, st := range f.streams.All() {
		if !listed[to.peer] {
			listed[to.peer] = true
			t.Neighbours = append(t.Neighbours, tree.Neighbour{Peer: to.peer, Kind: "child"})
		}
		if st.state == behind || st.state == stopped && st.epoch+st.scanned > 0 {
			t.Backlog = max(t.Backlog, uint64(len(f.after(st.scanned))))
		}
	}
}

func (b *boards) describe(status *protocol.Status) {
	for name, bd := range b.byAttribute.All() {
		t := bd.tree.Describe(protocolBoard, name)
		if !bd.tree.IsRoot() {
			t.Roles = append(t.Roles, "backup")
		}
		for _, id := range bd.backups {
			t.Neighbours = append(t.Neighbours, tree.Neighbour{Peer: id, Kind: "backup"})
		}
		for _, adv := range bd.adverts.All() {
			t.StoredBytes += int64(len(adv.signed.Notice))
		}
		status.Trees = append(status.Trees, t)
	}
}

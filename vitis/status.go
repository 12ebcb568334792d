package vitis

import (
	"fmt"

	"github.com/smartpubsub/smartpubsub/pulsarcast/protocol"
	"github.com/smartpubsub/smartpubsub/pulsarcast/tree"
)

const protocolName = "vitis"

// Describe lists the routing table, under no name, and then each topic that
// the node has a part in.
func (p service) Describe(s *protocol.Status) {
	table := tree.Status{Protocol: protocolName, StoredBytes: int64(p.recent.bytes)}
	for _, n := range p.neighbours.all {
		if n.mine != 0 {
			table.Neighbours = append(table.Neighbours, tree.Neighbour{Peer: n.id, Kind: p.table.kindOf(n)})
		}
	}
	s.Trees = append(s.Trees, table)
	for _, t := range p.paths.topics.All() {
		if tree := p.paths.describe(t); len(tree.Roles)+len(tree.Subscriptions)+tree.Unacknowledged > 0 {
			s.Trees = append(s.Trees, tree)
		}
	}
}

func (tb *table) kindOf(n *neighbour) string {
	switch {
	case tb.client():
		return "server"
	case n.mine&(successor|predecessor) != 0:
		return "ring"
	case n.mine&smallWorld != 0:
		return "small-world"
	}
	return "friend"
}

// HashOf is what a status calls a topic that the node only relays. The name is
// a normalised one.
func HashOf(name string) string { return topicOf(name).String() }

func (t topicID) String() string { return fmt.Sprintf("#%08x", uint32(t)) }

func (ps *paths) describe(t *topic) tree.Status {
	s := tree.Status{Protocol: protocolName, Name: t.id.String()}
	if t.interest != nil {
		s.Name = t.interest.name
		for _, sub := range t.interest.subscriptions {
			s.Subscriptions = append(s.Subscriptions, sub.filter.String())
		}
	} else if ps.config.Name != nil {
		s.Name = ps.config.Name(s.Name)
	}
	if ps.isRendezvous(t) {
		s.Roles = append(s.Roles, "rendezvous")
	}
	if t.gateway && ps.config.clusters() && !ps.client() {
		s.Roles = append(s.Roles, "gateway")
	}
	if t.interest == nil && t.asked(asksRelay|asksBridge) {
		s.Roles = append(s.Roles, "relay")
	}
	for _, e := range t.edges {
		if e.live {
			s.Neighbours = append(s.Neighbours, tree.Neighbour{Peer: e.n.id, Kind: e.kind()})
		}
	}
	if t.traffic != nil {
		s.Unacknowledged, s.Backlog = t.traffic.outbox.queue.Len(), uint64(len(t.traffic.pulls))
	}
	return s
}

func (e *edge) kind() string {
	switch {
	case e.said.is(asksRelay | asksBridge):
		return "parent"
	case e.heard.is(asksRelay | asksBridge):
		return "child"
	}
	return "cluster"
}

package pulsarcast

import "github.com/smartpubsub/smartpubsub/overlay"

// Status is a snapshot of a node's protocols.
type Status struct {
	Trees    []TreeStatus `json:"trees"`
	Counters Counters     `json:"counters"`
}

// TreeStatus is a node's place in one tree, group or cluster.
type TreeStatus struct {
	Protocol string `json:"protocol"`
	Name     string `json:"name"`
	// Roles are words such as rendezvous, backup, relay, helper and gateway.
	Roles      []string    `json:"roles,omitempty"`
	Neighbours []Neighbour `json:"neighbours,omitempty"`
	// Subscriptions are the node's own. Filters is what it asks of its parent.
	Subscriptions []string `json:"subscriptions,omitempty"`
	Filters       []string `json:"filters,omitempty"`
	// Unacknowledged counts the node's own events that are on their way.
	Unacknowledged int `json:"unacknowledged"`
	// Backlog is how many positions of the log the slowest subscriber at or below
	// this node has yet to acknowledge.
	Backlog     uint64 `json:"backlog"`
	StoredBytes int64  `json:"stored_bytes"`
}

// Neighbour is a link to another peer.
type Neighbour struct {
	Peer overlay.ID `json:"peer"`
	// Kind is a word such as parent, child, shortcut and backup.
	Kind string `json:"kind"`
}

// Counters count since the node started.
type Counters struct {
	Published uint64 `json:"published"`
	Delivered uint64 `json:"delivered"`
	// Received and Sent count copies of events.
	Received uint64 `json:"received"`
	Sent     uint64 `json:"sent"`
	// Malformed and BadSignatures count messages that were dropped.
	Malformed     uint64 `json:"malformed"`
	BadSignatures uint64 `json:"bad_signatures"`
	// Refused counts requests turned down by a limit, a rule or the validator.
	Refused uint64 `json:"refused"`
	// Dropped counts the times that events were skipped for good.
	Dropped uint64 `json:"dropped"`
	// CatchUps counts the requests that this node made for missed events.
	CatchUps uint64 `json:"catch_ups"`
}

// Status describes the node.
func (p *Peer) Status() Status {
	s := Status{Counters: p.Counters}
	for _, service := range p.services {
		service.Describe(&s)
	}
	return s
}

// Describe returns the node's place in the tree, for its owner to add to.
func (t *Tree) Describe(protocol, name string) TreeStatus {
	s := TreeStatus{Protocol: protocol, Name: name}
	switch {
	case t.root:
		s.Roles = append(s.Roles, "rendezvous")
	case !t.subscribed && t.children.Len() > 0:
		s.Roles = append(s.Roles, "relay")
	}
	if t.parent != "" {
		s.Neighbours = append(s.Neighbours, Neighbour{t.parent, "parent"})
	}
	for id := range t.children.All() {
		s.Neighbours = append(s.Neighbours, Neighbour{id, "child"})
	}
	return s
}

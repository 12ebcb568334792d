package tree

import "github.com/smartpubsub/smartpubsub/overlay"

// Status is a node's place in one tree, group or cluster.
type Status struct {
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

// Describe returns the node's place in the tree, for its owner to add to.
func (t *Tree) Describe(protocol, name string) Status {
	s := Status{Protocol: protocol, Name: name}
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

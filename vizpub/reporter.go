package vizpub

import (
	"cmp"
	"slices"
)

// A Reporter tells a [Collector] what one node knows. Its methods must not
// call the Collector.
type Reporter interface {
	// ID names the node, as its neighbours name it. It never changes.
	ID() string
	// State describes the node now. The Collector copies what it keeps.
	State() State
	// Traffic returns what the node did since the last call. It is called
	// once more when the node is removed, so it must work on a stopped node.
	Traffic() Traffic
}

// State is a node's place in the overlay. The order of its lists is not kept.
type State struct {
	// Name is an optional short label, shown instead of the ID.
	Name       string
	Neighbours []Neighbour
	// Topics are those the node subscribes to, named as in Neighbours.
	Topics []string
	// Filters holds the predicate of each of the node's own subscriptions,
	// with repeats. With none, each topic counts as one subscription.
	Filters []string
	Roles   []Role
}

// A Neighbour is a directed link from the reporting node.
type Neighbour struct {
	ID string
	// Topic is empty if the link serves no topic in particular.
	Topic string
	Kind  LinkKind
}

// LinkKind says what a neighbour is to the reporting node. An overlay may
// add kinds of its own.
type LinkKind string

// The kinds of link in SmartPubSub's protocols and in GossipSub.
const (
	LinkParent     LinkKind = "parent"
	LinkChild      LinkKind = "child"
	LinkShortcut   LinkKind = "shortcut"
	LinkBackup     LinkKind = "backup"
	LinkHelper     LinkKind = "helper"
	LinkFriend     LinkKind = "friend"
	LinkRing       LinkKind = "ring"
	LinkSmallWorld LinkKind = "small-world"
	LinkMesh       LinkKind = "mesh"
)

// A Role is a duty that a node has for a topic.
type Role struct {
	Topic string
	Kind  RoleKind
}

// RoleKind names a duty. An overlay may add kinds of its own.
type RoleKind string

// The roles in SmartPubSub's protocols.
const (
	RoleRendezvous RoleKind = "rendezvous"
	RoleBackup     RoleKind = "backup"
	RoleHelper     RoleKind = "helper"
	RoleGateway    RoleKind = "gateway"
	RoleRelay      RoleKind = "relay"
)

// Traffic is what a node did during an interval.
type Traffic struct {
	Control Control
	// Publications are in the order in which they happened.
	Publications []Publication
	// Dropped counts the publications left out because a limit was reached.
	Dropped uint64
}

// Control counts the messages that maintain the overlay and carry no event.
type Control struct {
	MessagesSent, MessagesReceived uint64
	BytesSent, BytesReceived       uint64
}

// A Publication is one step of one event at one node.
type Publication struct {
	Event string
	// Peer is the next hop for Sent, and the previous one for Received.
	Peer string
	// Predicate is the event's attributes (or its topic) for Published, and
	// the subscription's filter for Delivered.
	Predicate string
	// Hops is, for Received, the number of links that this copy has crossed.
	// If it is 0, the number is worked out from the chain of senders.
	Hops uint16
	Step Step
}

// Step says what a node did with an event.
type Step uint8

// The steps of an event.
const (
	// Published: the node is the event's author.
	Published Step = iota
	// Sent: the node passed a copy to a peer.
	Sent
	// Received: a copy arrived, whether new or a duplicate.
	Received
	// Delivered: one subscription of the application got the event.
	Delivered
)

// A Receiver is one subscription to which an event is owed.
type Receiver struct {
	Node string
	// Filter is the text that the node reports with Delivered.
	Filter string
}

func (s State) equal(o State) bool {
	return s.Name == o.Name && slices.Equal(s.Neighbours, o.Neighbours) &&
		slices.Equal(s.Topics, o.Topics) && slices.Equal(s.Filters, o.Filters) &&
		slices.Equal(s.Roles, o.Roles)
}

func (s State) clone() State {
	return State{s.Name, slices.Clone(s.Neighbours), slices.Clone(s.Topics), slices.Clone(s.Filters), slices.Clone(s.Roles)}
}

// sorted returns a copy in a fixed order, so that a reporter which ranges
// over a map does not seem to change at every poll.
func (s State) sorted() State {
	return State{
		Name: s.Name,
		Neighbours: slices.Compact(slices.SortedFunc(slices.Values(s.Neighbours), func(a, b Neighbour) int {
			return cmp.Or(cmp.Compare(a.Topic, b.Topic), cmp.Compare(a.Kind, b.Kind), cmp.Compare(a.ID, b.ID))
		})),
		Topics:  slices.Compact(slices.Sorted(slices.Values(s.Topics))),
		Filters: slices.Sorted(slices.Values(s.Filters)),
		Roles: slices.Compact(slices.SortedFunc(slices.Values(s.Roles), func(a, b Role) int {
			return cmp.Or(cmp.Compare(a.Topic, b.Topic), cmp.Compare(a.Kind, b.Kind))
		})),
	}
}

func (s State) items() int {
	return len(s.Neighbours) + len(s.Topics) + len(s.Filters) + len(s.Roles)
}

func (c *Control) add(o Control) {
	c.MessagesSent += o.MessagesSent
	c.MessagesReceived += o.MessagesReceived
	c.BytesSent += o.BytesSent
	c.BytesReceived += o.BytesReceived
}

package smartpubsub

import (
	"context"
	"fmt"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"

	"github.com/smartpubsub/smartpubsub/fastdelivery"
	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/predicate"
	"github.com/smartpubsub/smartpubsub/pulsarcast/protocol"
)

// GroupInfo names a group, and says where its publisher is.
type GroupInfo struct {
	Publisher peer.AddrInfo
	Predicate predicate.Predicate
}

// FindGroups returns the advertised groups that could be joined with the filter,
// in order of predicate and publisher. Anyone can advertise, so check the
// publisher where it matters. The group of one that died is listed for up to a minute.
func (n *Node) FindGroups(ctx context.Context, filter predicate.Predicate) ([]GroupInfo, error) {
	if err := n.Join(ctx); err != nil {
		return nil, err
	}
	listings, err := call(ctx, n, func(done func([]fastdelivery.Listing, error)) {
		if err := n.groups.service.Search(filter, done); err != nil {
			done(nil, err)
		}
	})
	var groups []GroupInfo
	for _, l := range listings {
		g := GroupInfo{Publisher: peer.AddrInfo{ID: l.Publisher}, Predicate: l.Predicate}
		for _, raw := range l.Contact.GetAddrs() {
			// An address may be of a transport that this build doesn't know.
			if addr, err := multiaddr.NewMultiaddrBytes(raw); err == nil {
				g.Publisher.Addrs = append(g.Publisher.Addrs, addr)
			}
		}
		groups = append(groups, g)
	}
	return groups, err
}

// JoinGroup subscribes to the events of one group that match filter. It blocks
// until the publisher has answered: every later event is owed to the subscription.
//
// The filter may be wider or narrower than the group's predicate, but must share
// a topic with it (or some attribute, if either has none), and overlap it in each
// range that both have. Otherwise the error wraps ErrOutsideGroup.
//
// Next returns ErrGroupClosed after the last event, or ErrGap and then
// ErrPublisherLost once the publisher has been down for ten seconds.
func (n *Node) JoinGroup(ctx context.Context, group GroupInfo, filter predicate.Predicate) (*Subscription, error) {
	return n.JoinGroupWhere(ctx, group, filter, predicate.Where{})
}

// JoinGroupWhere is JoinGroup for the events whose payload also satisfies the
// expression. The publisher, or its helper, leaves out the others.
func (n *Node) JoinGroupWhere(ctx context.Context, group GroupInfo, filter predicate.Predicate, where predicate.Where) (*Subscription, error) {
	contact := &wire.Contact{Id: []byte(group.Publisher.ID)}
	for _, addr := range group.Publisher.Addrs {
		contact.Addrs = append(contact.Addrs, addr.Bytes())
	}
	return n.subscribe(ctx, func(sink *inbox) (protocol.Subscription, error) {
		publisher, ok := n.peer.Learn(contact)
		if !ok {
			return nil, fmt.Errorf("joining a group: its publisher %v has no valid ID", group.Publisher)
		}
		return n.groups.service.JoinWhere(fastdelivery.Name{Publisher: publisher, Predicate: group.Predicate}, filter, where, sink)
	})
}

// JoinGroups is FindGroups and JoinGroup in one: a single subscription to all the
// groups found, which ends with the last of them. ErrGap says that one didn't
// answer or was lost; any that open later are left out. If it finds none, the
// error wraps ErrNoGroup.
func (n *Node) JoinGroups(ctx context.Context, filter predicate.Predicate) (*Subscription, error) {
	return n.JoinGroupsWhere(ctx, filter, predicate.Where{})
}

// JoinGroupsWhere is JoinGroups with an expression, as for JoinGroupWhere.
func (n *Node) JoinGroupsWhere(ctx context.Context, filter predicate.Predicate, where predicate.Where) (*Subscription, error) {
	return n.subscribe(ctx, func(sink *inbox) (protocol.Subscription, error) {
		return n.groups.service.SubscribeWhere(filter, where, sink)
	})
}

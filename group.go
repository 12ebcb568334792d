package smartpubsub

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/ipfs/go-cid"

	"github.com/smartpubsub/smartpubsub/fastdelivery"
	"github.com/smartpubsub/smartpubsub/predicate"
)

// Errors of groups, for errors.Is.
var (
	// ErrOutsideGroup is returned for an event or a filter that lies outside a
	// group's predicate. The message names the attribute.
	ErrOutsideGroup = fastdelivery.ErrOutside
	// ErrNoGroup says that there is no such group to join.
	ErrNoGroup = fastdelivery.ErrNoGroup
	// ErrGroupClosed follows the last event of a group that its publisher closed.
	// It wraps ErrClosed.
	ErrGroupClosed = fastdelivery.ErrGroupClosed
	// ErrPublisherLost says that a group's publisher has died or can't be reached.
	ErrPublisherLost = fastdelivery.ErrPublisherLost
	// ErrLeftBehind says that a group has closed before all its subscribers had the last event.
	ErrLeftBehind = errors.New("subscribers were left behind")
)

type (
	groupConfig struct {
		fastdelivery.Config
		validate func(*Event) error
	}
	groupSide struct{ service *fastdelivery.Service }
)

// startGroups runs on the loop, while the node starts.
func (n *Node) startGroups() {
	c := n.config.groups.Config
	c.Replicas = n.config.scout.Replicas
	n.groups.service = fastdelivery.New(n.peer, c)
}

// WithRegion says where the node is, in any words that nearby nodes share. In a
// group, it helps and is helped by subscribers of its own region only. Nodes that
// name none count as one region.
func WithRegion(name string) Option {
	return func(c *config) error {
		c.groups.Region = name
		return fastdelivery.CheckRegion(name)
	}
}

// WithCapacity offers to forward events to that many other subscribers in each
// group that the node joins. More than 256 counts as 256. The default is 0. A
// client never helps, and neither does a node that the others fail to dial.
func WithCapacity(subscribers int) Option {
	return func(c *config) error {
		if c.groups.Capacity = subscribers; subscribers < 0 {
			return fmt.Errorf("the capacity is %d, and can't be negative", subscribers)
		}
		return nil
	}
}

// WithRegionLimit sets how many subscribers of one region each of the node's
// groups serves directly before it recruits a helper there. The default is 8.
func WithRegionLimit(subscribers int) Option {
	return func(c *config) error {
		c.groups.RegionLimit = subscribers
		return within("the region limit", subscribers, 1, fastdelivery.MaxMembers)
	}
}

// WithGroupWindow sets how many bytes of its latest events the node keeps for
// resending, in each group that it publishes to or helps: from 4 MiB to 1 GiB,
// and 32 MiB by default. A subscriber that falls further behind gets ErrGap.
func WithGroupWindow(bytes int) Option {
	return func(c *config) error {
		c.groups.Window = bytes
		return within("the group window", bytes, fastdelivery.MinWindow, 1<<30)
	}
}

// WithGroupMemory bounds all of the node's group windows together: 256 MiB by default, and
// at least one window. When they are full, the largest are shortened.
func WithGroupMemory(bytes int) Option {
	return func(c *config) error {
		c.groups.Memory = bytes
		return within("the groups' memory", bytes, fastdelivery.MinWindow, math.MaxInt)
	}
}

// GroupOption is a setting for OpenGroup.
type GroupOption func(*groupOptions)

type groupOptions struct{ private bool }

// PrivateGroup keeps a group off the advertisement boards. Anyone who knows its
// GroupInfo can still join.
func PrivateGroup() GroupOption { return func(o *groupOptions) { o.private = true } }

// Group is a FastDelivery group at its publisher, which sends each event to the
// subscribers directly or through one helper. Its methods are safe for concurrent use.
type Group struct {
	node      *Node
	predicate predicate.Predicate
	// These belong to the loop.
	inner   *fastdelivery.Group
	closing bool
}

// GroupStats counts a group's subscribers and helpers.
type GroupStats = fastdelivery.Stats

// OpenGroup opens a group for this node's events that match p. It blocks until
// the group can be found. A node has one group for a predicate, and a client none.
// p can have no text value, though events and filters can.
func (n *Node) OpenGroup(ctx context.Context, p predicate.Predicate, options ...GroupOption) (*Group, error) {
	if p.HasText() {
		// A released peer reads a text value as a topic, so it would take two such groups for one.
		return nil, fmt.Errorf("opening a group: %w: its predicate %s has a text value; use a topic, as in status:paid", ErrRefused, p)
	}
	var o groupOptions
	for _, option := range options {
		if option != nil {
			option(&o)
		}
	}
	if err := n.Join(ctx); err != nil {
		return nil, err
	}
	g := &Group{node: n, predicate: p}
	_, err := call(ctx, n, func(done func(struct{}, error)) {
		var err error
		if g.inner, err = n.groups.service.Open(p, o.private, func(err error) { done(struct{}{}, err) }); err != nil {
			done(struct{}{}, err)
		}
	})
	if err != nil {
		n.env.Post(func() {
			if g.inner != nil {
				g.inner.Close(func() {})
			}
		})
		return nil, fmt.Errorf("opening a group: %w", err)
	}
	return g, nil
}

// Info returns what others pass to JoinGroup.
func (g *Group) Info() GroupInfo {
	return GroupInfo{Publisher: g.node.AddrInfo(), Predicate: g.predicate}
}

// Publish signs an event and sends it to the group. It waits for no subscriber,
// unless all of them are far behind. Each gets the event as long as this node
// lives and the event is in its window; Close waits for that.
func (g *Group) Publish(ctx context.Context, attributes predicate.Predicate, payload []byte) (cid.Cid, error) {
	p, err := g.PublishAsync(ctx, attributes, payload)
	if err != nil {
		return cid.Undef, err
	}
	return p.Wait(ctx)
}

// PublishAsync is Publish that doesn't wait for the outcome, as Node.PublishAsync
// is. Events published close together share messages.
func (g *Group) PublishAsync(ctx context.Context, attributes predicate.Predicate, payload []byte) (*Pending, error) {
	if err := g.predicate.Mismatch(attributes); err != nil {
		return nil, fmt.Errorf("%w: %w", ErrOutsideGroup, err)
	}
	if validate := g.node.config.groups.validate; validate != nil {
		// The event is not signed yet, so it has no ID.
		self := g.node.ID()
		scope, _ := fastdelivery.Name{Publisher: self, Predicate: g.predicate}.ID() // OpenGroup has checked it.
		if err := validate(&Event{Author: self, Publisher: self, Attributes: attributes, Payload: bytes.Clone(payload), Time: time.Now(), Scope: scope}); err != nil {
			return nil, fmt.Errorf("%w: the validator rejected the event: %w", ErrRefused, err)
		}
	}
	return g.node.publish(ctx, payload, func(payload []byte, done func(cid.Cid, error)) {
		var (
			id  cid.Cid
			err error
		)
		if id, err = g.inner.Publish(attributes, payload, func(err error) { done(id, err) }); err != nil {
			done(cid.Undef, err)
		}
	})
}

// Stats counts the group's subscribers and helpers.
func (g *Group) Stats(ctx context.Context) (GroupStats, error) {
	return call(ctx, g.node, func(done func(GroupStats, error)) { done(g.inner.Stats(), nil) })
}

// Close withdraws the advertisement, and waits up to ten seconds for the
// subscribers to have the last event. If some don't, the error wraps ErrLeftBehind.
// Closing the node closes its groups too, but waits only two. Closing again does nothing.
func (g *Group) Close() error {
	behind, err := call(context.Background(), g.node, func(done func(int, error)) {
		again := g.closing
		g.closing = true
		g.inner.Close(func() {
			if again {
				done(0, nil)
			} else {
				done(g.inner.LeftBehind(), nil)
			}
		})
	})
	switch {
	case errors.Is(err, ErrClosed):
		return nil
	case behind > 0:
		return fmt.Errorf("closing the group %s: %w: %d did not confirm the last event", g.predicate, ErrLeftBehind, behind)
	}
	return err
}

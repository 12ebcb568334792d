package smartpubsub

import (
	"bytes"
	"context"
	"errors"
	"slices"

	"github.com/ipfs/go-cid"

	"github.com/smartpubsub/smartpubsub/predicate"
	"github.com/smartpubsub/smartpubsub/pulsarcast"
	"github.com/smartpubsub/smartpubsub/pulsarcast/event"
	"github.com/smartpubsub/smartpubsub/pulsarcast/protocol"
)

// ErrUnknownTopic says that no reachable peer has a topic with the ID.
var ErrUnknownTopic = pulsarcast.ErrUnknownTopic

type (
	// TopicSpec is what the author of a topic chooses. With a name alone, anyone
	// may publish.
	TopicSpec = event.TopicSpec
	// PeerList is a rule of a topic that can be switched on, and the peers it names.
	PeerList = event.PeerList
	// Linking says who chooses the parents of a topic's events.
	Linking = event.Linking
	// TopicDescriptor is one signed version of a topic. It belongs to the caller.
	TopicDescriptor = event.Descriptor
	// Draft is an event to publish on a topic.
	Draft = pulsarcast.Draft
)

// The kinds of linking.
const (
	// LinkLastSeen links each event to the last that its publisher saw.
	LinkLastSeen = event.LastSeen
	// LinkCustom links each event to its Draft.Parents.
	LinkCustom = event.Custom
)

type (
	topicConfig = pulsarcast.Settings
	topicSide   = *pulsarcast.Topics
)

// WithStoreFirst makes this node, as the root of an authored topic, store each
// event in the DHT before it forwards and acknowledges it. By default that
// write runs behind, while the root and its backups hold the event.
func WithStoreFirst() Option {
	return func(c *config) error {
		c.topics.StoreFirst = true
		return nil
	}
}

// startTopics runs on the loop, while the node starts.
func (n *Node) startTopics() (err error) {
	const cacheShare = 4
	c, scout := n.config.topics, n.config.scout
	c.Replicas, c.Retention, c.CacheBytes = scout.Replicas, scout.MaxAge, int(scout.MaxBytes/cacheShare)
	c.PublishRate = scout.PublishRate
	n.topics, err = pulsarcast.New(n.peer, c)
	return err
}

// Topic is an authored topic, through all its versions. Its methods are safe
// for concurrent use, and it needs no closing.
type Topic struct {
	node *Node
	// opened may be an old version, so only fields that no update changes are read.
	opened *TopicDescriptor
}

// CreateTopic signs a new topic, with this node as its author. It returns once
// the topic is in the DHT, where any peer can open it by its ID.
func (n *Node) CreateTopic(ctx context.Context, spec TopicSpec) (*Topic, error) {
	spec = (&TopicDescriptor{TopicSpec: spec}).Spec() // the loop may outlast the call
	d, err := joinAndCall(ctx, n, func(done func(*TopicDescriptor, error)) {
		if err := n.topics.Create(spec, done); err != nil {
			done(nil, err)
		}
	})
	if err != nil {
		return nil, err
	}
	return &Topic{n, d}, nil
}

// OpenTopic finds a topic by the ID of any of its versions. The author need not
// be online. If no peer has the topic, the error wraps ErrUnknownTopic.
func (n *Node) OpenTopic(ctx context.Context, id cid.Cid) (*Topic, error) {
	d, err := joinAndCall(ctx, n, func(done func(*TopicDescriptor, error)) { n.topics.FetchDescriptor(id, done) })
	if err != nil {
		return nil, err
	}
	return &Topic{n, d}, nil
}

// FetchDescriptor returns exactly the version of a topic that has this ID.
func (n *Node) FetchDescriptor(ctx context.Context, id cid.Cid) (*TopicDescriptor, error) {
	t, err := n.OpenTopic(ctx, id)
	if err != nil {
		return nil, err
	}
	return copyDescriptor(t.opened)
}

func joinAndCall[T any](ctx context.Context, n *Node, start func(done func(T, error))) (T, error) {
	if err := n.Join(ctx); err != nil {
		var zero T
		return zero, err
	}
	return call(ctx, n, start)
}

func copyDescriptor(d *TopicDescriptor) (*TopicDescriptor, error) {
	return event.DecodeDescriptor(bytes.Clone(d.Block))
}

// ID returns the CID of the topic's first version, which names it for good.
func (t *Topic) ID() cid.Cid { return t.opened.Topic }

// Descriptor asks the topic's root for the latest version.
func (t *Topic) Descriptor(ctx context.Context) (*TopicDescriptor, error) {
	d, err := call(ctx, t.node, func(done func(*TopicDescriptor, error)) { t.node.topics.Open(t.ID(), done) })
	if err != nil {
		return nil, err
	}
	return copyDescriptor(d)
}

// Update signs a new version, which is the latest as change leaves it, and
// announces it on the meta topic. Subscriptions go on under the new rules. For
// any node but the author, and for a change of Linking, the error wraps
// ErrRefused. If ctx ends first, the update may still take effect.
func (t *Topic) Update(ctx context.Context, change func(*TopicSpec)) (*TopicDescriptor, error) {
	if change == nil {
		return nil, errors.New("updating a topic: the function that changes it is nil")
	}
	base, err := t.Descriptor(ctx)
	if err != nil {
		return nil, err
	}
	changed := &TopicDescriptor{TopicSpec: base.Spec()}
	change(&changed.TopicSpec)
	spec := changed.Spec()
	d, err := call(ctx, t.node, func(done func(*TopicDescriptor, error)) {
		if err := t.node.topics.Update(base, spec, done); err != nil {
			done(nil, err)
		}
	})
	if err != nil {
		return nil, err
	}
	return copyDescriptor(d)
}

// Publish publishes an event, or requests that of an allowed publisher if the
// topic's rules say so. It returns the event's ID once the root and its backups
// hold it. If the rules, a validator or a missing parent stand against it, the
// error wraps ErrRefused. After two minutes without progress it gives up; then,
// or if ctx ends first, the event may still be delivered. So may one that is
// refused just after a change of root, whose error says so.
func (t *Topic) Publish(ctx context.Context, draft Draft) (cid.Cid, error) {
	p, err := t.PublishAsync(ctx, draft)
	if err != nil {
		return cid.Undef, err
	}
	return p.Wait(ctx)
}

// PublishAsync is Publish that doesn't wait for the outcome, as Node.PublishAsync
// is. Events keep the order of the calls, and a refused one fails alone, unless the
// root has changed meanwhile: those behind it that the last root was sent then fail with it.
func (t *Topic) PublishAsync(ctx context.Context, draft Draft) (*Pending, error) {
	draft.Parents = slices.Clone(draft.Parents)
	return t.node.publish(ctx, draft.Payload, func(payload []byte, done func(cid.Cid, error)) {
		draft.Payload = payload
		if err := t.node.topics.Publish(t.opened, draft, done); err != nil {
			done(cid.Undef, err)
		}
	})
}

// Subscribe asks for the topic's events, this node's own included. Every event
// published after it returns is owed to the subscription, which repairs what
// it misses by itself. For earlier ones, call History after Subscribe. ctx bounds
// only the wait. An allowed publisher publishes others' requests while it is subscribed.
func (t *Topic) Subscribe(ctx context.Context) (*Subscription, error) {
	return t.SubscribeMatching(ctx, predicate.Predicate{})
}

// SubscribeMatching is Subscribe for the events whose attributes match filter,
// or all if it is zero. The others still cross the link, and are left out here.
func (t *Topic) SubscribeMatching(ctx context.Context, filter predicate.Predicate) (*Subscription, error) {
	return t.SubscribeWhere(ctx, filter, predicate.Where{})
}

// SubscribeWhere is SubscribeMatching for the events whose payload also satisfies the
// expression. Of the others only a short header crosses the link, provided that the node
// relays the topic to nobody, and that all its subscriptions to it have expressions.
func (t *Topic) SubscribeWhere(ctx context.Context, filter predicate.Predicate, where predicate.Where) (*Subscription, error) {
	return t.SubscribeAfter(ctx, Cursor{}, filter, where)
}

// SubscribeAfter is SubscribeWhere that starts just after a cursor of an earlier
// subscription to the topic; the zero cursor is from now on. If the topic no longer
// goes back that far, ErrGap comes first.
func (t *Topic) SubscribeAfter(ctx context.Context, cursor Cursor, filter predicate.Predicate, where predicate.Where) (*Subscription, error) {
	return t.node.subscribe(ctx, func(sink *inbox) (protocol.Subscription, error) {
		return t.node.topics.SubscribeAfter(t.ID(), predicate.Filter{Attributes: filter, Where: where}, cursor, topicSink{sink, t.opened}), nil
	})
}

// topicSink shows the application the parents that the topic's linking defines.
type topicSink struct {
	*inbox
	topic *TopicDescriptor
}

func (s topicSink) Deliver(d protocol.Delivery) {
	d.Event = withParents(d.Event, s.topic)
	s.inbox.Deliver(d)
}

func withParents(e *event.Event, topic *TopicDescriptor) *event.Event {
	shown := *e
	if shown.Parents = topic.ParentsOf(e); e.Seal != nil {
		shown.Seal = &event.Seal{Publisher: e.Seal.Publisher}
	}
	return &shown
}

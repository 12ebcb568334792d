package variant

import (
	"context"
	"fmt"
	"slices"
	"sync"

	"github.com/ipfs/go-cid"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/smartpubsub/smartpubsub"
	"github.com/smartpubsub/smartpubsub/lab/internal/experiment"
	"github.com/smartpubsub/smartpubsub/lab/internal/plan"
	"github.com/smartpubsub/smartpubsub/predicate"
	"github.com/smartpubsub/smartpubsub/pulsarcast"
	"github.com/smartpubsub/smartpubsub/pulsarcast/event"
	"github.com/smartpubsub/smartpubsub/pulsarcast/protocol"
)

func topicVariants() []experiment.Variant {
	return []experiment.Variant{
		pulsarcastVariant("pulsarcast", "authored topics on which anyone may publish", false),
		pulsarcastVariant("pulsarcast-ordered", "authored topics with one publisher each; all others request", true),
	}
}

func pulsarcastVariant(name, about string, ordered bool) experiment.Variant {
	return experiment.Variant{
		Name: name, About: about, ByTopic: true,
		Sim: func(site *experiment.Site, peer *protocol.Peer) (protocol.Router, error) {
			const cacheShare = 4 // the value that a Node uses
			topics, err := pulsarcast.New(peer, pulsarcast.Settings{
				Replicas: site.Replicas, Retention: site.RetentionAge, CacheBytes: int(site.RetentionBytes / cacheShare),
			})
			return &topicRouter{topicSite{site, ordered}, topics, map[string]*routedTopic{}}, err
		},
		Real: func(ctx context.Context, site *experiment.Site) (experiment.Client, error) {
			client, err := newNode(ctx, site)
			return &topicClient{nodeClient: client, topicSite: topicSite{site, ordered}}, err
		},
		Promises: func(x *experiment.Experiment) experiment.Promises {
			// A request waits for the one publisher, which a fault may take away. A node
			// that restarts subscribes anew, and would get the rest from the history.
			faultless := len(x.Plan.Faults) == 0
			survivable := !ordered && x.Plan.CrashesAtOnce() <= x.Replicas && !x.Plan.Has(plan.Start)
			return experiment.Promises{Once: true, Complete: faultless || survivable, Ordered: !x.Plan.Has(plan.Partition)}
		},
	}
}

// topicSite is what the adapters for the simulator and for real hosts share.
type topicSite struct {
	*experiment.Site
	ordered bool
}

// topicAuthors remembers the last plan's topics, by author, since every node of a
// run asks and a plan can be long.
var topicAuthors struct {
	sync.Mutex
	plan   *plan.Plan
	topics map[int][]string
}

// topicsBy returns the topics that a node creates. The plan's topics are assigned
// round-robin to the nodes that are there at the start.
func topicsBy(x *experiment.Experiment, author int) []string {
	topicAuthors.Lock()
	defer topicAuthors.Unlock()
	if topicAuthors.plan == x.Plan {
		return topicAuthors.topics[author]
	}
	var names []string
	for _, s := range x.Plan.Subs {
		names = append(names, firstTopicOf(s.Filter))
	}
	for _, e := range x.Plan.Events {
		names = append(names, firstTopicOf(e.Attributes))
	}
	slices.Sort(names)
	var present []int
	for node, part := range x.Parts {
		if !part.Absent {
			present = append(present, node)
		}
	}
	topicAuthors.plan, topicAuthors.topics = x.Plan, map[int][]string{}
	for i, name := range slices.Compact(names) {
		node := present[i%len(present)]
		topicAuthors.topics[node] = append(topicAuthors.topics[node], name)
	}
	return topicAuthors.topics[author]
}

func firstTopicOf(p predicate.Predicate) string {
	name, _ := p.FirstTopic() // Variant.ByTopic sees to it that there is one
	return name
}

// specs returns the topics that this node creates.
func (s topicSite) specs() []event.TopicSpec {
	if s.MidStream {
		return nil
	}
	var specs []event.TopicSpec
	for _, name := range topicsBy(s.Experiment, s.Node) {
		spec := event.TopicSpec{Name: name}
		if s.ordered {
			spec.AllowedPublishers = event.PeerList{Enabled: true, Peers: []peer.ID{s.IDs[s.Node]}}
			spec.RequestToPublish.Enabled = true
		}
		specs = append(specs, spec)
	}
	return specs
}

func (s topicSite) topicID(name string) (cid.Cid, error) {
	id, err := cid.Decode(s.Notes[name])
	if err != nil {
		return id, fmt.Errorf("the ID of topic %q: %w", name, err)
	}
	return id, nil
}

// topicRouter runs authored topics in the simulator.
type topicRouter struct {
	topicSite
	topics *pulsarcast.Topics
	opened map[string]*routedTopic
}

// routedTopic is a topic's descriptor, or the events that wait for it.
type routedTopic struct {
	descriptor *event.Descriptor
	waiting    []func(*event.Descriptor, error)
}

func (r *topicRouter) Prepare(done func(experiment.Notes, error)) {
	notes := experiment.Notes{}
	var create func(specs []event.TopicSpec)
	create = func(specs []event.TopicSpec) {
		if len(specs) == 0 {
			done(notes, nil)
			return
		}
		err := r.topics.Create(specs[0], func(d *event.Descriptor, err error) {
			if err != nil {
				done(nil, err)
				return
			}
			notes[d.Name] = d.ID.String()
			create(specs[1:])
		})
		if err != nil {
			done(nil, err)
		}
	}
	create(r.specs())
}

func (r *topicRouter) Subscribe(filter predicate.Predicate, _ protocol.Start, sink protocol.Sink) (protocol.Subscription, error) {
	id, err := r.topicID(firstTopicOf(filter))
	if err != nil {
		return nil, err
	}
	return r.topics.Subscribe(id, filter, sink), nil
}

// Publish returns no ID, since an event gets one only once it is linked.
func (r *topicRouter) Publish(attributes predicate.Predicate, payload []byte, done func(error)) (cid.Cid, error) {
	name, draft := firstTopicOf(attributes), pulsarcast.Draft{Attributes: attributes, Payload: slices.Clone(payload)}
	publish := func(d *event.Descriptor) error {
		return r.topics.Publish(d, draft, func(_ cid.Cid, err error) { done(err) })
	}
	t := r.opened[name]
	if t == nil {
		id, err := r.topicID(name)
		if err != nil {
			return cid.Undef, err
		}
		t = r.open(name, id)
	}
	if t.descriptor != nil {
		return cid.Undef, publish(t.descriptor)
	}
	t.waiting = append(t.waiting, func(d *event.Descriptor, err error) {
		if err == nil {
			err = publish(d)
		}
		if err != nil {
			done(err)
		}
	})
	return cid.Undef, nil
}

func (r *topicRouter) open(name string, id cid.Cid) *routedTopic {
	t := &routedTopic{}
	r.opened[name] = t
	r.topics.FetchDescriptor(id, func(d *event.Descriptor, err error) {
		if t.descriptor = d; err != nil {
			delete(r.opened, name)
		}
		for _, then := range t.waiting {
			then(d, err)
		}
		t.waiting = nil
	})
	return t
}

// topicClient runs authored topics on a Node.
type topicClient struct {
	nodeClient
	topicSite
	opened sync.Map // *smartpubsub.Topic by name
}

func (c *topicClient) Prepare(ctx context.Context) (experiment.Notes, error) {
	notes := experiment.Notes{}
	for _, spec := range c.specs() {
		topic, err := c.Node.CreateTopic(ctx, spec)
		if err != nil {
			return nil, err
		}
		notes[spec.Name] = topic.ID().String()
	}
	return notes, nil
}

func (c *topicClient) open(ctx context.Context, p predicate.Predicate) (*smartpubsub.Topic, error) {
	name := firstTopicOf(p)
	if topic, ok := c.opened.Load(name); ok {
		return topic.(*smartpubsub.Topic), nil
	}
	id, err := c.topicID(name)
	if err != nil {
		return nil, err
	}
	topic, err := c.Node.OpenTopic(ctx, id)
	if err == nil {
		c.opened.Store(name, topic)
	}
	return topic, err
}

func (c *topicClient) Subscribe(ctx context.Context, filter predicate.Predicate, _ smartpubsub.Cursor) (experiment.Stream, error) {
	topic, err := c.open(ctx, filter)
	if err != nil {
		return nil, err
	}
	return topic.SubscribeMatching(ctx, filter)
}

func (c *topicClient) Publish(ctx context.Context, attributes predicate.Predicate, payload []byte) (experiment.Pending, error) {
	topic, err := c.open(ctx, attributes)
	if err != nil {
		return nil, err
	}
	return topic.PublishAsync(ctx, smartpubsub.Draft{Attributes: attributes, Payload: payload})
}

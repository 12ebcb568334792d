package lab

import (
	"context"
	"errors"
	"slices"

	"github.com/ipfs/go-cid"
	"golang.org/x/sync/errgroup"

	"github.com/smartpubsub/smartpubsub"
	"github.com/smartpubsub/smartpubsub/fastdelivery"
	"github.com/smartpubsub/smartpubsub/predicate"
	"github.com/smartpubsub/smartpubsub/pulsarcast/protocol"
)

// Each publisher opens a group for each topic that it will publish on. A
// subscription searches the boards and joins every group found; if there is none,
// nothing will be published for it, and it stays idle.
func init() {
	AddVariant(Variant{
		Name: "fastdelivery", About: "a group for each publisher and topic, with helpers", ByTopic: true,
		Sim: newSimGroups, Real: newRealGroups,
		Promises: func(x *Experiment) Promises {
			return Promises{Once: true, Ordered: true, MaxHops: 2, Complete: groupsSurvive(x)}
		},
	})
	AddScenario(Scenario{
		Name: "one-publisher", About: "one publisher and a large audience", Write: onePublisher,
		Nodes: 1001, Subs: 1, Events: 200, Rate: 20, MinNodes: 2,
	})
}

// onePublisher has node 0 publish on one topic. Of the others' filters, half take
// all of it, and half a quarter of its prices.
func onePublisher(d *Draft) {
	for node := 1; node < d.Nodes; node++ {
		for range d.SubsEach {
			filter := d.Parse("surf")
			if low := d.Rand.IntN(16) * topPrice / 20; d.Rand.IntN(2) == 0 {
				filter = d.Parse("surf/price[%d,%d)", low, low+topPrice/4)
			}
			d.Subscribe(node, filter, 0)
		}
	}
	for range d.EventCount {
		d.Publish(0, d.Parse("surf/price=%d", d.Rand.IntN(topPrice)))
	}
}

// groupsSurvive reports whether the plan spares what a group can't do without:
// its publisher, the way to it, and its board. Nor may a burst overrun its window.
func groupsSurvive(x *Experiment) bool {
	publishes := func(node int) bool { return len(x.parts[node].events) > 0 }
	const signing = 1 << 10 // at most, beside the payload
	overruns := func(p part) bool { return len(p.events)*(x.Payload+signing) > fastdelivery.DefaultWindow }
	return x.Plan.crashesAtOnce() <= x.Replicas && (!x.Unpaced || !slices.ContainsFunc(x.parts, overruns)) &&
		!slices.ContainsFunc(x.Plan.Faults, func(f Fault) bool {
			return f.Kind == Partition || slices.ContainsFunc(f.Nodes, publishes)
		})
}

// groupsOf returns the predicates of the groups that a node publishes to.
func groupsOf(site *Site) ([]predicate.Predicate, error) {
	var topics []string
	for _, event := range site.parts[site.Node].events {
		topics = append(topics, firstTopicOf(site.Plan.Events[event].Attributes))
	}
	slices.Sort(topics)
	var groups []predicate.Predicate
	for _, topic := range slices.Compact(topics) {
		p, err := predicate.Topic(topic)
		if err != nil {
			return nil, err
		}
		groups = append(groups, p)
	}
	return groups, nil
}

type simGroups struct {
	service *fastdelivery.Service
	wanted  []predicate.Predicate
	open    map[string]*fastdelivery.Group
}

func newSimGroups(site *Site, peer *protocol.Peer) (protocol.Router, error) {
	wanted, err := groupsOf(site)
	service := fastdelivery.New(peer, fastdelivery.Config{Region: site.Region, Capacity: site.Capacity, Replicas: site.Replicas})
	return &simGroups{service, wanted, map[string]*fastdelivery.Group{}}, err
}

func (g *simGroups) Prepare(done func(Notes, error)) {
	var failures error
	pending := len(g.wanted) + 1
	opened := func(err error) {
		failures = errors.Join(failures, err)
		if pending--; pending == 0 {
			done(nil, failures)
		}
	}
	for _, p := range g.wanted {
		var err error
		if g.open[firstTopicOf(p)], err = g.service.Open(p, false, opened); err != nil {
			opened(err)
		}
	}
	opened(nil)
}

func (g *simGroups) Subscribe(filter predicate.Predicate, _ protocol.Start, sink protocol.Sink) (protocol.Subscription, error) {
	return g.service.Subscribe(filter, idleIfNoGroup{sink})
}

func (g *simGroups) Publish(attributes predicate.Predicate, payload []byte, done func(error)) (cid.Cid, error) {
	return g.open[firstTopicOf(attributes)].Publish(attributes, payload, done)
}

type idleIfNoGroup struct{ protocol.Sink }

func (s idleIfNoGroup) End(err error) {
	if errors.Is(err, fastdelivery.ErrNoGroup) {
		s.Ready()
	} else {
		s.Sink.End(err)
	}
}

type realGroups struct {
	NodeClient
	wanted []predicate.Predicate
	open   map[string]*smartpubsub.Group
}

func newRealGroups(ctx context.Context, site *Site) (Client, error) {
	wanted, err := groupsOf(site)
	if err != nil {
		return nil, err
	}
	node, err := site.NewNode(ctx, smartpubsub.WithRegion(site.Region), smartpubsub.WithCapacity(site.Capacity))
	if err != nil {
		return nil, err
	}
	return realGroups{node, wanted, map[string]*smartpubsub.Group{}}, nil
}

func (g realGroups) Prepare(ctx context.Context) (Notes, error) {
	var opening errgroup.Group
	groups := make([]*smartpubsub.Group, len(g.wanted))
	for i, p := range g.wanted {
		opening.Go(func() (err error) {
			groups[i], err = g.Node.OpenGroup(ctx, p)
			return err
		})
	}
	err := opening.Wait()
	for i, p := range g.wanted {
		g.open[firstTopicOf(p)] = groups[i]
	}
	return nil, err
}

func (g realGroups) Subscribe(ctx context.Context, filter predicate.Predicate, _ smartpubsub.Cursor) (Stream, error) {
	sub, err := g.Node.JoinGroups(ctx, filter)
	if errors.Is(err, smartpubsub.ErrNoGroup) {
		return idleStream{}, nil
	}
	return sub, err
}

func (g realGroups) Publish(ctx context.Context, attributes predicate.Predicate, payload []byte) (Pending, error) {
	return g.open[firstTopicOf(attributes)].PublishAsync(ctx, attributes, payload)
}

type idleStream struct{}

func (idleStream) Next(ctx context.Context) (*smartpubsub.Event, error) {
	<-ctx.Done()
	return nil, ctx.Err()
}

package variant

import (
	"context"
	"errors"
	"slices"

	"github.com/ipfs/go-cid"
	"golang.org/x/sync/errgroup"

	"github.com/smartpubsub/smartpubsub"
	"github.com/smartpubsub/smartpubsub/fastdelivery"
	"github.com/smartpubsub/smartpubsub/lab/internal/experiment"
	"github.com/smartpubsub/smartpubsub/lab/internal/plan"
	"github.com/smartpubsub/smartpubsub/predicate"
	"github.com/smartpubsub/smartpubsub/pulsarcast/protocol"
)

// In fastDeliveryVariants each publisher opens a group for each topic that it will
// publish on. A subscription searches the boards and joins every group found; if
// there is none, nothing will be published for it, and it stays idle.
func fastDeliveryVariants() []experiment.Variant {
	return []experiment.Variant{
		{
			Name: "fastdelivery", About: "a group for each publisher and topic, with helpers", ByTopic: true,
			Sim: newSimGroups, Real: newRealGroups,
			Promises: func(x *experiment.Experiment) experiment.Promises {
				return experiment.Promises{Once: true, Ordered: true, MaxHops: 2, Complete: groupsSurvive(x)}
			},
		},
	}
}

// groupsSurvive reports whether the plan spares what a group can't do without:
// its publisher, the way to it, and its board. Nor may a burst overrun its window.
func groupsSurvive(x *experiment.Experiment) bool {
	publishes := func(node int) bool { return len(x.Parts[node].Events) > 0 }
	const signing = 1 << 10 // an upper bound on an event's bytes besides its payload
	overruns := func(p plan.Part) bool { return len(p.Events)*(x.Payload+signing) > fastdelivery.DefaultWindow }
	return x.Plan.CrashesAtOnce() <= x.Replicas && (!x.Unpaced || !slices.ContainsFunc(x.Parts, overruns)) &&
		!slices.ContainsFunc(x.Plan.Faults, func(f plan.Fault) bool {
			return f.Kind == plan.Partition || slices.ContainsFunc(f.Nodes, publishes)
		})
}

// groupsOf returns the predicates of the groups that a node publishes to.
func groupsOf(site *experiment.Site) ([]predicate.Predicate, error) {
	var topics []string
	for _, event := range site.Parts[site.Node].Events {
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

func newSimGroups(site *experiment.Site, peer *protocol.Peer) (protocol.Router, error) {
	wanted, err := groupsOf(site)
	service := fastdelivery.New(peer, fastdelivery.Config{Region: site.Region, Capacity: site.Capacity, Replicas: site.Replicas})
	return &simGroups{service, wanted, map[string]*fastdelivery.Group{}}, err
}

func (g *simGroups) Prepare(done func(experiment.Notes, error)) {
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
	nodeClient
	wanted []predicate.Predicate
	open   map[string]*smartpubsub.Group
}

func newRealGroups(ctx context.Context, site *experiment.Site) (experiment.Client, error) {
	wanted, err := groupsOf(site)
	if err != nil {
		return nil, err
	}
	node, err := newNode(ctx, site, smartpubsub.WithRegion(site.Region), smartpubsub.WithCapacity(site.Capacity))
	if err != nil {
		return nil, err
	}
	return realGroups{node, wanted, map[string]*smartpubsub.Group{}}, nil
}

func (g realGroups) Prepare(ctx context.Context) (experiment.Notes, error) {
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

func (g realGroups) Subscribe(ctx context.Context, filter predicate.Predicate, _ smartpubsub.Cursor) (experiment.Stream, error) {
	sub, err := g.Node.JoinGroups(ctx, filter)
	if errors.Is(err, smartpubsub.ErrNoGroup) {
		return idleStream{}, nil
	}
	return sub, err
}

func (g realGroups) Publish(ctx context.Context, attributes predicate.Predicate, payload []byte) (experiment.Pending, error) {
	return g.open[firstTopicOf(attributes)].PublishAsync(ctx, attributes, payload)
}

type idleStream struct{}

func (idleStream) Next(ctx context.Context) (*smartpubsub.Event, error) {
	<-ctx.Done()
	return nil, ctx.Err()
}

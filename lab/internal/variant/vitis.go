package variant

import (
	"cmp"
	"context"
	"time"

	"github.com/smartpubsub/smartpubsub"
	"github.com/smartpubsub/smartpubsub/lab/internal/experiment"
	"github.com/smartpubsub/smartpubsub/lab/internal/plan"
	"github.com/smartpubsub/smartpubsub/predicate"
	"github.com/smartpubsub/smartpubsub/pulsarcast/protocol"
	"github.com/smartpubsub/smartpubsub/vitis"
	"github.com/smartpubsub/smartpubsub/vizpub"
)

const (
	// vitisSettle spans two heartbeats, at which paths move to better neighbours.
	vitisSettle = 10 * time.Second
	// joinWithin is how long after it starts a node is owed events, in the Vitis
	// paper's experiments, whether or not its subscriptions are in place.
	joinWithin = 10 * time.Second
)

func vitisVariants() []experiment.Variant {
	ours := vitisVariant("vitis", "a gossip overlay that clusters peers by interest", vitis.Vitis)
	ours.Real = startVitis
	return []experiment.Variant{
		ours,
		vitisVariant("vitis-paper", "Vitis without our bridges and our choice of friends", vitis.AsPublished),
		vitisVariant("rvr", "Vitis's baseline: a tree per topic, whatever the interests", vitis.RVR),
		vitisVariant("opt", "Vitis's baseline: an overlay per topic, with no relays", vitis.OPT),
	}
}

func vitisVariant(name, about string, design vitis.Design) experiment.Variant {
	return experiment.Variant{
		Name: name, About: about, ByTopic: true, EveryTopic: true,
		Sim: func(site *experiment.Site, peer *protocol.Peer) (protocol.Router, error) {
			name := func(hash string) string { return topicName(site, hash) }
			protocol, err := vitis.New(peer, vitis.Config{Design: design, Bootstrapped: site.MidStream, Name: name})
			return &simVitis{protocol, site, peer, peer.Now().Add(joinWithin)}, err
		},
		Settle: func(x *experiment.Experiment) time.Duration {
			if x.Net == experiment.Sim {
				return vitisSettle
			}
			return 0 // A real application does not wait after Subscribe either.
		},
		Promises: func(x *experiment.Experiment) experiment.Promises {
			return experiment.Promises{Once: true, Complete: design != vitis.OPT && !x.Plan.Has(plan.Crash) && !x.Plan.Has(plan.Partition)}
		},
	}
}

// topicNotes names the node's topics for the relays, which know only hashes, so
// that a recording shows each topic as one.
func topicNotes(s *experiment.Site) experiment.Notes {
	notes := experiment.Notes{}
	for _, sub := range s.Parts[s.Node].Subs {
		name, _ := s.Plan.Subs[sub].Filter.FirstTopic()
		notes[vitis.HashOf(name)] = name
	}
	return notes
}

func topicName(s *experiment.Site, hash string) string { return cmp.Or(s.Notes[hash], hash) }

type simVitis struct {
	*vitis.Protocol
	site     *experiment.Site
	peer     *protocol.Peer
	owedFrom time.Time
}

func (v *simVitis) Prepare(done func(experiment.Notes, error)) { done(topicNotes(v.site), nil) }

func (v *simVitis) Subscribe(filter predicate.Predicate, start protocol.Start, sink protocol.Sink) (protocol.Subscription, error) {
	if wait := v.owedFrom.Sub(v.peer.Now()); v.site.MidStream && wait > 0 {
		sink = &readyOnceSink{Sink: sink}
		v.peer.After(wait, sink.Ready)
	}
	return v.Protocol.Subscribe(filter, start, sink)
}

// readyOnceSink passes on only the first Ready, which comes from the protocol or
// from the joinWithin timer.
type readyOnceSink struct {
	protocol.Sink
	ready bool
}

func (s *readyOnceSink) Ready() {
	if !s.ready {
		s.ready = true
		s.Sink.Ready()
	}
}

type realVitis struct {
	nodeClient
	site *experiment.Site
}

func startVitis(ctx context.Context, site *experiment.Site) (experiment.Client, error) {
	client, err := newNode(ctx, site, smartpubsub.WithVitis())
	return realVitis{client, site}, err
}

func (v realVitis) Prepare(context.Context) (experiment.Notes, error) { return topicNotes(v.site), nil }

func (v realVitis) State(ctx context.Context) vizpub.State {
	status, _ := v.Node.Status(ctx) // a node that has stopped is in no tree
	for i := range status.Trees {
		status.Trees[i].Name = topicName(v.site, status.Trees[i].Name)
	}
	return experiment.StateOf(status.Trees)
}

package lab

import (
	"cmp"
	"context"
	"time"

	"github.com/smartpubsub/smartpubsub"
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

func init() {
	v := vitisVariant("vitis", "a gossip overlay that clusters peers by interest", vitis.Vitis)
	v.Real = startVitis
	AddVariant(v)
	AddVariant(vitisVariant("vitis-paper", "Vitis without our bridges and our choice of friends", vitis.AsPublished))
	AddVariant(vitisVariant("rvr", "Vitis's baseline: a tree per topic, whatever the interests", vitis.RVR))
	AddVariant(vitisVariant("opt", "Vitis's baseline: an overlay per topic, with no relays", vitis.OPT))
}

func vitisVariant(name, about string, design vitis.Design) Variant {
	return Variant{
		Name: name, About: about, ByTopic: true, EveryTopic: true,
		Sim: func(site *Site, peer *protocol.Peer) (protocol.Router, error) {
			protocol, err := vitis.New(peer, vitis.Config{Design: design, Bootstrapped: site.MidStream, Name: site.topicName})
			return &simVitis{protocol, site, peer, peer.Now().Add(joinWithin)}, err
		},
		Settle: func(x *Experiment) time.Duration {
			if x.Net == Sim {
				return vitisSettle
			}
			return 0 // Users don't wait either.
		},
		Promises: func(x *Experiment) Promises {
			return Promises{Once: true, Complete: design != vitis.OPT && !x.Plan.Has(Crash) && !x.Plan.Has(Partition)}
		},
	}
}

// topicNotes names the node's topics for the relays, which know only hashes, so
// that a recording shows each topic as one.
func (s *Site) topicNotes() Notes {
	notes := Notes{}
	for _, sub := range s.parts[s.Node].subs {
		name, _ := s.Plan.Subs[sub].Filter.FirstTopic()
		notes[vitis.HashOf(name)] = name
	}
	return notes
}

func (s *Site) topicName(hash string) string { return cmp.Or(s.Notes[hash], hash) }

type simVitis struct {
	*vitis.Protocol
	site     *Site
	peer     *protocol.Peer
	owedFrom time.Time
}

func (v *simVitis) Prepare(done func(Notes, error)) { done(v.site.topicNotes(), nil) }

func (v *simVitis) Subscribe(filter predicate.Predicate, start protocol.Start, sink protocol.Sink) (protocol.Subscription, error) {
	if wait := v.owedFrom.Sub(v.peer.Now()); v.site.MidStream && wait > 0 {
		sink = &hurriedSink{Sink: sink}
		v.peer.After(wait, sink.Ready)
	}
	return v.Protocol.Subscribe(filter, start, sink)
}

// hurriedSink is ready the first time that it is told so.
type hurriedSink struct {
	protocol.Sink
	ready bool
}

func (s *hurriedSink) Ready() {
	if !s.ready {
		s.ready = true
		s.Sink.Ready()
	}
}

type realVitis struct {
	NodeClient
	site *Site
}

func startVitis(ctx context.Context, site *Site) (Client, error) {
	client, err := site.NewNode(ctx, smartpubsub.WithVitis())
	return realVitis{client, site}, err
}

func (v realVitis) Prepare(context.Context) (Notes, error) { return v.site.topicNotes(), nil }

func (v realVitis) State(ctx context.Context) vizpub.State {
	status, _ := v.Node.Status(ctx) // a node that has stopped is in no tree
	for i := range status.Trees {
		status.Trees[i].Name = v.site.topicName(status.Trees[i].Name)
	}
	return stateOf(status.Trees)
}

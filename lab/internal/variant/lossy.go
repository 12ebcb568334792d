package variant

import (
	"context"
	"sync/atomic"

	"github.com/smartpubsub/smartpubsub"
	"github.com/smartpubsub/smartpubsub/lab/internal/experiment"
	"github.com/smartpubsub/smartpubsub/predicate"
)

// lossyNode is the node that never sees the first event delivered to it.
const lossyNode = 1

// Lossy returns a variant that loses one event, to show that a run which breaks a
// promise fails.
func Lossy() experiment.Variant {
	v := scoutSubs("lossy", "tracked, but one event is thrown away", true, true)
	start := v.Real
	v.Sim, v.Resumes = nil, false
	v.Real = func(ctx context.Context, site *experiment.Site) (experiment.Client, error) {
		inner, err := start(ctx, site)
		if err != nil || site.Node != lossyNode {
			return inner, err
		}
		return &lossyClient{Client: inner}, nil
	}
	return v
}

type lossyClient struct {
	experiment.Client
	lost atomic.Bool
}

func (c *lossyClient) Subscribe(ctx context.Context, filter predicate.Predicate, after smartpubsub.Cursor) (experiment.Stream, error) {
	inner, err := c.Client.Subscribe(ctx, filter, after)
	return lossyStream{inner, c}, err
}

type lossyStream struct {
	experiment.Stream
	client *lossyClient
}

func (s lossyStream) Next(ctx context.Context) (*smartpubsub.Event, error) {
	event, err := s.Stream.Next(ctx)
	if err == nil && s.client.lost.CompareAndSwap(false, true) {
		return s.Stream.Next(ctx)
	}
	return event, err
}

// Package lossy adds a variant that loses one event, to show that a run which
// breaks a promise fails. Only tests, and a plan built with the tag lossy,
// import it.
package lossy

import (
	"context"
	"slices"
	"sync/atomic"

	"github.com/smartpubsub/smartpubsub"
	"github.com/smartpubsub/smartpubsub/lab"
	"github.com/smartpubsub/smartpubsub/predicate"
)

// victim is the node that never sees the first event delivered to it.
const victim = 1

func init() {
	all := lab.Variants()
	v := all[slices.IndexFunc(all, func(v lab.Variant) bool { return v.Name == "tracked" })]
	start := v.Real
	v.Name, v.About, v.Sim, v.Resumes = "lossy", "tracked, but one event is thrown away", nil, false
	v.Real = func(ctx context.Context, site *lab.Site) (lab.Client, error) {
		inner, err := start(ctx, site)
		if err != nil || site.Node != victim {
			return inner, err
		}
		return &client{Client: inner}, nil
	}
	lab.AddVariant(v)
}

type client struct {
	lab.Client
	lost atomic.Bool
}

func (c *client) Subscribe(ctx context.Context, filter predicate.Predicate, after smartpubsub.Cursor) (lab.Stream, error) {
	inner, err := c.Client.Subscribe(ctx, filter, after)
	return stream{inner, c}, err
}

type stream struct {
	lab.Stream
	client *client
}

func (s stream) Next(ctx context.Context) (*smartpubsub.Event, error) {
	event, err := s.Stream.Next(ctx)
	if err == nil && s.client.lost.CompareAndSwap(false, true) {
		return s.Stream.Next(ctx)
	}
	return event, err
}

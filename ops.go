package smartpubsub

import (
	"errors"
	"fmt"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/smartpubsub/smartpubsub/pulsarcast/reporter"
	"github.com/smartpubsub/smartpubsub/vizpub"
)

// WithMetrics registers the node's metrics until it is closed. They are read
// from Status at each scrape, and cost nothing in between. Nodes that share a
// registry need a label each: see prometheus.WrapRegistererWith.
func WithMetrics(registerer prometheus.Registerer) Option {
	return func(c *config) error {
		if c.ops.registerer = registerer; registerer == nil {
			return errors.New("the metrics registerer is nil")
		}
		return nil
	}
}

// WithCollector makes the node one of the collector's reporters until it is
// closed. The caller polls with Collect, and closes the collector after the node.
func WithCollector(collector *vizpub.Collector) Option {
	return func(c *config) error {
		if c.ops.collector = collector; collector == nil {
			return errors.New("the collector is nil")
		}
		return nil
	}
}

type opsConfig struct {
	registerer prometheus.Registerer
	collector  *vizpub.Collector
	tracer     *reporter.Tracer // set if collector is
}

type opsSide struct {
	metrics *metrics
}

// configureOps runs after the options, so that it finds the tracer of WithTracer.
func (c *config) configureOps() {
	if c.ops.collector != nil {
		c.ops.tracer = reporter.NewTracer(c.peer.Tracer)
		c.peer.Tracer = c.ops.tracer
	}
}

// startOps runs once the loop has started, and stopOps before it ends.
func (n *Node) startOps() error {
	ops := n.config.ops
	if ops.registerer != nil {
		n.ops.metrics = &metrics{n}
		if err := ops.registerer.Register(n.ops.metrics); err != nil {
			return fmt.Errorf("registering metrics: %w; give each node of a registry a label with prometheus.WrapRegistererWith", err)
		}
	}
	if ops.collector != nil {
		var last []TreeStatus // stands for a node that is closing
		ops.collector.Add(ops.tracer.Reporter(n.ID(), func() []TreeStatus {
			if status, err := n.Status(n.life); err == nil {
				last = status.Trees
			}
			return last
		}))
	}
	return nil
}

func (n *Node) stopOps() {
	ops := n.config.ops
	if ops.registerer != nil {
		ops.registerer.Unregister(n.ops.metrics)
	}
	if ops.collector != nil {
		ops.collector.Remove(n.ID().String())
	}
}

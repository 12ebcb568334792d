package oracle

import (
	"fmt"
	"iter"
	"math"
	"slices"
	"time"

	"github.com/smartpubsub/smartpubsub/lab/internal/experiment"
	"github.com/smartpubsub/smartpubsub/lab/internal/nodelog"
)

// Oracle works out what was owed, and compares it with what was seen.
type Oracle struct {
	x       *experiment.Experiment
	matches *Matches
	logs    []*nodelog.Log // by node
	// LinkLatency gives the latency of a direct link between two nodes. It is nil
	// on bare sockets.
	LinkLatency func(from, to int) time.Duration

	published []nodelog.Publication // by event
	subs      []*nodelog.SubLog     // by subscription
}

// New takes the logs of all nodes, in any order, and checks that they fit
// the plan.
func New(x *experiment.Experiment, m *Matches, logs []*nodelog.Log) (*Oracle, error) {
	o := &Oracle{
		x: x, matches: m, logs: make([]*nodelog.Log, x.Nodes),
		published: make([]nodelog.Publication, len(x.Plan.Events)), subs: make([]*nodelog.SubLog, len(x.Plan.Subs)),
	}
	if x.Links != nil {
		o.LinkLatency = x.Links.Latency
	}
	for _, log := range logs {
		if err := o.check(log); err != nil {
			return nil, err
		}
		o.logs[log.Node] = log
		for i, event := range x.Parts[log.Node].Events {
			o.published[event] = log.Published[i]
		}
		for i, sub := range x.Parts[log.Node].Subs {
			o.subs[sub] = &log.Subs[i]
		}
	}
	if node := slices.Index(o.logs, nil); node >= 0 {
		return nil, fmt.Errorf("the log of node %d is missing", node)
	}
	return o, nil
}

// check makes sure that a log from another process fits the plan.
func (o *Oracle) check(log *nodelog.Log) error {
	switch {
	case log == nil || log.Version != nodelog.Version:
		return fmt.Errorf("a log is not of version %d", nodelog.Version)
	case log.Node < 0 || log.Node >= o.x.Nodes:
		return fmt.Errorf("a log is of node %d, and the plan has %d nodes", log.Node, o.x.Nodes)
	case o.logs[log.Node] != nil:
		return fmt.Errorf("there are two logs of node %d", log.Node)
	}
	part, events := o.x.Parts[log.Node], int64(len(o.published))
	fits := len(log.Published) == len(part.Events) && len(log.Subs) == len(part.Subs) &&
		log.Sent.Within(log.Sent.Len, events) && log.Received.Within(log.Received.Len, events)
	for _, s := range log.Subs {
		n := s.Events.Len
		fits = fits && s.Events.Within(n, events) && s.Micros.Within(n, math.MaxInt64/1000) && s.Hops.Within(n, math.MaxInt32)
	}
	if !fits {
		return fmt.Errorf("the log of node %d is damaged, or of a run with other settings", log.Node)
	}
	return nil
}

// owed says whether an event that matches a subscription is owed to it: Publish
// returned nil, it was called after Subscribe had returned, and the subscriber
// is still there or came back.
func (o *Oracle) owed(sub, event int) bool {
	return o.logs[o.x.Plan.Subs[sub].Node].Up && o.owedWhileUp(sub, event)
}

func (o *Oracle) owedWhileUp(sub, event int) bool {
	s, p := o.subs[sub], &o.published[event]
	return p.Acked && s.Ready && (s.Since < 0 || p.Began > s.Since)
}

// OwedTo yields the subscriptions that an event is owed to.
func (o *Oracle) OwedTo(event int) iter.Seq[int] {
	return func(yield func(int) bool) {
		for filter, subs := range o.matches.subsOf {
			if !o.matches.filterMatches(filter, event) {
				continue
			}
			for _, sub := range subs {
				if o.owed(sub, event) && !yield(sub) {
					return
				}
			}
		}
	}
}

// routable says whether the variant's own rules take the event to the subscription.
func (o *Oracle) routable(sub, event int) bool {
	if !o.x.Adapter.ByTopic || o.x.Adapter.EveryTopic {
		return true
	}
	wanted, _ := o.x.Plan.Subs[sub].Filter.FirstTopic()
	filed, _ := o.x.Plan.Events[event].Attributes.FirstTopic()
	return wanted == filed
}

// due is the time that an event's latency runs from. Unpaced, an event is due
// when its publisher's previous one has been accepted.
func (o *Oracle) due(event int) time.Duration {
	if o.x.Unpaced {
		return o.published[event].Began
	}
	return o.x.Plan.Events[event].At
}

package journal

import (
	"context"
	"fmt"
	"io"
	"time"

	"github.com/smartpubsub/smartpubsub/lab/internal/clock"
	"github.com/smartpubsub/smartpubsub/lab/internal/experiment"
	"github.com/smartpubsub/smartpubsub/lab/internal/nodelog"
	"github.com/smartpubsub/smartpubsub/lab/internal/oracle"
	"github.com/smartpubsub/smartpubsub/vizpub"
)

// tallyLimit holds what a rendezvous does in one interval of an unpaced run.
const tallyLimit = 1 << 22

// Recording is a VizPub recording of the nodes in one process. A nil one
// records nothing.
type Recording struct {
	x         *experiment.Experiment
	collector *vizpub.Collector
	interval  time.Duration
	// events and filters hold the names of the plan's events and subscriptions.
	events, filters []string
}

// NewRecording starts a recording on w, or returns nil if w is nil.
func NewRecording(x *experiment.Experiment, w io.Writer) (*Recording, error) {
	if w == nil {
		return nil, nil
	}
	r := &Recording{x: x, interval: min(max(x.Plan.End()/50, 100*time.Millisecond), time.Second).Round(50 * time.Millisecond)}
	for i := range x.Plan.Events {
		r.events = append(r.events, fmt.Sprintf("event-%d", i+1))
	}
	for _, s := range x.Plan.Subs {
		r.filters = append(r.filters, s.Filter.String())
	}
	var err error
	if r.collector, err = vizpub.NewCollector(w, vizpub.Header{Title: x.Variant + ", " + x.Source(), Interval: r.interval}); err != nil {
		return nil, fmt.Errorf("recording: %w", err)
	}
	return r, nil
}

func (r *Recording) newTally() *vizpub.Tally {
	if r == nil {
		return nil
	}
	return &vizpub.Tally{Limit: tallyLimit}
}

// add takes the filters from the journal, so that they read as deliveries name
// them whatever the variant made of them.
func (r *Recording) add(j *Journal, state func() vizpub.State) {
	if r == nil {
		return
	}
	node := j.log.Node
	r.collector.Add(j.tally.Reporter(string(r.x.IDs[node]), func() vizpub.State {
		s := state()
		s.Name, s.Filters = fmt.Sprintf("node %d", node), nil
		j.write(func(log *nodelog.Log) {
			for i, sub := range j.part.Subs {
				if log.Subs[i].Ready {
					s.Filters = append(s.Filters, r.filters[sub])
				}
			}
		})
		return s
	}))
}

func (r *Recording) remove(j *Journal) {
	if r != nil {
		r.collector.Remove(string(r.x.IDs[j.log.Node]))
	}
}

// Interval is the time between two polls.
func (r *Recording) Interval() time.Duration { return r.interval }

// Collect polls the nodes, for the interval that ends now.
func (r *Recording) Collect(now time.Time) {
	if r != nil {
		_ = r.collector.Collect(now) // Close reports it
	}
}

// Watch polls the nodes on the real clock, and a last time when stop is called.
func (r *Recording) Watch(ctx context.Context) (stop func()) {
	if r == nil {
		return func() {}
	}
	return clock.Repeat(ctx, r.interval, func() { r.Collect(time.Now()) })
}

// Owe states what the oracle found owed, so that the recording's hit ratio is
// the report's.
func (r *Recording) Owe(o *oracle.Oracle) {
	if r == nil {
		return
	}
	var receivers []vizpub.Receiver
	for event, name := range r.events {
		receivers = receivers[:0]
		for sub := range o.OwedTo(event) {
			receivers = append(receivers, vizpub.Receiver{Node: string(r.x.IDs[r.x.Plan.Subs[sub].Node]), Filter: r.filters[sub]})
		}
		_ = r.collector.Owe(name, receivers) // Close reports it
	}
}

// Close ends the recording, and returns the first error in writing it.
func (r *Recording) Close() error {
	if r == nil {
		return nil
	}
	return r.collector.Close()
}

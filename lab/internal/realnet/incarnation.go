package realnet

import (
	"context"
	"errors"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/smartpubsub/smartpubsub"
	"github.com/smartpubsub/smartpubsub/lab/internal/clock"
	"github.com/smartpubsub/smartpubsub/lab/internal/experiment"
	"github.com/smartpubsub/smartpubsub/lab/internal/journal"
	"github.com/smartpubsub/smartpubsub/lab/internal/plan"
	"github.com/smartpubsub/smartpubsub/vizpub"
)

// subscribesAtOnce bounds the calls of Subscribe that one node has waiting.
const subscribesAtOnce = 64

// incarnation is a real node from a start to a crash.
type incarnation struct {
	x       *experiment.Experiment
	part    plan.Part
	journal *journal.Journal
	// cursors are the player's, which outlast the incarnation.
	cursors []smartpubsub.Cursor
	now     func() time.Duration

	site   *experiment.Site
	probe  *journal.Probe
	client experiment.Client
	ctx    context.Context
	cancel context.CancelFunc
	// calls are the goroutines that join, subscribe and publish, and readers
	// those that read subscriptions.
	calls, readers sync.WaitGroup
	// gate orders the crash with ifAlive, so that no reader starts and no outcome
	// is logged after it.
	gate sync.Mutex
}

func (p *Player) newIncarnation() *incarnation {
	inc := &incarnation{x: p.x, part: p.part, journal: p.journal, cursors: p.cursors, now: p.now, probe: p.journal.NewProbe()}
	inc.site = &experiment.Site{
		Experiment: p.x, Node: p.node, Notes: p.notes, Region: p.x.Links.Region(p.node),
		Probe: inc.probe, Host: p.endpoint.host.Host, Peers: p.peers, MidStream: p.now() >= 0,
	}
	inc.ctx, inc.cancel = context.WithCancel(context.Background())
	return inc
}

func (inc *incarnation) end() {
	inc.gate.Lock()
	defer inc.gate.Unlock()
	inc.cancel()
}

// ifAlive runs f unless the node has crashed. A node that has lost its host may
// well think that it is the last one, and acknowledge anything.
func (inc *incarnation) ifAlive(f func()) {
	inc.gate.Lock()
	defer inc.gate.Unlock()
	if inc.ctx.Err() == nil {
		f()
	}
}

func (inc *incarnation) close() {
	if inc.calls.Wait(); inc.client != nil {
		_ = inc.client.Close() // its host is gone, so errors are expected
	}
}

func (inc *incarnation) join(ctx context.Context) error {
	client, err := inc.x.Adapter.Real(ctx, inc.site)
	if err != nil {
		return err
	}
	inc.client = client
	inc.ifAlive(func() { inc.journal.Started(func() vizpub.State { return client.State(inc.ctx) }) })
	return nil
}

func (inc *incarnation) prepare(ctx context.Context) (experiment.Notes, error) {
	if preparer, ok := inc.client.(experiment.Preparer); ok {
		return preparer.Prepare(ctx)
	}
	return nil, nil
}

// deadline is how long a call made now may take. The clock starts only when the
// plan ends, since a fault may hold a call up until then.
func (inc *incarnation) deadline() time.Duration {
	return max(0, inc.x.PlanEnd-inc.now()) + experiment.CallTimeout
}

func (inc *incarnation) startInMidStream(since time.Duration) {
	ctx, cancel := context.WithTimeout(inc.ctx, inc.deadline())
	defer cancel()
	err := inc.join(ctx)
	if err == nil {
		_, err = inc.prepare(ctx)
	}
	if err != nil {
		inc.ifAlive(func() { inc.journal.FailedToStart(err) })
		return
	}
	inc.calls.Go(func() { inc.play(since) })
	_ = inc.subscribeDue(ctx, since) // the log has each failure
}

// subscribeDue makes the subscriptions whose time has come.
func (inc *incarnation) subscribeDue(ctx context.Context, now time.Duration) error {
	var group errgroup.Group
	group.SetLimit(subscribesAtOnce)
	for own, sub := range inc.part.Subs {
		if inc.x.Plan.Subs[sub].At <= now {
			group.Go(func() error { return inc.subscribe(ctx, own) })
		}
	}
	return group.Wait()
}

func (inc *incarnation) subscribe(ctx context.Context, own int) error {
	var after smartpubsub.Cursor
	inc.ifAlive(func() { after = inc.cursors[own] })
	asked := time.Now()
	stream, err := inc.client.Subscribe(ctx, inc.x.Plan.Subs[inc.part.Subs[own]].Filter, after)
	inc.ifAlive(func() {
		if err != nil {
			inc.journal.Ended(own, err)
			return
		}
		inc.journal.Subscribed(own, time.Since(asked), inc.now())
		inc.readers.Go(func() { inc.read(own, stream) })
	})
	return err
}

func (inc *incarnation) read(own int, stream experiment.Stream) {
	// Readers that shared one context would contend for its lock.
	ctx, cancel := context.WithCancel(inc.ctx)
	defer cancel()
	for {
		event, err := stream.Next(ctx)
		if err == nil {
			inc.journal.Deliver(own, event.Payload, event.Hops, inc.now())
		} else if errors.Is(err, smartpubsub.ErrGap) {
			inc.journal.Gap(own)
		} else {
			inc.ifAlive(func() { inc.journal.Ended(own, err) })
			break
		}
	}
	if s, ok := stream.(interface{ Cursor() smartpubsub.Cursor }); ok && inc.x.Adapter.Resumes {
		inc.cursors[own] = s.Cursor()
	}
}

// play makes the subscriptions after a time, and publishes the events from it.
func (inc *incarnation) play(since time.Duration) {
	for own, sub := range inc.part.Subs {
		if at := inc.x.Plan.Subs[sub].At; at > since {
			inc.calls.Go(func() {
				if clock.Sleep(inc.ctx, at-inc.now()) {
					ctx, cancel := context.WithTimeout(inc.ctx, inc.deadline())
					defer cancel()
					_ = inc.subscribe(ctx, own) // the log has the failure
				}
			})
		}
	}
	if first := inc.journal.FirstDueFrom(since); first < len(inc.part.Events) {
		inc.publish(first)
	}
}

// pendingEvent is an event that awaits its acknowledgement.
type pendingEvent struct {
	own     int
	pending experiment.Pending
}

// publish never waits for one event's outcome before sending the next. Once an
// outcome is overdue, all the node's later events fail.
func (inc *incarnation) publish(first int) {
	ctx, cancel := context.WithCancel(inc.ctx)
	unacked := make(chan pendingEvent, min(len(inc.part.Events), 4*experiment.WindowEvents))
	defer close(unacked)
	inc.calls.Go(func() {
		defer cancel()
		overdue := time.AfterFunc(experiment.LongestStream, cancel)
		defer overdue.Stop()
		for f := range unacked {
			overdue.Reset(inc.deadline())
			_, err := f.pending.Wait(ctx)
			overdue.Stop()
			inc.logOutcome(f.own, err)
		}
	})
	for own := first; own < len(inc.part.Events); own++ {
		event := inc.x.Plan.Events[inc.part.Events[own]]
		if !clock.Sleep(inc.ctx, event.At-inc.now()) {
			return
		}
		pending, err := inc.client.Publish(ctx, event.Attributes, inc.journal.Begin(own, inc.now()))
		if err != nil || pending == nil {
			inc.logOutcome(own, err)
		} else {
			unacked <- pendingEvent{own, pending}
		}
	}
}

func (inc *incarnation) logOutcome(own int, err error) {
	if errors.Is(err, context.Canceled) {
		err = experiment.ErrNoAnswer
	}
	inc.ifAlive(func() { inc.journal.Finish(own, err) })
}

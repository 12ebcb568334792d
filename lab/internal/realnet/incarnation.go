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
	l := &incarnation{x: p.x, part: p.part, journal: p.journal, cursors: p.cursors, now: p.now, probe: p.journal.NewProbe()}
	l.site = &experiment.Site{Experiment: p.x, Node: p.node, Notes: p.notes, Probe: l.probe, Host: p.endpoint.host.Host, Peers: p.peers, MidStream: p.now() >= 0}
	l.ctx, l.cancel = context.WithCancel(context.Background())
	return l
}

func (l *incarnation) end() {
	l.gate.Lock()
	defer l.gate.Unlock()
	l.cancel()
}

// ifAlive runs f unless the node has crashed. A node that has lost its host may
// well think that it is the last one, and acknowledge anything.
func (l *incarnation) ifAlive(f func()) {
	l.gate.Lock()
	defer l.gate.Unlock()
	if l.ctx.Err() == nil {
		f()
	}
}

func (l *incarnation) close() {
	if l.calls.Wait(); l.client != nil {
		_ = l.client.Close() // its host is gone, so errors are expected
	}
}

func (l *incarnation) join(ctx context.Context) error {
	client, err := l.x.Adapter.Real(ctx, l.site)
	if err != nil {
		return err
	}
	l.client = client
	l.ifAlive(func() { l.journal.Started(func() vizpub.State { return client.State(l.ctx) }) })
	return nil
}

func (l *incarnation) prepare(ctx context.Context) (experiment.Notes, error) {
	if preparer, ok := l.client.(experiment.Preparer); ok {
		return preparer.Prepare(ctx)
	}
	return nil, nil
}

// deadline is how long a call made now may take. The clock starts only when the
// plan ends, since a fault may hold a call up until then.
func (l *incarnation) deadline() time.Duration {
	return max(0, l.x.PlanEnd-l.now()) + experiment.CallTimeout
}

func (l *incarnation) startInMidStream(since time.Duration) {
	ctx, cancel := context.WithTimeout(l.ctx, l.deadline())
	defer cancel()
	err := l.join(ctx)
	if err == nil {
		_, err = l.prepare(ctx)
	}
	if err != nil {
		l.ifAlive(func() { l.journal.FailedToStart(err) })
		return
	}
	l.calls.Go(func() { l.play(since) })
	_ = l.subscribeDue(ctx, since) // the log has each failure
}

// subscribeDue makes the subscriptions whose time has come.
func (l *incarnation) subscribeDue(ctx context.Context, now time.Duration) error {
	var group errgroup.Group
	group.SetLimit(subscribesAtOnce)
	for own, sub := range l.part.Subs {
		if l.x.Plan.Subs[sub].At <= now {
			group.Go(func() error { return l.subscribe(ctx, own) })
		}
	}
	return group.Wait()
}

func (l *incarnation) subscribe(ctx context.Context, own int) error {
	var after smartpubsub.Cursor
	l.ifAlive(func() { after = l.cursors[own] })
	asked := time.Now()
	stream, err := l.client.Subscribe(ctx, l.x.Plan.Subs[l.part.Subs[own]].Filter, after)
	l.ifAlive(func() {
		if err != nil {
			l.journal.Ended(own, err)
			return
		}
		l.journal.Subscribed(own, time.Since(asked), l.now())
		l.readers.Go(func() { l.read(own, stream) })
	})
	return err
}

func (l *incarnation) read(own int, stream experiment.Stream) {
	// Readers that shared one context would contend for its lock.
	ctx, cancel := context.WithCancel(l.ctx)
	defer cancel()
	for {
		event, err := stream.Next(ctx)
		if err == nil {
			l.journal.Deliver(own, event.Payload, event.Hops, l.now())
		} else if errors.Is(err, smartpubsub.ErrGap) {
			l.journal.Gap(own)
		} else {
			l.ifAlive(func() { l.journal.Ended(own, err) })
			break
		}
	}
	if s, ok := stream.(interface{ Cursor() smartpubsub.Cursor }); ok && l.x.Adapter.Resumes {
		l.cursors[own] = s.Cursor()
	}
}

// play makes the subscriptions after a time, and publishes the events from it.
func (l *incarnation) play(since time.Duration) {
	for own, sub := range l.part.Subs {
		if at := l.x.Plan.Subs[sub].At; at > since {
			l.calls.Go(func() {
				if clock.Sleep(l.ctx, at-l.now()) {
					ctx, cancel := context.WithTimeout(l.ctx, l.deadline())
					defer cancel()
					_ = l.subscribe(ctx, own) // the log has the failure
				}
			})
		}
	}
	if first := l.journal.FirstDueFrom(since); first < len(l.part.Events) {
		l.publish(first)
	}
}

// pendingEvent is an event that awaits its acknowledgement.
type pendingEvent struct {
	own     int
	pending experiment.Pending
}

// publish never waits for one event's outcome before sending the next. Once an
// outcome is overdue, all the node's later events fail.
func (l *incarnation) publish(first int) {
	ctx, cancel := context.WithCancel(l.ctx)
	unacked := make(chan pendingEvent, min(len(l.part.Events), 4*experiment.WindowEvents))
	defer close(unacked)
	l.calls.Go(func() {
		defer cancel()
		overdue := time.AfterFunc(experiment.LongestStream, cancel)
		defer overdue.Stop()
		for f := range unacked {
			overdue.Reset(l.deadline())
			_, err := f.pending.Wait(ctx)
			overdue.Stop()
			l.logOutcome(f.own, err)
		}
	})
	for own := first; own < len(l.part.Events); own++ {
		event := l.x.Plan.Events[l.part.Events[own]]
		if !clock.Sleep(l.ctx, event.At-l.now()) {
			return
		}
		pending, err := l.client.Publish(ctx, event.Attributes, l.journal.Begin(own, l.now()))
		if err != nil || pending == nil {
			l.logOutcome(own, err)
		} else {
			unacked <- pendingEvent{own, pending}
		}
	}
}

func (l *incarnation) logOutcome(own int, err error) {
	if errors.Is(err, context.Canceled) {
		err = experiment.ErrNoAnswer
	}
	l.ifAlive(func() { l.journal.Finish(own, err) })
}

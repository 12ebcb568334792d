package lab

import (
	"context"
	"errors"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/smartpubsub/smartpubsub"
	"github.com/smartpubsub/smartpubsub/vizpub"
)

// subscribesAtOnce bounds the calls of Subscribe that one node has waiting.
const subscribesAtOnce = 64

// life is a real node from a start to a crash.
type life struct {
	*Player
	site   *Site
	probe  *Probe
	client Client
	ctx    context.Context
	cancel context.CancelFunc
	// calls are the goroutines that join, subscribe and publish, and readers
	// those that read subscriptions.
	calls, readers sync.WaitGroup
	gate           sync.Mutex // no reader starts, and no outcome counts, after the end
}

func (p *Player) newLife() *life {
	l := &life{Player: p, probe: &Probe{journal: p.journal}}
	l.site = &Site{Experiment: p.x, Node: p.log.Node, Notes: p.notes, Probe: l.probe, Host: p.machine.Host, Peers: p.peers, MidStream: p.now() >= 0}
	l.ctx, l.cancel = context.WithCancel(context.Background())
	return l
}

func (l *life) end() {
	l.gate.Lock()
	defer l.gate.Unlock()
	l.cancel()
}

// ifAlive runs f unless the node has crashed. A node that has lost its host may
// well think that it is the last one, and acknowledge anything.
func (l *life) ifAlive(f func()) {
	l.gate.Lock()
	defer l.gate.Unlock()
	if l.ctx.Err() == nil {
		f()
	}
}

func (l *life) close() {
	if l.calls.Wait(); l.client != nil {
		_ = l.client.Close() // with its host gone, it can only complain
	}
}

func (l *life) join(ctx context.Context) error {
	client, err := l.x.variant.Real(ctx, l.site)
	if err != nil {
		return err
	}
	l.client = client
	l.ifAlive(func() { l.started(func() vizpub.State { return client.State(l.ctx) }) })
	return nil
}

func (l *life) prepare(ctx context.Context) (Notes, error) {
	if preparer, ok := l.client.(Preparer); ok {
		return preparer.Prepare(ctx)
	}
	return nil, nil
}

// deadline is how long a call made now may take. No call is hurried before the
// plan's last fault is over.
func (l *life) deadline() time.Duration { return max(0, l.x.planEnd-l.now()) + callTimeout }

func (l *life) startInMidStream(since time.Duration) {
	ctx, cancel := context.WithTimeout(l.ctx, l.deadline())
	defer cancel()
	err := l.join(ctx)
	if err == nil {
		_, err = l.prepare(ctx)
	}
	if err != nil {
		l.ifAlive(func() { l.failedToStart(err) })
		return
	}
	l.calls.Go(func() { l.play(since) })
	_ = l.subscribeDue(ctx, since) // the log has each failure
}

// subscribeDue makes the subscriptions whose time has come.
func (l *life) subscribeDue(ctx context.Context, now time.Duration) error {
	var group errgroup.Group
	group.SetLimit(subscribesAtOnce)
	for own, sub := range l.part.subs {
		if l.x.Plan.Subs[sub].At <= now {
			group.Go(func() error { return l.subscribe(ctx, own) })
		}
	}
	return group.Wait()
}

func (l *life) subscribe(ctx context.Context, own int) error {
	var after smartpubsub.Cursor
	l.ifAlive(func() { after = l.cursors[own] })
	asked := time.Now()
	stream, err := l.client.Subscribe(ctx, l.x.Plan.Subs[l.part.subs[own]].Filter, after)
	l.ifAlive(func() {
		if err != nil {
			l.ended(own, err)
			return
		}
		l.subscribed(own, time.Since(asked), l.now())
		l.readers.Go(func() { l.read(own, stream) })
	})
	return err
}

func (l *life) read(own int, stream Stream) {
	// Readers that shared one context would contend for its lock.
	ctx, cancel := context.WithCancel(l.ctx)
	defer cancel()
	for {
		event, err := stream.Next(ctx)
		if err == nil {
			l.deliver(own, event.Payload, event.Hops, l.now())
		} else if errors.Is(err, smartpubsub.ErrGap) {
			l.gap(own)
		} else {
			l.ifAlive(func() { l.ended(own, err) })
			break
		}
	}
	if s, ok := stream.(interface{ Cursor() smartpubsub.Cursor }); ok && l.x.variant.Resumes {
		l.cursors[own] = s.Cursor()
	}
}

// play makes the subscriptions after a time, and publishes the events from it.
func (l *life) play(since time.Duration) {
	for own, sub := range l.part.subs {
		if at := l.x.Plan.Subs[sub].At; at > since {
			l.calls.Go(func() {
				if sleep(l.ctx, at-l.now()) {
					ctx, cancel := context.WithTimeout(l.ctx, l.deadline())
					defer cancel()
					_ = l.subscribe(ctx, own) // the log has the failure
				}
			})
		}
	}
	if first := l.firstDueFrom(since); first < len(l.part.events) {
		l.publish(first)
	}
}

type flight struct {
	own     int
	pending Pending
}

// publish never waits for one event's outcome before sending the next. Once an
// outcome is overdue, all the node's later events fail.
func (l *life) publish(first int) {
	ctx, cancel := context.WithCancel(l.ctx)
	flights := make(chan flight, min(len(l.part.events), 4*windowEvents))
	defer close(flights)
	l.calls.Go(func() {
		defer cancel()
		overdue := time.AfterFunc(longestStream, cancel)
		defer overdue.Stop()
		for f := range flights {
			overdue.Reset(l.deadline())
			_, err := f.pending.Wait(ctx)
			overdue.Stop()
			l.conclude(f.own, err)
		}
	})
	for own := first; own < len(l.part.events); own++ {
		event := l.x.Plan.Events[l.part.events[own]]
		if !sleep(l.ctx, event.At-l.now()) {
			return
		}
		pending, err := l.client.Publish(ctx, event.Attributes, l.begin(own, l.now()))
		if err != nil || pending == nil {
			l.conclude(own, err)
		} else {
			flights <- flight{own, pending}
		}
	}
}

func (l *life) conclude(own int, err error) {
	if errors.Is(err, context.Canceled) {
		err = errNoAnswer
	}
	l.ifAlive(func() { l.finish(own, err) })
}

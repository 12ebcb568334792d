package smartpubsub

import (
	"context"
	"errors"
	"iter"
	"sync"
	"time"

	"github.com/smartpubsub/smartpubsub/predicate"
	"github.com/smartpubsub/smartpubsub/pulsarcast/protocol"
)

// SubscribeOption says where a subscription starts, or narrows it.
type SubscribeOption func(*protocol.Start)

// After starts just after a cursor of an earlier subscription with the same
// predicate. If retention has passed the cursor, ErrGap comes first. It overrides
// FromOldest and Last. The zero cursor has no effect.
func After(cursor Cursor) SubscribeOption {
	return func(s *protocol.Start) { s.After = cursor }
}

// Since starts with the events that reached their rendezvous at or after t; a time
// to come is the same as now, and the zero time is FromOldest. If the rendezvous's
// clock and this node's disagree, it starts as early as either says. If retention
// has taken some of those events, ErrGap comes first.
func Since(t time.Time) SubscribeOption {
	return func(s *protocol.Start) { s.Since, s.Oldest = t, t.IsZero() }
}

// FromOldest starts with the oldest event that is retained. It is no gap that older
// ones are gone. Untracked delivery and Vitis retain none.
func FromOldest() SubscribeOption { return Since(time.Time{}) }

// Last starts with the last n events that match, or with as many as are retained.
// With several predicates it is the last n of each. An n below 1 has no effect.
func Last(n int) SubscribeOption {
	return func(s *protocol.Start) { s.Last = n }
}

// UntilNow makes Next return io.EOF after the events that were published before
// Subscribe was called. Give it with an option that starts in the past.
func UntilNow() SubscribeOption {
	return func(s *protocol.Start) { s.UntilNow = true }
}

// Where takes only the events whose payload is a JSON object that satisfies the
// expression. The network evaluates it, so the others don't cross this node's link,
// unless it relays them or runs Vitis. A later Where replaces an earlier one.
func Where(where predicate.Where) SubscribeOption {
	return func(s *protocol.Start) { s.Where = where }
}

// Subscription is a stream of events. Its methods are safe for concurrent use.
type Subscription struct {
	node  *Node
	inbox *inbox
	inner protocol.Subscription // belongs to the loop

	closing sync.Once
}

// Subscribe asks for the events that match filter, this node's own included. It
// blocks until the filter is in place: every matching event published after it
// returns is owed to the subscription, and one that was already on its way may
// come too. ctx bounds only that wait.
func (n *Node) Subscribe(ctx context.Context, filter predicate.Predicate, options ...SubscribeOption) (*Subscription, error) {
	return n.SubscribeAny(ctx, []predicate.Predicate{filter}, options...)
}

// subscribe runs start on the loop, and waits for the sink to be ready.
func (n *Node) subscribe(ctx context.Context, start func(*inbox) (protocol.Subscription, error)) (*Subscription, error) {
	if err := n.Join(ctx); err != nil {
		return nil, err
	}
	s := &Subscription{node: n}
	_, err := call(ctx, n, func(done func(struct{}, error)) {
		s.inbox = newInbox(func(err error) { done(struct{}{}, err) })
		if inner, err := start(s.inbox); err != nil {
			done(struct{}{}, err)
		} else {
			s.inner = inner
		}
	})
	if err != nil {
		n.env.Post(s.cancel)
		return nil, err
	}
	return s, nil
}

func (s *Subscription) cancel() {
	if s.inner != nil {
		s.inner.Cancel()
	}
}

// Next blocks until there is an event. After an error that wraps ErrGap the
// subscription goes on, as it does after ctx's; after any other it is over.
//
// A subscription that is not read holds up nobody. It buffers 8,192 events or
// 16 MiB, and with tracking catches up from the log when it is read again.
func (s *Subscription) Next(ctx context.Context) (*Event, error) {
	for {
		if err := s.node.Err(); err != nil {
			return nil, err
		}
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		next, ok, resume := s.inbox.take()
		if resume {
			s.node.env.Post(func() { s.inner.Resume() })
		}
		if ok && next.err != nil {
			return nil, next.err
		}
		if ok {
			return newEvent(next.Delivery), nil
		}
		select {
		case <-s.inbox.signal:
		case <-ctx.Done():
		case <-s.node.Done():
		}
	}
}

// Events iterates over the results of Next. It goes on after ErrGap, and ends
// after yielding any other error.
func (s *Subscription) Events(ctx context.Context) iter.Seq2[*Event, error] {
	return func(yield func(*Event, error) bool) {
		for {
			event, err := s.Next(ctx)
			if !yield(event, err) || (err != nil && !errors.Is(err, ErrGap)) {
				return
			}
		}
	}
}

// Cursor returns the place after all that Next has returned. Unlike an event's
// cursor it exists before the first event, and moves on past events that don't
// match, so it stays within retention however rare the matches are. After Since
// it is zero until the rendezvous has first answered.
func (s *Subscription) Cursor() Cursor { return s.inbox.cursor() }

// Close withdraws the subscription, and makes Next return ErrClosed. It does
// not wait for the network, and may be called again. The error is always nil.
func (s *Subscription) Close() error {
	s.closing.Do(func() {
		s.inbox.close()
		s.node.env.Post(s.cancel)
	})
	return nil
}

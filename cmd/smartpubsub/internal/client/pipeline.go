package client

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/spf13/cobra"

	"github.com/smartpubsub/smartpubsub"
	"github.com/smartpubsub/smartpubsub/cmd/smartpubsub/internal/cli"
	"github.com/smartpubsub/smartpubsub/internal/notation"
)

const (
	// pipelineDepth exceeds a Node's own window, which thus sets the pace.
	pipelineDepth = 2048
	// warnAfter is how long an acknowledgement may take before the user is told.
	warnAfter = 5 * time.Second
)

// publishFunc sends an event on its way: by content, to a topic or to a group.
type publishFunc func(context.Context, notation.Draft) (*smartpubsub.Pending, error)

// pendingEvent is an event on its way, or the error that ended the input.
type pendingEvent struct {
	pending *smartpubsub.Pending
	line    int
	err     error
}

// publishAll sends each event as it is read, prints each one's ID once it is
// acknowledged, and returns when all are. After a bad line it still waits for
// those before it, and its error says how many they were.
func publishAll(cmd *cobra.Command, source *eventSource, publish publishFunc) error {
	ctx, cancel := context.WithCancel(cmd.Context())
	defer cancel()
	unacked := make(chan pendingEvent, pipelineDepth)
	go source.publishEach(ctx, publish, unacked) // not waited for: a read can't be interrupted
	shown := newProgress(cmd, source.input)
	defer shown.erase()
	for acknowledged := 0; ; acknowledged++ {
		var f pendingEvent
		select {
		case f = <-unacked:
		case <-ctx.Done():
			f.err = ctx.Err()
		}
		if f.err == io.EOF {
			if shown.erase(); source.name != "" {
				cmd.PrintErrln("published", cli.Count(acknowledged, "event"))
			}
			return nil
		}
		if f.err == nil {
			f.err = f.await(ctx, cmd, source.timeout, shown)
		}
		if f.err != nil {
			return source.explain(f, acknowledged)
		}
		shown.show(acknowledged+1, len(unacked) > 0)
	}
}

func (s *eventSource) publishEach(ctx context.Context, publish publishFunc, unacked chan<- pendingEvent) {
	for f := (pendingEvent{}); f.err == nil; {
		event, err := s.next()
		if f = (pendingEvent{err: err}); err == nil {
			f.line = event.Line
			f.pending, f.err = publish(ctx, event)
		}
		select {
		case unacked <- f:
		case <-ctx.Done():
			return
		}
	}
}

func (f pendingEvent) await(ctx context.Context, cmd *cobra.Command, timeout time.Duration, shown *progress) error {
	if timeout > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeoutCause(ctx, timeout, fmt.Errorf("no acknowledgement within --timeout %v; the event may still arrive", timeout))
		defer cancel()
	}
	brief, cancel := context.WithTimeout(ctx, warnAfter)
	defer cancel()
	id, err := f.pending.Wait(brief)
	if errors.Is(err, context.DeadlineExceeded) && brief.Err() != nil && ctx.Err() == nil {
		shown.erase()
		cmd.PrintErrf("no acknowledgement for %v; still trying\n", warnAfter)
		id, err = f.pending.Wait(ctx)
	}
	if errors.Is(err, context.DeadlineExceeded) && ctx.Err() != nil {
		return context.Cause(ctx)
	}
	if err != nil {
		return err
	}
	if shown.underIDs {
		shown.erase()
	}
	_, err = fmt.Fprintln(cmd.OutOrStdout(), id)
	return err
}

func (s *eventSource) explain(f pendingEvent, acknowledged int) error {
	if s.name == "" {
		return f.err
	}
	before := cli.Count(acknowledged, "event") + " went out before it"
	if f.pending != nil {
		before += ", and later lines may have too"
	}
	if f.line > 0 {
		return fmt.Errorf("%s: line %d: %w (%s)", s.name, f.line, f.err, before)
	}
	return fmt.Errorf("%s: %w (%s)", s.name, f.err, before)
}

package main

import (
	"context"
	"time"
)

// background runs work on a goroutine. The result ends its context, and waits for it.
func background(work func(context.Context)) (stop func() error) {
	ctx, cancel := context.WithCancel(context.Background())
	done := make(chan struct{})
	go func() {
		defer close(done)
		work(ctx)
	}()
	return func() error {
		cancel()
		<-done
		return nil
	}
}

// every calls do once each period, until ctx ends.
func every(ctx context.Context, period time.Duration, do func()) {
	ticker := time.NewTicker(period)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
			do()
		case <-ctx.Done():
			return
		}
	}
}

// cleanups undoes a start-up, last step first.
type cleanups []func() error

func (c *cleanups) add(undo func() error) { *c = append(*c, undo) }

// run runs them all, and returns the first error.
func (c *cleanups) run() (first error) {
	for i := len(*c) - 1; i >= 0; i-- {
		if err := (*c)[i](); first == nil {
			first = err
		}
	}
	*c = nil
	return first
}

package main

import (
	"bytes"
	"context"
	"encoding/binary"
	"fmt"
	"sync"
	"time"
)

// checker expects one subscriber's deliveries to be the events from 0 on: each once,
// in order and unchanged.
type checker struct {
	// label gives the attributes or the subject of the nth event.
	label func(n int) string
	// settled holds a token when await should look again.
	settled chan struct{}

	mu       sync.Mutex
	received int
	awaited  int
	err      error // the first fault, after which nothing counts
	expected payload
}

func newChecker(label func(n int) string) *checker {
	return &checker{label: label, settled: make(chan struct{}, 1)}
}

// deliver takes the subscriber's next delivery.
func (c *checker) deliver(label string, data []byte) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.err != nil {
		return
	}
	if c.err = c.compare(label, data); c.err == nil {
		c.received++
	}
	if c.err != nil || c.received == c.awaited {
		c.wake()
	}
}

func (c *checker) compare(label string, data []byte) error {
	if len(data) != payloadSize {
		return fmt.Errorf("event %d was altered: its payload has %d bytes", c.received, len(data))
	}
	switch n := binary.BigEndian.Uint64(data); {
	case n < uint64(c.received):
		return fmt.Errorf("event %d was repeated", n)
	case n > uint64(c.received):
		return fmt.Errorf("event %d was lost or overtaken: %d came in its place", c.received, n)
	case !bytes.Equal(data, c.expected.of(c.received)):
		return fmt.Errorf("event %d was altered: its payload differs", n)
	case label != c.label(c.received):
		return fmt.Errorf("event %d was altered: it came as %q, and not as %q", n, label, c.label(c.received))
	}
	return nil
}

// fail records an error of the subscription itself.
func (c *checker) fail(err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.err == nil {
		c.err = err
	}
	c.wake()
}

func (c *checker) wake() {
	select {
	case c.settled <- struct{}{}:
	default:
	}
}

// await blocks until count events have come. It fails at the first wrong delivery,
// and when a whole period of patience passes with none.
func (c *checker) await(ctx context.Context, count int, patience time.Duration) error {
	periods := time.NewTicker(patience)
	defer periods.Stop()
	for before, periodOver := -1, true; ; {
		c.mu.Lock()
		c.awaited = count
		received, err := c.received, c.err
		c.mu.Unlock()
		if err != nil || received >= count {
			return err
		}
		if periodOver {
			if received == before {
				return fmt.Errorf("event %d was lost: nothing came for %s", received, patience)
			}
			before = received
		}
		select {
		case <-c.settled:
			periodOver = false
		case <-periods.C:
			periodOver = true
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
}

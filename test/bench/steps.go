package main

import (
	"context"
	"fmt"
	"math/rand/v2"
	"sync/atomic"
	"time"

	"github.com/smartpubsub/smartpubsub"
	"github.com/smartpubsub/smartpubsub/predicate"
)

func (b *bench) idle() error {
	const settle, period = 10 * time.Second, 20 * time.Second
	time.Sleep(settle)
	before := b.usage()
	time.Sleep(period)
	fmt.Printf("idle: %.1f%% of a core\n", 100*(b.usage().cpu-before.cpu)/period.Seconds())
	return nil
}

// read expects exactly the events from the nth on, in order, as the first that match.
func (b *bench) read(filter string, n, count int) error {
	sub, err := b.client.Subscribe(context.Background(), predicate.MustParse(filter), smartpubsub.Since(b.began))
	if err != nil {
		return err
	}
	defer sub.Close() //nolint:errcheck // what was read is what counts
	for i := range count {
		ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
		e, err := sub.Next(ctx)
		if cancel(); err != nil {
			return fmt.Errorf("event %d of %s: %w", i, filter, err)
		}
		if want := predicate.MustParse(b.load(n + i)); !e.Attributes.Equal(want) {
			return fmt.Errorf("got %s, where %s was next", e.Attributes, want)
		}
	}
	return nil
}

// find looks events of the load unique up by their own topics.
func (b *bench) find() error {
	const lookups = 100
	var longest time.Duration
	for range lookups {
		n, began := rand.IntN(b.published), time.Now()
		if err := b.read(fmt.Sprint("order:", n), n, 1); err != nil {
			return err
		}
		longest = max(longest, time.Since(began))
	}
	fmt.Printf("find: the slowest of %d lookups took %s\n", lookups, longest.Round(time.Millisecond))
	return nil
}

func (b *bench) restart() error {
	n := b.nodes[0]
	n.kill()
	began := time.Now()
	if err := b.launch(n); err != nil {
		return err
	}
	fmt.Printf("restart: joined after %s, with %.0f MiB of memory\n", time.Since(began).Round(time.Millisecond), n.usage().memoryMiB)
	return n.awaitHealth()
}

// replace adds a fourth node and stops the first, under a steady load.
func (b *bench) replace() error {
	var done atomic.Bool
	began, result := time.Now(), make(chan error, 1)
	var joined time.Duration
	go func() {
		defer done.Store(true)
		err := b.add()
		if joined = time.Since(began); err == nil {
			err = b.stopFirst()
		}
		result <- err
	}()
	longest, err := b.publish(func() bool { return !done.Load() }, 5*time.Millisecond)
	if failed := <-result; err == nil {
		err = failed
	}
	fmt.Printf("replace: the new node was healthy after %s, and the old one gone after %s; the longest wait for an acknowledgement was %s\n",
		joined.Round(time.Second), time.Since(began).Round(time.Second), longest.Round(time.Millisecond))
	return err
}

// kill ends all nodes but the last, and reads every event from that.
func (b *bench) kill() error {
	for len(b.nodes) > 1 {
		b.nodes[0].kill()
		b.nodes = b.nodes[1:]
	}
	began := time.Now()
	if err := b.read("orders", 0, b.published); err != nil {
		return err
	}
	fmt.Printf("kill: one node gave all %d events in %s, with %.0f MiB of memory\n", b.published, time.Since(began).Round(time.Second), b.usage().memoryMiB)
	return nil
}

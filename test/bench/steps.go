package main

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync/atomic"
	"time"

	"github.com/smartpubsub/smartpubsub"
	"github.com/smartpubsub/smartpubsub/predicate"
)

func (b *bench) idle() error {
	const settle, period = 20 * time.Second, 20 * time.Second
	time.Sleep(settle)
	before := b.usage()
	time.Sleep(period)
	fmt.Printf("idle: %.1f%% of a core\n", 100*(b.usage().cpu-before.cpu)/period.Seconds())
	return nil
}

// read expects exactly the events from the nth on, in order, as the first that match.
func (b *bench) read(filter string, n, count int) error {
	ready, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	sub, err := b.client.Subscribe(ready, predicate.MustParse(filter), smartpubsub.Since(b.began))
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
		if err := expect(e, n+i); err != nil {
			return err
		}
	}
	return nil
}

// expect checks the number with which each payload starts.
func expect(e *smartpubsub.Event, n int) error {
	if got := binary.BigEndian.Uint64(e.Payload); got != uint64(n) {
		return fmt.Errorf("got event %d, where %d was next", got, n)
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
	fmt.Printf("restart: joined after %s, with %.0f MiB of memory\n", time.Since(began).Round(time.Millisecond), n.usage().peakMiB)
	return n.awaitHealth()
}

// replace adds a fourth node and stops the first, under a steady load.
func (b *bench) replace() error {
	return b.underLoad(func() error {
		began := time.Now()
		if err := b.add(); err != nil {
			return err
		}
		joined := time.Since(began)
		err := b.stopFirst()
		fmt.Printf("replace: the new node was healthy after %s, and the old one gone after %s\n", joined.Round(time.Second), time.Since(began).Round(time.Second))
		return err
	})
}

// replay has the rendezvous read all of the history for a filter that matches one
// event, the last, under a steady load.
func (b *bench) replay() error {
	ctx, rare := context.Background(), predicate.MustParse("orders/rare")
	if _, err := b.client.Publish(ctx, rare, binary.BigEndian.AppendUint64(nil, uint64(b.published))); err != nil {
		return err
	}
	b.published++
	// A cursor keeps the subscription in the large tree.
	all, err := b.client.Subscribe(ctx, predicate.MustParse("orders"), smartpubsub.Since(b.began))
	if err != nil {
		return err
	}
	_, err = all.Next(ctx)
	start := all.Cursor()
	if err := errors.Join(err, all.Close()); err != nil {
		return err
	}
	return b.underLoad(func() error {
		began := time.Now()
		sub, err := b.client.Subscribe(ctx, rare, smartpubsub.After(start))
		if err != nil {
			return err
		}
		_, err = sub.Next(ctx)
		fmt.Printf("replay: the one match came after %s; the largest node has had %.0f MiB of memory\n", time.Since(began).Round(time.Second), b.usage().peakMiB)
		return errors.Join(err, sub.Close())
	})
}

// underLoad runs a step while about 200 events a second are published, which a live
// subscriber must get once each and in order.
func (b *bench) underLoad(step func() error) error {
	ctx, stop := context.WithCancel(context.Background())
	defer stop()
	sub, err := b.client.Subscribe(ctx, predicate.MustParse("orders"))
	if err != nil {
		return err
	}
	var (
		done     atomic.Bool
		received atomic.Int64
		slowest  time.Duration
	)
	first, stepped, read := b.published, make(chan error, 1), make(chan error, 1)
	go func() {
		defer done.Store(true)
		stepped <- step()
	}()
	go func() {
		for ; ; received.Add(1) {
			e, err := sub.Next(ctx)
			if err == nil {
				err = expect(e, first+int(received.Load()))
			}
			if err != nil {
				read <- err
				return
			}
			slowest = max(slowest, time.Since(e.Time))
		}
	}()
	longest, err := b.publish(func() bool { return !done.Load() }, 5*time.Millisecond)
	owed := int64(b.published - first)
	for deadline := time.Now().Add(time.Minute); received.Load() < owed && len(read) == 0 && time.Now().Before(deadline); {
		time.Sleep(10 * time.Millisecond)
	}
	stop()
	if cause := <-read; received.Load() != owed {
		err = errors.Join(err, fmt.Errorf("a live subscriber got %d of %d events: %w", received.Load(), owed, cause))
	}
	fmt.Printf("  meanwhile: %d events; the longest wait was %s for an acknowledgement, and %s for a delivery\n",
		owed, longest.Round(time.Millisecond), slowest.Round(time.Millisecond))
	return errors.Join(err, <-stepped, sub.Close())
}

// kill ends all nodes but the last, and has a new client read every event from that.
func (b *bench) kill() error {
	for len(b.nodes) > 1 {
		b.nodes[0].kill()
		b.nodes = b.nodes[1:]
	}
	began := time.Now()
	if err := errors.Join(b.client.Close(), b.connect()); err != nil {
		return err
	}
	if err := b.read("orders", 0, b.published); err != nil {
		return err
	}
	fmt.Printf("kill: one node gave all %d events in %s, and has had at most %.0f MiB of memory\n", b.published, time.Since(began).Round(time.Second), b.usage().peakMiB)
	return nil
}

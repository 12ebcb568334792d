package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"runtime"
	"time"
)

// patience bounds the start-up, and the wait for the next delivery or the last acknowledgement.
const patience = time.Minute

// system is one side's servers and clients, for one run.
type system interface {
	// start starts the servers, and connects the publisher.
	start(ctx context.Context, s *servers) error
	// subscribe connects one more subscriber, which is owed every event from now on.
	subscribe(ctx context.Context) (*checker, error)
	// publish sends the events numbered from first to before end, and returns once all are acknowledged.
	publish(ctx context.Context, first, end int) error
	// close disconnects the clients.
	close()
}

// side is one of the two that are compared.
type side struct {
	name      string
	newSystem func(load) system
	// profile is nil unless the side's clients are profiled.
	profile *cpuProfile
}

// sample is what one run measured.
type sample struct {
	Seconds   float64 `json:"seconds"`
	Rate      float64 `json:"events_per_second"`
	ServerCPU float64 `json:"server_cpu_seconds"`
	ClientCPU float64 `json:"client_cpu_seconds"`
	PeakMiB   float64 `json:"largest_server_peak_mib"`
}

// run is one load on one side. Nothing in it depends on which side that is.
type run struct {
	system   system
	servers  *servers
	checkers []*checker
	sent     int
}

// measure runs a load on new servers, whose files it keeps under dir meanwhile.
func (s side) measure(ctx context.Context, l load, dir string) (_ sample, err error) {
	if dir, err = os.MkdirTemp(dir, s.name); err != nil {
		return sample{}, err
	}
	r := &run{system: s.newSystem(l), servers: &servers{dir: dir}}
	defer func() {
		if err != nil {
			err = fmt.Errorf("%w%s", err, r.servers.logs())
		}
		r.system.close()
		err = errors.Join(err, r.servers.close())
	}()
	if err := r.start(ctx, l.Subscribers); err != nil {
		return sample{}, fmt.Errorf("starting: %w", err)
	}
	runtime.GC() // The garbage of earlier runs is not this one's cost.
	if err := s.profile.start(); err != nil {
		return sample{}, err
	}
	measured, err := r.timed(ctx, l.Events)
	if err := errors.Join(err, s.profile.stop()); err != nil {
		return sample{}, err
	}
	// Only a further event can show that the last one was not repeated.
	return measured, r.send(ctx, 1)
}

// start ends with one event, so that every connection is open before the clock starts.
func (r *run) start(ctx context.Context, subscribers int) error {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	if err := r.system.start(ctx, r.servers); err != nil {
		return err
	}
	for range subscribers {
		c, err := r.system.subscribe(ctx)
		if err != nil {
			return fmt.Errorf("subscribing: %w", err)
		}
		r.checkers = append(r.checkers, c)
	}
	return r.send(ctx, 1)
}

func (r *run) timed(ctx context.Context, events int) (sample, error) {
	serversBefore, clientsBefore, err := r.usage()
	if err != nil {
		return sample{}, err
	}
	began := time.Now()
	if err := r.send(ctx, events); err != nil {
		return sample{}, err
	}
	seconds := time.Since(began).Seconds()
	servers, clients, err := r.usage()
	return sample{
		Seconds: seconds, Rate: float64(events) / seconds,
		ServerCPU: servers.cpu - serversBefore.cpu, ClientCPU: clients.cpu - clientsBefore.cpu, PeakMiB: servers.peakMiB,
	}, err
}

func (r *run) usage() (servers, clients usage, err error) {
	if servers, err = r.servers.usage(); err == nil {
		clients, err = usageOf(os.Getpid())
	}
	return servers, clients, err
}

// send publishes the next events, and returns once each is acknowledged and has reached every subscriber.
func (r *run) send(ctx context.Context, events int) error {
	first, end := r.sent, r.sent+events
	r.sent = end
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	acknowledged := make(chan struct{})
	go func() {
		if err := r.system.publish(ctx, first, end); err != nil {
			fail(fmt.Errorf("publishing: %w", err))
			return
		}
		close(acknowledged)
	}()
	for i, c := range r.checkers {
		if err := c.await(ctx, end, patience); err != nil {
			return cmp.Or(context.Cause(ctx), fmt.Errorf("subscriber %d: %w", i, err))
		}
	}
	select {
	case <-acknowledged:
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	case <-time.After(patience):
		return errors.New("every event was delivered, but not every one acknowledged")
	}
}

// pipeline sends the events from first to before end, and waits for the oldest
// whenever inFlight of them are unacknowledged.
func pipeline[Pending any](first, end, inFlight int, send func(n int) (Pending, error), wait func(Pending) error) (err error) {
	ring := make([]Pending, inFlight)
	for n := first; n < end+inFlight; n++ {
		if oldest := n - inFlight; oldest >= first {
			if err := wait(ring[n%inFlight]); err != nil {
				return fmt.Errorf("event %d: %w", oldest, err)
			}
		}
		if n < end {
			if ring[n%inFlight], err = send(n); err != nil {
				return fmt.Errorf("event %d: %w", n, err)
			}
		}
	}
	return nil
}

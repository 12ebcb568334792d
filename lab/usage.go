package lab

import (
	"context"
	"sync"
	"time"
)

// Usage is what one process consumed. Which stretch of time counts is known
// only when the last delivery anywhere is, so it is kept as samples.
type Usage struct {
	// Samples count from the start of the stream.
	Samples []Sample `json:"samples"`
	// PeakRSS is zero where the system doesn't tell.
	PeakRSS int64 `json:"peak_rss,omitempty"`
}

// Sample is what had been consumed by some time.
type Sample struct {
	At    time.Duration `json:"at"`
	CPU   time.Duration `json:"cpu"`
	Bytes int64         `json:"bytes"`
}

// until returns the first sample at or after a time, or the last.
func (u *Usage) until(end time.Duration) Sample {
	var last Sample
	for _, last = range u.Samples {
		if last.At >= end {
			break
		}
	}
	return last
}

const (
	sampleEvery = 10 * time.Millisecond
	// Past maxSamples every other one is dropped, which keeps the error in the end
	// of the window under a 4,000th of its length.
	maxSamples = 8192
)

// meter takes the samples.
type meter struct {
	bytes func() int64
	base  Sample

	mu      sync.Mutex
	samples []Sample
	latest  Sample
	spacing time.Duration
}

func newMeter(bytes func() int64) *meter {
	return &meter{bytes: bytes, base: Sample{CPU: processCPU(), Bytes: bytes()}}
}

func (m *meter) sample(now time.Duration) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.latest = Sample{now, processCPU() - m.base.CPU, m.bytes() - m.base.Bytes}
	if len(m.samples) == maxSamples {
		for i := range maxSamples / 2 {
			m.samples[i] = m.samples[2*i+1]
		}
		m.samples, m.spacing = m.samples[:maxSamples/2], now/(maxSamples/2)
	}
	if len(m.samples) == 0 || now-m.samples[len(m.samples)-1].At >= m.spacing {
		m.samples = append(m.samples, m.latest)
	}
}

func (m *meter) usage() *Usage {
	m.mu.Lock()
	defer m.mu.Unlock()
	return &Usage{Samples: append(append([]Sample(nil), m.samples...), m.latest), PeakRSS: peakRSS()}
}

// repeat calls f at once, then at every interval, and a last time in stop.
func repeat(ctx context.Context, every time.Duration, f func()) (stop func()) {
	ctx, cancel := context.WithCancel(ctx)
	var running sync.WaitGroup
	f()
	running.Go(func() {
		ticker := time.NewTicker(every)
		defer ticker.Stop()
		for {
			select {
			case <-ticker.C:
				f()
			case <-ctx.Done():
				return
			}
		}
	})
	return sync.OnceFunc(func() {
		cancel()
		running.Wait()
		f()
	})
}

// sleep reports whether the time passed before ctx ended.
func sleep(ctx context.Context, d time.Duration) bool {
	if d > 0 {
		timer := time.NewTimer(d)
		defer timer.Stop()
		select {
		case <-timer.C:
		case <-ctx.Done():
		}
	}
	return ctx.Err() == nil
}

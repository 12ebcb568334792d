package resources

import (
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

// Until returns the first sample at or after a time, or the last.
func (u *Usage) Until(end time.Duration) Sample {
	var last Sample
	for _, last = range u.Samples {
		if last.At >= end {
			break
		}
	}
	return last
}

const (
	SampleEvery = 10 * time.Millisecond
	// Past maxSamples every other one is dropped, which keeps the error in the end
	// of the window under a 4,000th of its length.
	maxSamples = 8192
)

// Meter samples the CPU time of the process, and a count of bytes sent.
type Meter struct {
	bytes func() int64
	base  Sample

	mu      sync.Mutex
	samples []Sample
	latest  Sample
	spacing time.Duration
}

// NewMeter counts from now.
func NewMeter(bytes func() int64) *Meter {
	return &Meter{bytes: bytes, base: Sample{CPU: processCPU(), Bytes: bytes()}}
}

// Sample takes a sample, and labels it with the time.
func (m *Meter) Sample(now time.Duration) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.latest = Sample{At: now, CPU: processCPU() - m.base.CPU, Bytes: m.bytes() - m.base.Bytes}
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

// Usage returns the samples so far.
func (m *Meter) Usage() *Usage {
	m.mu.Lock()
	defer m.mu.Unlock()
	return &Usage{Samples: append(append([]Sample(nil), m.samples...), m.latest), PeakRSS: peakRSS()}
}

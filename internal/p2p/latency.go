package p2p

import (
	"sync"
	"time"
)

// latencyEstimator learns how long the node's DHT requests take, dials included,
// the way TCP learns its retransmission timeout. With a fixed threshold, an
// overloaded network would be taken for a dead one, and get yet more requests.
type latencyEstimator struct {
	mu              sync.Mutex
	mean, deviation time.Duration
}

func (l *latencyEstimator) record(took time.Duration) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.mean == 0 {
		l.mean, l.deviation = took, took/2
		return
	}
	l.deviation += ((took - l.mean).Abs() - l.deviation) / 4
	l.mean += (took - l.mean) / 8
}

// slowAfter is how long a request may take before others are made in its place.
// It allows for a dial, which takes several round trips.
func (l *latencyEstimator) slowAfter() time.Duration {
	l.mu.Lock()
	defer l.mu.Unlock()
	return max(minSlowAfter, 5*l.mean, l.mean+4*l.deviation)
}

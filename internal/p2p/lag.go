package p2p

import (
	"runtime"
	"sync/atomic"
	"time"

	"github.com/smartpubsub/smartpubsub/overlay"
)

// lagMeter measures how long a goroutine waits for a processor. Timers say
// little of that, since a goroutine that one wakes jumps the queue.
type lagMeter struct {
	recent atomic.Int64              // a peak that fades
	since  atomic.Pointer[time.Time] // of the measurement under way
}

// measureLag starts a measurement, if the last has ended. It is called on each
// sweep, which came so much too late.
func (e *Env) measureLag(late time.Duration) {
	m, began := &e.lag, time.Now()
	if m.since.CompareAndSwap(nil, &began) {
		e.crew.start(func() {
			runtime.Gosched()
			m.recent.Store(max(m.recent.Load()*15/16, int64(time.Since(began)), int64(late)))
			m.since.Store(nil)
		})
	}
}

// Lag implements overlay.Clock. It is safe on any goroutine.
func (e *Env) Lag() time.Duration {
	lag := time.Duration(e.lag.recent.Load())
	if since := e.lag.since.Load(); since != nil {
		lag = max(lag, time.Since(*since))
	}
	return lag
}

// answerTime bounds a dial or a round trip.
func (e *Env) answerTime() time.Duration { return overlay.Patience(e, e.timeouts.answer) }

// overdue reports whether so many sweeps are more than the limit allows, at this load.
func (e *Env) overdue(sweeps, limit int) bool {
	return sweeps > limit && time.Duration(sweeps)*e.timeouts.sweep > overlay.Patience(e, time.Duration(limit)*e.timeouts.sweep)
}

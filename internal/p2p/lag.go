package p2p

import (
	"runtime"
	"slices"
	"sync/atomic"
	"time"
)

// lagMeter measures how long a goroutine waits for a processor. Late timers alone
// would understate that, because a goroutine that a timer wakes runs first.
type lagMeter struct {
	group *goroutineGroup

	sampled time.Time    // when sample was last called; it belongs to the loop
	recent  atomic.Int64 // the peak of window
	// window holds the last measurements, and belongs to the one under way. It is long
	// enough to span the calm between bursts, and ends soon after an overload does.
	window [8]time.Duration
	since  atomic.Pointer[time.Time] // the start of the measurement under way, or nil
}

// sample starts a measurement, unless one is under way. The loop calls it once in
// each interval, and a late call counts as lag too.
func (m *lagMeter) sample(interval time.Duration) {
	if !m.sampled.IsZero() {
		m.measure(time.Since(m.sampled) - interval)
	}
	m.sampled = time.Now()
}

func (m *lagMeter) measure(late time.Duration) {
	began := time.Now()
	if m.since.CompareAndSwap(nil, &began) {
		m.group.start(func() {
			runtime.Gosched()
			copy(m.window[1:], m.window[:])
			m.window[0] = max(time.Since(began), late)
			m.recent.Store(int64(slices.Max(m.window[:])))
			m.since.Store(nil)
		})
	}
}

// current counts a measurement that is still waiting, so that a sudden overload
// shows at once. It is safe on any goroutine.
func (m *lagMeter) current() time.Duration {
	lag := time.Duration(m.recent.Load())
	if since := m.since.Load(); since != nil {
		lag = max(lag, time.Since(*since))
	}
	return lag
}

package p2p

import (
	"runtime"
	"sync/atomic"
	"time"
)

// lagMeter measures how long a goroutine waits for a processor. Late timers alone
// would understate that, because a goroutine that a timer wakes runs first.
type lagMeter struct {
	group *goroutineGroup

	sampled time.Time                 // when sample was last called; it belongs to the loop
	recent  atomic.Int64              // the peak lag, which decays by a sixteenth with each sample
	since   atomic.Pointer[time.Time] // the start of the measurement under way, or nil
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
			m.recent.Store(max(m.recent.Load()*15/16, int64(time.Since(began)), int64(late)))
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

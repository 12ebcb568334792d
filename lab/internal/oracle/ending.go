package oracle

import (
	"time"

	"github.com/smartpubsub/smartpubsub/lab/internal/experiment"
)

// EndDetector decides when a run is over, once its timetable has been played.
type EndDetector struct {
	x *experiment.Experiment
	// least is a count of deliveries below which something must be missing, so
	// that the oracle need not spend the run's CPU time to say so.
	least   int64
	missing func() bool

	// count is the number of deliveries so far, and changed the time of the last.
	count   int64
	changed time.Duration
	// asked is set once the oracle has been asked, until the count changes again.
	asked bool
}

// NewEndDetector starts to wait at a time. missing asks the oracle whether an owed event
// has yet to arrive.
func NewEndDetector(x *experiment.Experiment, m *Matches, now time.Duration, missing func() bool) *EndDetector {
	e := &EndDetector{x: x, missing: missing, changed: now}
	if len(x.Plan.Steps()) == 0 {
		e.least = int64(m.Pairs())
	}
	return e
}

// Over reports whether the run may end, given the deliveries so far.
func (e *EndDetector) Over(now time.Duration, delivered int64) bool {
	if delivered != e.count {
		e.count, e.changed, e.asked = delivered, now, false
	}
	quiet := now - e.changed
	if !e.asked && (quiet >= e.x.LingerTime() && e.count >= e.least || quiet >= max(10*experiment.Linger, e.x.LingerTime())) {
		e.asked = true
		return !e.missing()
	}
	return quiet >= e.x.LossTimeout()
}

// AnyMissing reports whether the oracle still waits for something.
func (o *Oracle) AnyMissing() bool {
	f := o.find(nil)
	return f.expected-f.unroutable > f.delivered
}

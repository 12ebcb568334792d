package lab

import (
	"errors"
	"time"
)

const (
	// linger is how long a run goes on after its last delivery, to see duplicates.
	linger = 500 * time.Millisecond
	// callTimeout is how long a node may take to join, subscribe or publish.
	callTimeout = 2 * time.Minute
)

var errNoAnswer = errors.New("no answer")

// patience is how long a run waits for a missing event after the last delivery.
// Where loss is allowed it still outlasts the detection of a crash, and
// GossipSub's memory of five heartbeats.
func (x *Experiment) patience() time.Duration {
	if x.promises.Complete {
		return time.Minute
	}
	return x.retries()
}

// retries is how long the slowest resend may take to arrive.
func (x *Experiment) retries() time.Duration { return 8*time.Second + 10*(x.Delay+x.Jitter) }

// lingering is linger, or in simulated time, which is cheap, long enough to see
// the duplicate of any resend.
func (x *Experiment) lingering() time.Duration {
	if x.Net == Sim {
		return x.retries()
	}
	return linger
}

// ending decides when a run is over, once its timetable has been played.
type ending struct {
	x *Experiment
	// least is a count of deliveries below which something must be missing, so
	// that the oracle need not spend the run's CPU time to say so.
	least   int64
	missing func() bool

	count   int64
	changed time.Duration
	asked   bool // the oracle, since the count changed
}

func (x *Experiment) newEnding(m *matches, now time.Duration, missing func() bool) *ending {
	e := &ending{x: x, missing: missing, changed: now}
	if len(x.Plan.steps()) == 0 {
		e.least = int64(m.pairs())
	}
	return e
}

func (e *ending) over(now time.Duration, delivered int64) bool {
	if delivered != e.count {
		e.count, e.changed, e.asked = delivered, now, false
	}
	quiet := now - e.changed
	if !e.asked && (quiet >= e.x.lingering() && e.count >= e.least || quiet >= max(10*linger, e.x.lingering())) {
		e.asked = true
		return !e.missing()
	}
	return quiet >= e.x.patience()
}

// anyMissing reports whether the oracle still waits for something.
func (o *oracle) anyMissing() bool {
	f := o.find()
	return f.expected-f.unroutable > f.delivered
}

package experiment

import (
	"errors"
	"time"
)

const (
	// Linger is how long a run goes on after its last delivery, to see duplicates.
	Linger = 500 * time.Millisecond
	// CallTimeout is how long a node may take to join, subscribe or publish.
	CallTimeout = 2 * time.Minute
)

// ErrNoAnswer is the outcome of a call that never returned.
var ErrNoAnswer = errors.New("no answer")

// LossTimeout is how long a run waits for a missing event after the last delivery.
// Where loss is allowed it still outlasts the detection of a crash, and
// GossipSub's memory of five heartbeats.
func (x *Experiment) LossTimeout() time.Duration {
	if x.Promises.Complete {
		return time.Minute
	}
	return x.resendTime()
}

// resendTime is how long the slowest resend may take to arrive.
func (x *Experiment) resendTime() time.Duration { return 8*time.Second + x.slowPath() }

// slowPath is what the settings add to a long path through the network.
func (x *Experiment) slowPath() time.Duration { return 10 * (x.Latency + x.Delay + x.Jitter) }

// LingerTime is Linger and the time of a long path, or in simulated time, which is cheap, long enough to see
// the duplicate of any resend.
func (x *Experiment) LingerTime() time.Duration {
	if x.Net == Sim {
		return x.resendTime()
	}
	return Linger + x.slowPath()
}

// These bound what a publisher has unacknowledged, as Node.PublishAsync does.
const (
	WindowEvents = 1024
	WindowBytes  = 16 << 20
)

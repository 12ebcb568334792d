package overlay

import (
	"time"

	"github.com/smartpubsub/smartpubsub/internal/contract"
)

// When the protocols try again. Links report the messages that they lose, and
// those are repeated at once, so these timeouts are the last resort. Shorter
// ones recover sooner from a request that a busy peer dropped, and make that
// peer busier.
const (
	// RetryTimeout is how long a request first waits for its answer. See Retry.
	RetryTimeout = 2 * time.Second
	// ResendTimeout is how long a sender waits for any acknowledgement before it
	// sends a whole window of events again. It is also a request's longest wait.
	ResendTimeout = 4 * RetryTimeout
)

// UnderLoad stretches a timeout by the node's own lag, so that overload slows a
// network down and does not split it.
func UnderLoad(c Clock, timeout time.Duration) time.Duration { return contract.UnderLoad(c, timeout) }

// Overdue reports whether a timeout that began at since has run out, under load.
func Overdue(c Clock, since time.Time, timeout time.Duration) bool {
	waited := c.Now().Sub(since)
	return waited >= timeout && waited >= UnderLoad(c, timeout)
}

// Retry times the repeats of one request. Each waits twice as long as the last,
// from RetryTimeout up to ResendTimeout. The zero value waits for nothing.
type Retry struct {
	sent    time.Time
	repeats uint8
}

// Sent starts the wait for an answer, to the request or to a repeat of it.
func (r *Retry) Sent(now time.Time) { r.sent = now }

// Progress starts the shortest wait again, after a part of the answer has come.
func (r *Retry) Progress(now time.Time) { *r = Retry{sent: now} }

// Stop ends the wait, because the answer has come or the request has moved on.
func (r *Retry) Stop() { *r = Retry{} }

// Waiting reports whether a request was sent and not answered.
func (r *Retry) Waiting() bool { return !r.sent.IsZero() }

// Due reports whether to repeat the request now, and if so starts the next wait.
func (r *Retry) Due(c Clock) bool {
	wait := RetryTimeout << r.repeats
	if !r.Waiting() || !Overdue(c, r.sent, wait) {
		return false
	}
	if r.sent = c.Now(); wait < ResendTimeout {
		r.repeats++
	}
	return true
}

// NextPoll returns when to look again for something that has been absent since
// a time: after half as long again, but at least a tick and at most so long.
func NextPoll(now, since time.Time, most time.Duration) time.Time {
	return now.Add(min(max(now.Sub(since)/2, TickInterval), most))
}

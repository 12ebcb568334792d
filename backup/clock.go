package backup

import (
	"time"

	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/overlay"
)

// Clock is the time of a store's entries, in milliseconds. It starts as the time
// of day, but does not follow when that is set, and never goes back. So only the
// ages that it gives mean anything, and peers send their own time with any other.
type Clock struct {
	env    overlay.Clock
	offset int64 // from env.Now
	// started is the time of this run's start, and resumed is what that would be if
	// the clock stood still while the node is down.
	started, resumed int64
}

func newClock(env overlay.Clock, state *wire.StoreState) Clock {
	c := Clock{env: env}
	now := c.Now()
	c.started = max(now+state.Lead, state.Clock)
	if c.offset, c.resumed = c.started-now, c.started; state.Running != 0 {
		c.resumed = min(state.Running, c.started)
	}
	return c
}

// Now returns the time.
func (c *Clock) Now() int64 { return c.env.Now().UnixMilli() + c.offset }

// TimeOfDay returns the machine's time, in Unix milliseconds.
func (c *Clock) TimeOfDay() int64 { return overlay.TimeOfDay(c.env).UnixMilli() }

func (c *Clock) lead() int64 {
	return c.offset + c.env.Now().Round(0).Sub(overlay.TimeOfDay(c.env)).Milliseconds()
}

// Export turns a time into one of the machine's clock, for a message. 0 stays 0.
func (c *Clock) Export(t int64) int64 {
	if t == 0 {
		return 0
	}
	return t - c.lead()
}

// ExportAges is Export for the times of entries, in place. It leaves out of their ages
// the time between runs, as ago does, so that a wrong clock costs the receiver nothing either.
func (c *Clock) ExportAges(times []int64) {
	lead := c.lead()
	for i, t := range times {
		times[i] = c.Latest(t) - lead
	}
}

// Latest returns what a time would be if the stops between runs had taken none.
func (c *Clock) Latest(t int64) int64 {
	if t < c.started {
		return min(t+c.started-c.resumed, c.started)
	}
	return t
}

// Import reverses a peer's Export, given its TimeOfDay. The result is late by the
// time that the message took. A peer of version 1 gives no time, and its clock is
// taken to agree with the machine's.
func (c *Clock) Import(t, theirNow int64) int64 {
	switch {
	case t == 0:
		return 0
	case theirNow == 0:
		return max(t+c.lead(), 1)
	}
	return max(t+c.Now()-theirNow, 1)
}

// Since is Import for the time of day from which entries are wanted. If the machine's
// clock has been set back, it was ahead before, and a stop may have been shorter than
// it seemed. So a time from before this run is moved back by as much.
func (c *Clock) Since(t int64) int64 {
	if t = c.Import(t, 0); t != 0 && t < c.started {
		t = max(t-min(c.started-c.resumed, max(c.lead(), 0)), 1)
	}
	return t
}

// ago returns a time that is surely so long ago. Nobody can tell a long stop from a
// clock that was set forward meanwhile, so the time between runs doesn't count.
func (c *Clock) ago(d time.Duration) int64 {
	then := c.Now() - d.Milliseconds()
	if then < c.started {
		then -= c.started - c.resumed
	}
	return then
}

// save notes the clock in a state. Stops from longer ago than span are forgotten.
func (c *Clock) save(state *wire.StoreState, span time.Duration) {
	state.Clock, state.Lead, state.Running = c.Now(), c.lead(), c.ago(span)+span.Milliseconds()
}

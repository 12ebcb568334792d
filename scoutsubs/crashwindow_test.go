package scoutsubs_test

import (
	"slices"
	"testing"
	"time"

	"github.com/smartpubsub/smartpubsub/internal/simtest"
	"github.com/smartpubsub/smartpubsub/scoutsubs"
)

// crashWindow is the time within which crashes count as happening together. It is
// the figure of docs/guarantees.md for a history that takes no time to copy.
const crashWindow = 5 * time.Second

// The first wave leaves one holder, and the second takes that one.
func TestSilentCrashesOneWindowApartLoseNothing(t *testing.T) {
	t.Parallel()
	for _, seed := range simtest.Seeds(t, 16) {
		c := newChaos(t, seed, scoutsubs.Config{})
		if c.mixed {
			continue // The first release takes longer.
		}
		for range 10 {
			c.publishOne()
		}
		c.RunFor(5*time.Second + c.upTo(2*time.Second))
		holders := c.closest("price")[:c.config.Replicas+1]
		last := pick(c.rng, holders)
		for _, n := range holders {
			if n != last {
				n.Crash(true)
			}
		}
		c.RunFor(crashWindow)
		last.Crash(true)
		c.RunFor(30 * time.Second)
		c.replayAll()
		report(t, seed, slices.Concat(c.faults(c.cutOff), c.losses(), c.gaps()))
	}
}

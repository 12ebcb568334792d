package tracker

import (
	"math/rand/v2"
	"time"
)

// logSegments is how many segments a log keeps: so many changes of rendezvous are
// as much a limit of retention as age and size are.
const logSegments = MaxSegments / 2

// Item is what a log holds.
type Item interface{ Size() int }

// Entry is an item in its place.
type Entry[T Item] struct {
	Position
	Item T
	// First starts the item's run: all that its author gave this log from
	// sequence number First up to the item stands before it in this segment.
	First uint64
	// Time is when it was first appended, in milliseconds of the holder's clock.
	Time int64
}

// Size is the item's.
func (e Entry[T]) Size() int { return e.Item.Size() }

// Outlives reports whether the log with this head is too new to keep the segment.
func (v Vector) Outlives(s Segment) bool { return len(v) >= logSegments && s < v[0].Segment }

// segmentBits of a segment's number are random. The rest is a Unix time in
// milliseconds, or later than every segment known if the clock is behind.
const segmentBits = 20

// latestClock is the start of the year 2100. A clock that is later counts as that,
// so that no wrong clock makes a segment that is not Plausible.
const latestClock = 4102444800000

// Plausible reports whether numbers are left for the segments after this one.
func (s Segment) Plausible() bool { return s.OpenedAt() < 2*latestClock }

// NextSegment returns a new segment that is later than another.
func NextSegment(after Segment, now time.Time, random *rand.Rand) Segment {
	millis := uint64(max(min(now.UnixMilli(), latestClock), after.OpenedAt()+1))
	return Segment(millis<<segmentBits | random.Uint64N(1<<segmentBits))
}

// OpenedAt returns about when the segment began, in Unix milliseconds.
func (s Segment) OpenedAt() int64 { return int64(s >> segmentBits) }

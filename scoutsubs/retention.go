package scoutsubs

import (
	"time"

	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/pulsarcast/event"
	"github.com/smartpubsub/smartpubsub/tracker"
)

// evictByAge removes old entries, and in the end the log: unless the tree has
// subscribers, whose cursors still name its segments.
func (t *attributeTree) evictByAge(now time.Time) {
	t.resize(func() { t.log.EvictBefore(now.Add(-t.p.config.MaxAge).UnixMilli()) })
	t.record()
	if t.term != nil && t.routes.Len() > 0 {
		t.needed = now
	}
	if !t.spent(now) || now.Sub(t.needed) <= 2*t.peer.Refresh() {
		return
	}
	t.dropLog()
	if term := t.term; term != nil {
		term.backups, term.segment, term.open = overlay.Map[overlay.ID, *replica]{}, 0, false
	}
}

// afterlife is how long a log outlasts its last entry's arrival. Empty, it can
// still tell a cursor whether it missed anything.
func (p *Protocol) afterlife() time.Duration { return max(2*p.config.MaxAge, time.Hour) }

// spent reports whether the log is past its afterlife.
func (t *attributeTree) spent(now time.Time) bool {
	if t.log.Bytes() > 0 {
		return false
	}
	last := openedAt(t.log.Newest())
	for _, p := range t.log.Head() {
		last = max(last, t.log.Lost(p.Segment))
	}
	return now.UnixMilli()-last > t.p.afterlife().Milliseconds()
}

// mayHaveForgotten reports whether there was time, between then and the start of
// this log, for another to come and go.
func (t *attributeTree) mayHaveForgotten(then int64) bool {
	start := t.peer.Now().UnixMilli()
	if head := t.log.Head(); len(head) > 0 {
		start = openedAt(head[0].Segment)
	}
	return then != 0 && start-then > t.p.afterlife().Milliseconds()
}

func openedAt(s tracker.Segment) (unixMilli int64) { return int64(s >> segmentBits) }

// evictBySize takes from the largest log, so that one busy attribute doesn't
// cost the others their history.
func (p *Protocol) evictBySize() {
	for p.stored > p.config.MaxBytes {
		var largest *attributeTree
		for _, t := range p.trees.All() {
			if largest == nil || t.log.Bytes() > largest.log.Bytes() {
				largest = t
			}
		}
		// A little more than needed, so that this search is rare.
		step := p.config.MaxBytes / 256
		largest.resize(func() { largest.log.EvictTo(max(largest.log.Bytes()-step-1, 0)) })
		largest.record()
	}
}

// resize makes a change to the log, and keeps the node's total.
func (t *attributeTree) resize(change func()) {
	before := t.log.Bytes()
	change()
	if t.tracked() {
		t.p.stored += t.log.Bytes() - before
	}
}

func (t *attributeTree) dropLog() {
	t.resize(func() { t.log.EvictTo(0) })
	t.erase()
	t.holding = holding{log: tracker.Log[event.Copy]{Evicted: t.evicted}}
}

package scoutsubs

import (
	"time"

	"github.com/smartpubsub/smartpubsub/pulsarcast"
	"github.com/smartpubsub/smartpubsub/tracker"
)

// evictByAge removes old entries. An empty log stays for as long again, and
// while the tree has subscribers, to tell a cursor whether it missed anything.
func (t *tree) evictByAge(now time.Time) {
	age := t.p.config.MaxAge
	t.resize(func() { t.log.EvictBefore(now.Add(-age).UnixMilli()) })
	t.record()
	switch {
	case t.log.Bytes() > 0 || t.routes.Len() > 0 || t.emptied.IsZero():
		t.emptied = now
	case t.term != nil && now.Sub(t.emptied) > max(age, time.Hour):
		for _, p := range t.log.Head() {
			t.p.forgotten = max(t.p.forgotten, t.log.Lost(p.Segment))
		}
		t.dropLog()
		for id := range t.term.backups.All() {
			t.term.backups.Delete(id)
		}
		t.term.segment, t.term.open = 0, false
	}
}

// evictBySize takes from the largest log, so that one busy attribute doesn't
// cost the others their history.
func (p *Protocol) evictBySize() {
	for p.stored > p.config.MaxBytes {
		var largest *tree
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
func (t *tree) resize(change func()) {
	before := t.log.Bytes()
	change()
	if t.tracked() {
		t.p.stored += t.log.Bytes() - before
	}
}

func (t *tree) dropLog() {
	t.resize(func() { t.log.EvictTo(0) })
	t.erase()
	t.holding = holding{log: tracker.Log[pulsarcast.Copy]{Evicted: t.evicted}}
}

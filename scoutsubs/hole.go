package scoutsubs

import "github.com/smartpubsub/smartpubsub/tracker"

// hole is the last damage that a subscription has gone past. If an event there had no
// receipt, its author sends it again, and it must not be taken for a repeat then.
type hole struct {
	in     tracker.Vector
	firsts map[segmentSource]uint64 // the first event that was taken after it
}

type segmentSource struct {
	segment tracker.Segment
	source  uint64
}

// runStart is the entry's First, unless that would claim events in the hole as passed.
func (h hole) runStart(source uint64, e entry) uint64 {
	if !h.in.Has(e.Segment) {
		return e.First
	}
	key := segmentSource{e.Segment, source}
	if _, ok := h.firsts[key]; !ok && len(h.firsts) < maxRuns {
		h.firsts[key] = e.Item.Seq
	}
	return max(e.First, h.firsts[key])
}

package scoutsubs

import "github.com/smartpubsub/smartpubsub/tracker"

// holes is the damage that a subscription has gone past. If an event there had no
// receipt, its author sends it again, and it must not be taken for a repeat then.
// For each such segment, it has each source's first event after the last hole.
type holes map[tracker.Segment]map[uint64]uint64

func (h *holes) add(in tracker.Vector) {
	if *h == nil || len(*h) >= tracker.MaxSegments {
		*h = holes{}
	}
	for _, p := range in {
		(*h)[p.Segment] = map[uint64]uint64{}
	}
}

// runStart is the entry's First, unless that would claim events in a hole as passed.
func (h holes) runStart(source uint64, e entry) uint64 {
	firsts := h[e.Segment]
	if firsts == nil {
		return e.First
	}
	if _, ok := firsts[source]; !ok && len(firsts) < maxRuns {
		firsts[source] = e.Item.Seq
	}
	// An author that the rendezvous had forgotten may start again, further back.
	return min(max(e.First, firsts[source]), e.Item.Seq)
}

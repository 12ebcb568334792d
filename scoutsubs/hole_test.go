package scoutsubs

import (
	"testing"

	"github.com/smartpubsub/smartpubsub/pulsarcast/event"
	"github.com/smartpubsub/smartpubsub/tracker"
)

func TestOnlyTheEventsInAHoleAreNewWhenTheyComeAgain(t *testing.T) {
	var (
		h    holes
		seen tracker.Seen[uint64]
	)
	take := func(segment tracker.Segment, first, seq uint64, fresh bool) {
		t.Helper()
		e := entry{Position: tracker.Position{Segment: segment}, First: first, Item: event.Copy{Event: &event.Event{Seq: seq}}}
		if seen.Add(1, h.runStart(1, e), seq) != fresh {
			t.Errorf("event %d in segment %d: want new to be %v", seq, segment, fresh)
		}
	}
	take(2, 1, 4, true)
	h.add(tracker.Vector{{Segment: 2, Index: 5}})
	take(2, 1, 6, true)
	h.add(tracker.Vector{{Segment: 1, Index: 1}})
	take(2, 1, 7, true)
	for seq := uint64(3); seq <= 7; seq++ {
		take(2, 3, seq, seq == 5)
	}
}

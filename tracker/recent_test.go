package tracker

import (
	"math"
	"slices"
	"testing"
)

func reread(t *testing.T, p Place) (again Place, bytes int) {
	t.Helper()
	var c Cursor
	text := p.Cursor().String()
	if err := c.UnmarshalText([]byte(text)); err != nil {
		t.Fatal(err)
	}
	return PlaceOf(c), len(text)
}

func TestACursorKeepsTheLastRunsOfItsLastSegmentsAndNoMore(t *testing.T) {
	const segments, authors, large = 10, 1000, math.MaxUint64 >> 1
	p := Place{Attribute: "surf"}
	var want []Run
	for segment := Segment(1); segment <= segments; segment++ {
		for author := range uint64(authors) {
			run := Run{Segment: segment << 59, Source: large - author, First: 1 << 40, Last: 1 << 40}
			p.Recent = p.Recent.With(run)
			run.Last++
			if p.Recent = p.Recent.With(run); segment > segments-recentRuns/segmentRuns && author >= authors-segmentRuns {
				want = append(want, run)
			}
		}
	}
	slices.Reverse(want)
	again, bytes := reread(t, p)
	if !slices.Equal(again.Recent.Runs(), want) || bytes > 2500 || p.Recent.newest.depth > 2*len(want) {
		t.Errorf("%d runs in %d bytes, and %d in memory", len(again.Recent.Runs()), bytes, p.Recent.newest.depth)
	}
}

func TestACursorWithNoRunsIsOneThatTheFirstReleaseReads(t *testing.T) {
	if text := (Place{Attribute: "surf", At: Vector{{5, 7}}}).Cursor().String(); text[:3] != cursorPrefix1 {
		t.Errorf("got %s", text)
	}
}

func TestATopicsCursorKeepsTheLatestChainsAndNoMore(t *testing.T) {
	const over, began = 1000, 1 << 40
	p := Place{Attribute: "topic", InTopic: true}
	for chain := range uint64(MaxChains + over) {
		for seq := range uint64(2) {
			p.Chains = p.Chains.With(Mark{Source: 1<<62 + chain, Seq: seq + 1, UnixMilli: began + int64(chain)})
		}
	}
	again, bytes := reread(t, p)
	floor, marks := again.Chains.Marks()
	if !again.InTopic || floor != began+over-1 || len(marks) != MaxChains || marks[0] != (Mark{1<<62 + over, 2, began + over}) || bytes > 20*MaxChains {
		t.Errorf("%d marks in %d bytes, after a floor at chain %d", len(marks), bytes, floor-began)
	}
}

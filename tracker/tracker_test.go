package tracker_test

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/smartpubsub/smartpubsub/tracker"
)

type item int

func (item) Size() int { return 100 }

func at(segment tracker.Segment, index uint64) tracker.Position {
	return tracker.Position{Segment: segment, Index: index}
}

func randomVector(rng *rand.Rand) (v tracker.Vector) {
	for range rng.IntN(6) {
		v = v.Advance(at(tracker.Segment(1+rng.IntN(5)), rng.Uint64N(4)))
	}
	return v
}

func TestVectorsAgreeWithArithmeticOnEachSegment(t *testing.T) {
	for seed := range uint64(2000) {
		rng := rand.New(rand.NewPCG(seed, 0))
		v, w := randomVector(rng), randomVector(rng)
		before := slices.Clone(v)
		var lead uint64
		for s := range tracker.Segment(7) {
			a, b := v.At(s), w.At(s)
			if v.Max(w).At(s) != max(a, b) || v.Min(w).At(s) != min(a, b) || v.Beyond(w).Has(s) != (a > b) {
				t.Fatalf("seed %d: %v and %v in segment %d", seed, v, w, s)
			}
			lead += a - min(a, b)
		}
		back, ok := tracker.VectorOf(v.Words())
		if v.Lead(w) != lead || w.Covers(v) != (lead == 0) || !ok || !slices.Equal(back, before) {
			t.Fatalf("seed %d: %v and %v", seed, v, w)
		}
	}
}

func TestSeenAgreesWithASet(t *testing.T) {
	for seed := range uint64(500) {
		rng := rand.New(rand.NewPCG(seed, 0))
		var seen tracker.Seen[int]
		naive := map[[2]uint64]bool{}
		for range 60 {
			source, first := rng.Uint64N(2), rng.Uint64N(100)
			seq := first + rng.Uint64N(5)
			if got, want := seen.Add(int(source), first, seq), !naive[[2]uint64{source, seq}]; got != want {
				t.Fatalf("seed %d: Add(%d, %d, %d) = %v", seed, source, first, seq, got)
			}
			for n := first; n <= seq; n++ {
				naive[[2]uint64{source, n}] = true
			}
		}
	}
}

type step struct {
	tracker.Position
	present bool
}

func read(log *tracker.Log[item], from tracker.Vector) (steps []step) {
	for e, present := range log.After(from) {
		steps = append(steps, step{e.Position, present})
	}
	return steps
}

func TestALogIsReadOldestSegmentFirstWithItsHoles(t *testing.T) {
	var log tracker.Log[item]
	for i, p := range []tracker.Position{at(9, 1), at(9, 2), at(4, 1), at(4, 2), at(4, 5)} {
		log.Append(tracker.Entry[item]{Position: p, Time: int64(i)})
	}
	log.Extend(at(9, 3), 0)
	log.EvictBefore(1)
	if log.Append(tracker.Entry[item]{Position: at(4, 3)}) {
		t.Error("an entry was put behind the head")
	}
	want := []step{{at(4, 2), true}, {at(4, 4), false}, {at(4, 5), true}, {at(9, 1), false}, {at(9, 2), true}, {at(9, 3), false}}
	if got := read(&log, tracker.Vector{at(4, 1)}); !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
	if log.EvictTo(0); log.Bytes() != 0 || read(&log, log.Head()) != nil {
		t.Errorf("an emptied log has %d bytes", log.Bytes())
	}
}

func TestAReaderFromBeforeTheOldestSegmentFindsAHole(t *testing.T) {
	var (
		log    tracker.Log[item]
		cursor tracker.Vector
	)
	for s := tracker.Segment(1); s < 3*tracker.MaxSegments; s++ {
		log.Append(tracker.Entry[item]{Position: at(s, 1)})
		if got := read(&log, cursor); !slices.Equal(got, []step{{at(s, 1), true}}) {
			t.Fatalf("a reader that keeps up got %v in segment %d", got, s)
		}
		cursor = cursor.Advance(at(s, 1))
	}
	if len(cursor) > tracker.MaxSegments || read(&log, tracker.Vector{at(1, 1)})[0].present || len(log.Lacks(cursor)) > 0 {
		t.Errorf("a cursor of %d segments, or no hole, or the log wants back what it dropped", len(cursor))
	}
}

func TestAWindowOpensOnlyForWhatWasSent(t *testing.T) {
	var w tracker.Window
	w.Ack(1 << 40)
	mark := w.Send(tracker.WindowBytes)
	if !w.Full() {
		t.Error("an acknowledgement counted in advance")
	}
	if w.Ack(mark); !w.Idle() {
		t.Error("the mark didn't empty the window")
	}
}

// storedCursor was written by the first release, and must always open.
const storedCursor = "c1.BHN1cmYAAoCAgICAgICAEAeBgICAgICAgBCsAgUCMw_LdA"

func TestAStoredCursorOpens(t *testing.T) {
	want := tracker.Place{Attribute: "surf", At: tracker.Vector{at(1<<60, 7), at(1<<60+1, 300)}, Excused: tracker.Vector{at(5, 2)}}
	var c tracker.Cursor
	err := c.UnmarshalText([]byte(storedCursor + "\r\n"))
	if got := tracker.PlaceOf(c); err != nil || got.Attribute != want.Attribute || !slices.Equal(got.At, want.At) || !slices.Equal(got.Excused, want.Excused) {
		t.Errorf("got %v and %v, want %s", got, err, want.Cursor())
	}
	for i := 1; i < len(storedCursor); i++ {
		if c.UnmarshalText([]byte(storedCursor[:i])) == nil {
			t.Errorf("a cursor cut at %d was taken", i)
		}
	}
}

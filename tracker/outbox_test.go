package tracker_test

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/smartpubsub/smartpubsub/tracker"
)

type sized int

func (s sized) Size() int { return int(s) }

func TestAnOutboxKeepsToItsWindowAndStartsOverFromWhatIsLeft(t *testing.T) {
	const size = tracker.WindowBytes / 4
	var o tracker.Outbox[sized]
	for i := range 6 {
		o.Add(sized(size + i))
	}
	sendAll := func() (sent []sized) {
		for next := o.Ready(); len(next) > 0; next = o.Ready() {
			sent = append(sent, next...)
			o.MarkSent(len(next))
		}
		return sent
	}
	if sent := sendAll(); !slices.Equal(sent, []sized{size, size + 1, size + 2, size + 3}) {
		t.Fatalf("sent %v", sent)
	}
	o.Remove(1)
	if sent := sendAll(); !slices.Equal(sent, []sized{size + 4}) {
		t.Fatalf("after one acknowledgement, sent %v", sent)
	}
	o.Rewind("another")
	o.Remove(0)
	if sent := sendAll(); !slices.Equal(sent, []sized{size + 2, size + 3, size + 4, size + 5}) || o.InFlight() != o.Bytes() {
		t.Fatalf("after a rewind, sent %v: %d of %d bytes", sent, o.InFlight(), o.Bytes())
	}
}

func TestSeenAgreesWithAMapOnSingleEventsInAnyOrder(t *testing.T) {
	for seed := range uint64(50) {
		random := rand.New(rand.NewPCG(seed, 0))
		var seen tracker.Seen[string]
		model := map[uint64]bool{}
		for range 400 {
			seq := 1 + random.Uint64N(200)
			if has, fresh := seen.Has("a", seq), seen.Add("a", seq, seq); has != model[seq] || fresh == model[seq] {
				t.Fatalf("seed %d: event %d: Has %t and Add %t, though seen is %t", seed, seq, has, fresh, model[seq])
			}
			model[seq] = true
		}
	}
}

package guards

import (
	"bytes"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/fxamacker/cbor/v2"
	"github.com/ipfs/go-cid"

	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/predicate"
	"github.com/smartpubsub/smartpubsub/pulsarcast/event"
	"github.com/smartpubsub/smartpubsub/pulsarcast/protocol"
)

// signBatch signs events whose payload is their number, and sends them nowhere.
func (n *node) signBatch(size int) []*event.Event {
	contents := make([]event.Content, size)
	for i := range contents {
		contents[i] = event.Content{Attributes: predicate.MustParse(fmt.Sprint(`surf/spot="north"/height=`, i%3)), Payload: fmt.Append(nil, i)}
		if i%4 == 1 {
			contents[i].Key = event.KeyOf("key")
		}
	}
	return must(n.peer.NewEvents(contents))
}

// fields reads a block with a library, which shows that it is plain CBOR.
func fields(t *testing.T, e *event.Event) (items []cbor.RawMessage) {
	if err := cbor.Unmarshal(e.Block, &items); err != nil {
		t.Fatal(err)
	}
	return items
}

func TestEachEventOfABatchIsProvedAlone(t *testing.T) {
	author := newNetwork(t, 1).nodes[0]
	for _, size := range []int{2, 3, 5, 6, 7, 8, 33, event.MaxBatch - 1, event.MaxBatch} {
		events := author.signBatch(size)
		for i, want := range events {
			got, err := event.NewVerifier("").Open(want.Block)
			if err != nil {
				t.Fatalf("event %d of %d: %v", i, size, err)
			}
			if !got.Batched() || got.ID != want.ID || got.ID != event.BlockID(want.Block) || got.Source() != want.Source() || got.Seq != want.Seq ||
				!got.Time.Equal(want.Time) || got.RepeatKey() != want.RepeatKey() || !got.Attributes.Equal(want.Attributes) || string(got.Payload) != fmt.Sprint(i) {
				t.Fatalf("event %d of %d was %+v, and reads as %+v", i, size, want, got)
			}
			if again := must(cbor.Marshal(fields(t, want))); !bytes.Equal(again, want.Block) {
				t.Fatalf("event %d of %d is not canonical CBOR", i, size)
			}
		}
		if slices.Reverse(events); len(events) != size || event.NewVerifier("").Verify(events) != nil {
			t.Fatalf("%d events of %d were signed, or they fail together", len(events), size)
		}
	}
}

// refusedEverywhere checks a block alone, at a peer that knows its batch, and after each
// honest event, since a peer takes short cuts in the last two cases. It checks twice, since
// a peer must not recall what failed.
func refusedEverywhere(t *testing.T, what string, block []byte, honest []*event.Event) {
	t.Helper()
	forged, err := event.Decode(block)
	if err != nil {
		return
	}
	v := event.NewVerifier("")
	for range 2 {
		if v.Verify([]*event.Event{forged}) == nil {
			t.Fatalf("%s passed alone", what)
		}
	}
	for _, e := range honest {
		if err := v.Verify([]*event.Event{e}); err != nil {
			t.Fatal(err)
		}
		if v.Verify([]*event.Event{e, forged}) == nil {
			t.Fatalf("%s passed after event %d", what, e.Seq)
		}
	}
}

func TestNoChangedByteOfABatchedEventPasses(t *testing.T) {
	events := newNetwork(t, 1).nodes[0].signBatch(5)
	for _, i := range []int{1, 4} {
		for at := range events[i].Block {
			for _, change := range []byte{1, 2, 4} {
				block := slices.Clone(events[i].Block)
				block[at] ^= change
				refusedEverywhere(t, fmt.Sprintf("event %d with byte %d changed by %d", i, at, change), block, events[i-1:i+1])
			}
		}
	}
}

func TestAProofFitsOnlyItsOwnEvent(t *testing.T) {
	nodes := newNetwork(t, 2).nodes
	events := nodes[0].signBatch(4)
	for i, e := range events {
		for j, other := range slices.Concat(events, nodes[0].signBatch(4), nodes[1].signBatch(4)) {
			if moved := fields(t, e); i != j {
				moved[8] = fields(t, other)[8]
				refusedEverywhere(t, fmt.Sprintf("event %d with proof %d", i, j), must(cbor.Marshal(moved)), events)
			}
		}
	}
	if _, err := event.NewVerifier("another").Open(events[0].Block); err == nil {
		t.Error("a batched event passed in another network")
	}
}

// The last of three events has the same path as the second of two would.
func TestABatchedEventCannotBeGivenASecondID(t *testing.T) {
	events := newNetwork(t, 1).nodes[0].signBatch(3)
	block := events[2].Block
	at := len(block) - len(fields(t, events[2])[8])
	const count = 65 // from the end
	smaller := slices.Clone(block)
	smaller[at+2], smaller[len(block)-count] = 1, 2
	for what, other := range map[string][]byte{
		"a smaller tree":      smaller,
		"a longer head":       slices.Concat(block[:at], []byte{0x59, 0}, block[at+1:]),
		"a byte at the end":   append(slices.Clone(block), 0),
		"a node at the end":   slices.Concat(block[:at+1], []byte{block[at+1] + 65}, block[at+2:], block[len(block)-count:]),
		"an index beyond all": slices.Concat(block[:at+2], []byte{6}, block[at+3:]),
	} {
		refusedEverywhere(t, what, other, events)
	}
}

func TestABatchThatIsReplayedIsDeliveredOnce(t *testing.T) {
	nodes := newNetwork(t, 6).around("surf")
	rendezvous, stranger, author := nodes[0], nodes[3], nodes[4]
	b := nodes[5].subscribe("surf", protocol.Start{})
	events := author.signBatch(3)
	m := scout(&wire.Scout{Body: &wire.Scout_Submit{Submit: &wire.Submit{Session: events[0].Session, First: true}}})
	m.Submitted = true
	stranger.inject(rendezvous, m, events...)
	b.expect()
	author.inject(rendezvous, m, events[0], events[2])
	author.inject(rendezvous, m, events[0], events[2])
	b.expect("0", "2")
}

// openingSink checks each event as a peer would that has seen nothing else.
type openingSink struct {
	protocol.Sink
	t   *testing.T
	ids []cid.Cid
}

func (*openingSink) Ready()     {}
func (*openingSink) Full() bool { return false }

func (s *openingSink) Deliver(d protocol.Delivery) {
	if e, err := event.NewVerifier("").Open(d.Block); err != nil || !e.Batched() {
		s.t.Errorf("event %s is not proved as one of a batch: %v", d.ID, err)
	}
	s.ids = append(s.ids, d.ID)
}

func TestABatchedEventIsProvedAfterFilteringAndFromTheDisk(t *testing.T) {
	n := newNetwork(t, 6)
	nodes := n.around("surf")
	subscribe := func(start protocol.Start) *openingSink {
		s := &openingSink{t: t}
		nodes[5].Do(func() { must(nodes[5].scout.Subscribe(predicate.MustParse("surf/height=3"), start, s)) })
		n.RunFor(20 * time.Second)
		return s
	}
	live := subscribe(protocol.Start{})
	var want []cid.Cid
	nodes[4].Do(func() {
		for i := range 300 {
			err := nodes[4].scout.PublishBatched(predicate.MustParse(fmt.Sprint("surf/height=", i%50)), nil, func(id cid.Cid, _ error) {
				if i%50 == 3 {
					want = append(want, id)
				}
			})
			if err != nil {
				t.Error(err)
			}
		}
	})
	n.RunFor(5 * time.Second)
	for _, holder := range nodes[:backups+1] {
		holder.Crash(false)
		holder.Start(holder.boot)
	}
	if fetched := subscribe(protocol.Start{Oldest: true}); len(want) != 6 || !slices.Equal(live.ids, want) || !slices.Equal(fetched.ids, want) {
		t.Errorf("published %v; got %v live and %v from the disk", want, live.ids, fetched.ids)
	}
}

// FuzzBatchedEvent splices bytes into a block, which must then fail or be the same.
func FuzzBatchedEvent(f *testing.F) {
	f.Add(uint8(0), uint16(0), uint8(0), []byte{})
	f.Add(uint8(1), uint16(60), uint8(1), []byte{0x3b, 0xff})
	f.Add(uint8(4), uint16(2), uint8(200), []byte{0x5f})
	var events []*event.Event
	f.Fuzz(func(t *testing.T, which uint8, at uint16, cut uint8, data []byte) {
		if events == nil {
			events = newNetwork(t, 1).nodes[0].signBatch(7)
		}
		block := events[int(which)%len(events)].Block
		from := int(at) % (len(block) + 1)
		if spliced := slices.Concat(block[:from], data, block[min(from+int(cut), len(block)):]); !bytes.Equal(spliced, block) {
			refusedEverywhere(t, "a spliced block", spliced, events[:2])
		}
	})
}

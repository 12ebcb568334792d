package pulsarcast

import (
	"slices"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/smartpubsub/smartpubsub/internal/sim"
	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/pulsarcast/event"
)

// sieveKinds tells the messages that carry sieves or headers.
var sieveKinds = []func(*wire.Topic) bool{
	func(m *wire.Topic) bool { return m.GetFollow().GetSieve() != nil },
	func(m *wire.Topic) bool { return m.GetFetch().GetSieve() != nil },
	func(m *wire.Topic) bool { return len(m.GetPush().GetOmitted()) > 0 },
	func(m *wire.Topic) bool { return len(m.GetBlocks().GetOmitted()) > 0 },
}

// FuzzSievesAndHeaders splices bytes into a message between a leaf and its parent. The leaf
// may then miss events, but it gets no wrong one, and another subscriber gets them all.
func FuzzSievesAndHeaders(f *testing.F) {
	for kind := range uint8(len(sieveKinds)) {
		f.Add(kind, uint16(0), uint8(0), []byte{})
		f.Add(kind, uint16(90), uint8(1), []byte{0x7f})
	}
	f.Fuzz(func(t *testing.T, kind uint8, at uint16, cut uint8, data []byte) {
		n := smallNet(t, 2)
		root, leaf := n.nodes[0], n.join(sim.NodeConfig{Client: true})
		d := root.create(event.TopicSpec{Name: "digits"})
		changed, missing := false, false
		for _, node := range n.nodes {
			node.deaf = func(m *wire.Message) bool {
				if !changed && sieveKinds[int(kind)%len(sieveKinds)](m.GetTopic()) {
					encoded, spliced := must(proto.Marshal(m.GetTopic())), new(wire.Topic)
					from := int(at) % (len(encoded) + 1)
					if changed = true; proto.Unmarshal(slices.Concat(encoded[:from], data, encoded[min(from+int(cut), len(encoded)):]), spliced) == nil {
						m.Body = &wire.Message_Topic{Topic: spliced}
					}
				}
				return node == leaf && missing && isPush(m)
			}
		}
		all, some := n.nodes[1].subscribe(d.ID), leaf.subscribeToDigit(d, 3)
		for round := range 3 {
			missing = round == 1
			root.publishEach(d, digits(5*round, 5*round+5)...)
			n.RunFor(time.Second)
		}
		n.expect(all, digits(0, 15)...)
		if !changed || slices.ContainsFunc(payloadsOf(some.events), func(payload string) bool { return !slices.Contains(digits(0, 15, 3), payload) }) {
			t.Errorf("a message was changed: %t; the leaf got %q", changed, payloadsOf(some.events))
		}
	})
}

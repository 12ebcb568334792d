package fastdelivery

import (
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/overlay"
)

// FuzzMessage has a child send any message to every node of its group, with the
// group's own ID and any member's token. The other members must not suffer.
func FuzzMessage(f *testing.F) {
	w, o := newGroup(f, 0)
	seen := map[string]bool{}
	collect := func(_ overlay.ID, m *wire.Message) bool {
		if g := m.GetGroup(); g != nil {
			body := g.ProtoReflect()
			if kind := string(body.WhichOneof(body.Descriptor().Oneofs().Get(0)).Name()) + g.GetBoard().GetKind().String(); !seen[kind] {
				seen[kind] = true
				data, err := proto.Marshal(g)
				w.must(err)
				f.Add(data, uint8(len(seen)))
			}
		}
		return true
	}
	o.node.tamper = collect
	for range 3 {
		n := w.add(Config{Capacity: 5})
		n.tamper = collect
		n.join(o, "news")
		n.open("sport", false)
	}
	o.publish("news/score=1", 1)
	w.RunFor(2 * time.Second)

	f.Fuzz(func(t *testing.T, data []byte, whose uint8) {
		var g wire.Group
		if proto.Unmarshal(data, &g) != nil {
			return
		}
		w, o := newGroup(t, 0)
		readers := w.crowd(o, 3, Config{Capacity: 5}, "news")
		_, children := helpersOf(readers)
		sender := children[0].node
		o.publish("news/score=1", 1)
		g.Id, g.Token = o.feed.id.Bytes(), 0
		if i := int(whose % 4); i < len(readers) {
			g.Token = readers[i].state().token
		}
		sender.Do(func() {
			for _, n := range []*node{o.node, readers[0].node, readers[1].node, readers[2].node} {
				sender.peer.Send(n.ID(), &wire.Message{Body: &wire.Message_Group{Group: &g}})
			}
		})
		w.RunFor(time.Second)
		o.publish("news/score=2", 1)
		w.RunFor(7 * time.Second)
		for _, r := range readers {
			if r.node != sender {
				w.exact(r)
			}
		}
	})
}

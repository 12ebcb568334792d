package guards

import (
	"testing"

	"github.com/ipfs/go-cid"

	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/predicate"
	"github.com/smartpubsub/smartpubsub/pulsarcast/event"
	"github.com/smartpubsub/smartpubsub/pulsarcast/protocol"
	"github.com/smartpubsub/smartpubsub/vitis"
)

// vitisPair is a subscriber to "surf/height>5", and a neighbour that has published to it once.
type vitisPair struct {
	subscriber, neighbour *node
	inbox                 *inbox
	topic                 uint32
}

func newVitisPair(t *testing.T) vitisPair {
	n := newNetwork(t, 2)
	p := vitisPair{subscriber: n.nodes[0], neighbour: n.nodes[1], inbox: &inbox{net: n}}
	var subscribing, publishing *vitis.Protocol
	p.neighbour.Do(func() { publishing = must(vitis.New(p.neighbour.peer, vitis.Config{})) })
	p.subscriber.Do(func() {
		subscribing = must(vitis.New(p.subscriber.peer, vitis.Config{}))
		must(subscribing.Subscribe(predicate.MustParse("surf/height>5"), protocol.Start{}, p.inbox))
	})
	p.inbox.awaitReady()
	p.neighbour.Do(func() {
		must(publishing.Publish(predicate.MustParse("surf/height=9"), []byte("first"), func(error) {}))
	})
	p.inbox.expect("first")
	m := p.neighbour.lastSent(func(m *wire.Message) bool { return len(m.Events) > 0 }).GetVitis()
	p.topic = max(m.GetSubmit().GetTopic(), m.GetSupply().GetTopic())
	return p
}

func (p vitisPair) submit(e *event.Event, validated bool) {
	m := &wire.Vitis{Body: &wire.Vitis_Submit{Submit: &wire.VitisSubmit{Topic: p.topic}}}
	p.neighbour.inject(p.subscriber, &wire.Message{Body: &wire.Message_Vitis{Vitis: m}, Submitted: validated}, e)
}

// notify gives notice of an event, which the subscriber then pulls.
func (p vitisPair) notify(e *event.Event) {
	const idBytes = 16
	id := e.ID.Bytes()
	notice := &wire.VitisNotice{Topic: p.topic, Ids: id[len(id)-idBytes:], Sizes: []uint32{uint32(e.Size())}, Ages: []uint32{0}}
	p.neighbour.inject(p.subscriber, &wire.Message{Body: &wire.Message_Vitis{Vitis: &wire.Vitis{Body: &wire.Vitis_Notice{Notice: notice}}}})
}

func (p vitisPair) supply(e *event.Event) {
	supply := &wire.Vitis{Body: &wire.Vitis_Supply{Supply: &wire.VitisSupply{Topic: p.topic}}}
	p.neighbour.inject(p.subscriber, &wire.Message{Body: &wire.Message_Vitis{Vitis: supply}}, e)
}

func TestVitisTakesOnlyValidatedSubmissionsByContent(t *testing.T) {
	p := newVitisPair(t)
	p.submit(p.neighbour.sign("surf/height=9", "spam", cid.Undef), false)
	p.submit(p.neighbour.sign("surf/height=9", "of a group", elsewhere), true)
	p.submit(p.neighbour.sign("surf/height=9", "good", cid.Undef), true)
	p.inbox.expect("first", "good")
}

func TestVitisChecksAndMatchesWhatItPulls(t *testing.T) {
	p := newVitisPair(t)
	for _, e := range []*event.Event{
		p.neighbour.sign("surf/height=9", "of a group", elsewhere),
		p.neighbour.sign("surf/height=1", "too low", cid.Undef),
		p.neighbour.sign("surf/height=9", "good", cid.Undef),
	} {
		p.notify(e)
		p.supply(e)
	}
	p.inbox.expect("first", "good")
}

func TestVitisDeliversInTheOrderOfItsNotices(t *testing.T) {
	p := newVitisPair(t)
	second, third := p.neighbour.sign("surf/height=9", "second", cid.Undef), p.neighbour.sign("surf/height=9", "third", cid.Undef)
	p.notify(second)
	p.notify(third)
	p.supply(third)
	p.supply(second)
	p.inbox.expect("first", "second", "third")
}

package guards

import (
	"errors"
	"slices"
	"testing"

	"github.com/ipfs/go-cid"

	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/pulsarcast"
	"github.com/smartpubsub/smartpubsub/pulsarcast/event"
	"github.com/smartpubsub/smartpubsub/pulsarcast/protocol"
)

// signFor signs a first event of the topic, and sends it nowhere.
func (n *node) signFor(d *event.Descriptor, payload string) *event.Event {
	return must(n.peer.NewEvent(event.Content{Payload: []byte(payload), Scope: d.ID, Parents: []cid.Cid{d.ID}}))
}

// store puts a block in the DHT, which takes any bytes under their hash.
func (n *node) store(block []byte) cid.Cid {
	n.net.t.Helper()
	id := event.BlockID(block)
	return must(call(n, func(done func(cid.Cid, error)) error {
		n.peer.PutBlock(id, block, func(err error) { done(id, err) })
		return nil
	}))
}

func (n *node) fetchEvent(id cid.Cid) (*event.Event, error) {
	n.net.t.Helper()
	return call(n, func(done func(*event.Event, error)) error {
		n.topics.FetchEvent(id, func(e *event.Event, _ *event.Descriptor, err error) { done(e, err) })
		return nil
	})
}

func (n *node) history(d *event.Descriptor, from ...cid.Cid) (pulsarcast.History, error) {
	n.net.t.Helper()
	return call(n, func(done func(pulsarcast.History, error)) error {
		_, err := n.topics.History(d.ID, pulsarcast.Walk{From: from}, done)
		return err
	})
}

// expectOnly wants the good event to be had, by its ID and in a walk, and the bad one not.
func (n *node) expectOnly(d *event.Descriptor, good, bad cid.Cid) {
	t := n.net.t
	t.Helper()
	if _, err := n.fetchEvent(good); err != nil {
		t.Errorf("the good event: %v", err)
	}
	if e, err := n.fetchEvent(bad); err == nil {
		t.Errorf("fetched the bad event, with the payload %q", e.Payload)
	}
	h, err := n.history(d, good, bad)
	if len(h.Events) != 1 || !slices.Equal(h.Missing, []cid.Cid{bad}) || !errors.Is(err, protocol.ErrGap) {
		t.Errorf("a walk from both gave %d events, missed %v, and ended with %v", len(h.Events), h.Missing, err)
	}
}

func only(n *node) event.PeerList {
	return event.PeerList{Enabled: true, Peers: []overlay.ID{n.ID()}}
}

func TestAnEventFromTheDHTMustBeSigned(t *testing.T) {
	n := newNetwork(t, 4)
	author, forger, reader := n.nodes[0], n.nodes[1], n.nodes[2]
	d := author.createTopic(event.TopicSpec{Name: "open"})
	block := author.signFor(d, "honest").Block
	reader.expectOnly(d, forger.store(block), forger.store(alter(block)))
}

func TestAFetchedEventMustKeepTheTopicsRules(t *testing.T) {
	n := newNetwork(t, 4)
	author, stranger, reader := n.nodes[0], n.nodes[1], n.nodes[2]
	d := author.createTopic(event.TopicSpec{Name: "club", AllowedPublishers: only(author)})
	reader.expectOnly(d, stranger.store(author.signFor(d, "honest").Block), stranger.store(stranger.signFor(d, "honest").Block))
}

func TestAFetchedEventMustPassTheValidator(t *testing.T) {
	n := newNetwork(t, 4)
	author, spammer, reader := n.nodes[0], n.nodes[1], n.nodes[2]
	d := author.createTopic(event.TopicSpec{Name: "open"})
	ham, spam := spammer.store(author.signFor(d, "ham").Block), spammer.store(spammer.signFor(d, "spam").Block)
	if _, err := reader.fetchEvent(spam); !errors.Is(err, overlay.ErrRefused) {
		t.Errorf("fetching it gave %v, want a refusal", err)
	}
	if h := must(reader.history(d, ham, spam)); len(h.Events) != 1 || h.Events[0].ID != ham {
		t.Errorf("a walk gave %d events, want the valid one alone", len(h.Events))
	}
}

func TestAWalkTakesNoEventOfAnotherTopic(t *testing.T) {
	n := newNetwork(t, 4)
	author, stranger, reader := n.nodes[0], n.nodes[1], n.nodes[2]
	club := author.createTopic(event.TopicSpec{Name: "club", AllowedPublishers: only(author)})
	open := stranger.createTopic(event.TopicSpec{Name: "open"})
	foreign := must(stranger.publishOn(open, "foreign"))
	must(reader.fetchEvent(foreign))
	if h, err := reader.history(club, foreign); len(h.Events) > 0 || !errors.Is(err, protocol.ErrGap) {
		t.Errorf("the walk gave %d events, and ended with %v", len(h.Events), err)
	}
}

func TestABlockFromTheDHTMustHashToItsID(t *testing.T) {
	n := newNetwork(t, 4)
	author, reader := n.nodes[0], n.nodes[2]
	d := author.createTopic(event.TopicSpec{Name: "real"})
	reader.swap = map[cid.Cid]cid.Cid{elsewhere: author.store(d.Block)}
	got, err := call(reader, func(done func(*event.Descriptor, error)) error {
		reader.topics.Open(elsewhere, done)
		return nil
	})
	if err == nil {
		t.Errorf("asked for %s, and was given %s", elsewhere, got.ID)
	}
}

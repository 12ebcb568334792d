package guards

import (
	"errors"
	"slices"
	"testing"

	"github.com/ipfs/go-cid"

	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/pulsarcast"
)

// signFor signs a first event of the topic, and sends it nowhere.
func (n *node) signFor(d *pulsarcast.Descriptor) *pulsarcast.Event {
	return must(n.peer.NewEvent(pulsarcast.Content{Payload: honest.Payload, Scope: d.ID, Parents: []cid.Cid{d.ID}}))
}

// store puts a block in the DHT, which takes any bytes under their hash.
func (n *node) store(block []byte) cid.Cid {
	n.net.t.Helper()
	id := pulsarcast.BlockID(block)
	return must(call(n, func(done func(cid.Cid, error)) error {
		n.peer.PutBlock(id, block, func(err error) { done(id, err) })
		return nil
	}))
}

func (n *node) fetchEvent(id cid.Cid) (*pulsarcast.Event, error) {
	n.net.t.Helper()
	return call(n, func(done func(*pulsarcast.Event, error)) error {
		n.topics.FetchEvent(id, func(e *pulsarcast.Event, _ *pulsarcast.Descriptor, err error) { done(e, err) })
		return nil
	})
}

func (n *node) history(d *pulsarcast.Descriptor, from ...cid.Cid) (pulsarcast.History, error) {
	n.net.t.Helper()
	return call(n, func(done func(pulsarcast.History, error)) error {
		_, err := n.topics.History(d.ID, pulsarcast.Walk{From: from}, done)
		return err
	})
}

// expectOnly wants the good event to be had, by its ID and in a walk, and the bad one not.
func (n *node) expectOnly(d *pulsarcast.Descriptor, good, bad cid.Cid) {
	t := n.net.t
	t.Helper()
	if _, err := n.fetchEvent(good); err != nil {
		t.Errorf("the good event: %v", err)
	}
	if e, err := n.fetchEvent(bad); err == nil {
		t.Errorf("fetched the bad event, with the payload %q", e.Payload)
	}
	h, err := n.history(d, good, bad)
	if len(h.Events) != 1 || !slices.Equal(h.Missing, []cid.Cid{bad}) || !errors.Is(err, pulsarcast.ErrGap) {
		t.Errorf("a walk from both gave %d events, missed %v, and ended with %v", len(h.Events), h.Missing, err)
	}
}

func only(n *node) pulsarcast.PeerList {
	return pulsarcast.PeerList{Enabled: true, Peers: []overlay.ID{n.ID()}}
}

func TestAnEventFromTheDHTMustBeSigned(t *testing.T) {
	n := newNetwork(t, 4)
	author, forger, reader := n.nodes[0], n.nodes[1], n.nodes[2]
	d := author.createTopic(pulsarcast.TopicSpec{Name: "open"})
	block := author.signFor(d).Block
	reader.expectOnly(d, forger.store(block), forger.store(alter(block)))
}

func TestAFetchedEventMustKeepTheTopicsRules(t *testing.T) {
	n := newNetwork(t, 4)
	author, stranger, reader := n.nodes[0], n.nodes[1], n.nodes[2]
	d := author.createTopic(pulsarcast.TopicSpec{Name: "club", AllowedPublishers: only(author)})
	reader.expectOnly(d, stranger.store(author.signFor(d).Block), stranger.store(stranger.signFor(d).Block))
}

package smartpubsub

import (
	"context"

	"github.com/ipfs/go-cid"

	"github.com/smartpubsub/smartpubsub/pulsarcast"
	"github.com/smartpubsub/smartpubsub/pulsarcast/event"
	"github.com/smartpubsub/smartpubsub/pulsarcast/protocol"
)

// Walk says which part of a topic's history to fetch. The zero value is the
// last 10,000 events. No walk takes more than 100,000 events or 256 MiB.
type Walk = pulsarcast.Walk

// History is a stretch of a topic's past.
type History struct {
	// Events have been checked against their CIDs, their signatures and the
	// topic's rules. Each comes after its parents.
	Events []*Event
	// More is set if a bound ended the walk. Pass it as Walk.From to go further
	// back; a few events may then come again.
	More []cid.Cid
	// Missing is the events that are linked to, and that no peer has.
	Missing []cid.Cid
}

// History walks the topic's events back from its heads, fetching them from
// neighbours or the DHT. If some can't be had, it returns the others together
// with an error that wraps ErrGap.
func (t *Topic) History(ctx context.Context, walk Walk) (History, error) {
	var cancel func() // belongs to the loop
	walk.From = append([]cid.Cid(nil), walk.From...)
	found, err := call(ctx, t.node, func(done func(pulsarcast.History, error)) {
		var err error
		if cancel, err = t.node.topics.History(t.ID(), walk, done); err != nil {
			done(pulsarcast.History{}, err)
		}
	})
	t.node.env.Post(func() {
		if cancel != nil {
			cancel()
		}
	})
	h := History{More: found.More, Missing: found.Missing}
	for _, e := range found.Events {
		h.Events = append(h.Events, topicEvent(e, t.opened))
	}
	return h, err
}

// FetchEvent returns an event of any authored topic by its ID: from this node's
// memory, or else from neighbours, or else from the DHT.
func (n *Node) FetchEvent(ctx context.Context, id cid.Cid) (*Event, error) {
	return joinAndCall(ctx, n, func(done func(*Event, error)) {
		n.topics.FetchEvent(id, func(e *event.Event, topic *TopicDescriptor, err error) {
			if err != nil {
				done(nil, err)
			} else {
				done(topicEvent(e, topic), nil)
			}
		})
	})
}

func topicEvent(e *event.Event, topic *TopicDescriptor) *Event {
	return newEvent(protocol.Delivery{Copy: event.Copy{Event: withParents(e, topic)}})
}

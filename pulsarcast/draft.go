package pulsarcast

import (
	"bytes"
	"errors"
	"fmt"
	"slices"

	"github.com/ipfs/go-cid"

	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/predicate"
	"github.com/smartpubsub/smartpubsub/pulsarcast/event"
)

// Draft is an event to publish on a topic.
type Draft struct {
	Payload []byte
	// Attributes are optional. Subscribers can filter by them.
	Attributes predicate.Predicate
	// Parents are earlier events of the topic, if its linking is Custom.
	Parents []cid.Cid
}

// Publish publishes an event on the topic of which d is any version, or requests
// that if the rules say so. Events keep the order of the calls. done gets the
// event's ID once the root and its backups hold it. Publish copies the draft,
// and the caller bounds the number of events that wait.
func (ts *Topics) Publish(d *event.Descriptor, draft Draft, done func(cid.Cid, error)) error {
	if err := event.CheckPayload(draft.Payload); err != nil {
		return err
	}
	if len(draft.Parents) > 0 && d.Linking != event.Custom {
		return fmt.Errorf("%w: topic %q links events to the last one seen, and takes no parents", overlay.ErrRefused, d.Name)
	}
	if len(draft.Parents) > maxCustomParents {
		return fmt.Errorf("%w: %d parents, over the limit of %d", overlay.ErrRefused, len(draft.Parents), maxCustomParents)
	}
	t, err := ts.topicFor(d, ts.peer.Self())
	if err != nil {
		return err
	}
	draft.Payload, draft.Parents = bytes.Clone(draft.Payload), slices.Clone(draft.Parents)
	item := &outgoing{draft: draft, done: done, parentsPending: len(draft.Parents)}
	t.outbox.add(item)
	for _, id := range draft.Parents {
		t.findParent(id, "", func(err error) {
			if item.parentsPending--; err != nil {
				item.err = err
			}
			t.touch()
		})
	}
	return nil
}

// findParent makes sure that an event of this topic exists.
func (t *topic) findParent(id cid.Cid, namedBy overlay.ID, done func(error)) {
	req := fetchRequest{id: id}
	if t.cache.get(id) == nil {
		req.peers = t.holders(namedBy, "")
	}
	t.search(req, func(b *cached, err error) {
		if err == nil && (!t.owns(b) || b.rejected) {
			err = errors.New("it is something else")
		}
		if err != nil {
			err = fmt.Errorf("%w: the parent %s is no known event of topic %q: %w", overlay.ErrRefused, id, t.latest.Name, err)
		}
		done(err)
	})
}

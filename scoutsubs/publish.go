package scoutsubs

import (
	"errors"
	"slices"

	"github.com/ipfs/go-cid"

	"github.com/smartpubsub/smartpubsub/predicate"
	"github.com/smartpubsub/smartpubsub/pulsarcast/event"
)

// publication is an event that waits for a receipt from each of its trees.
type publication struct {
	*event.Event
	size  int // as it was first signed, since outboxes have counted that
	trees int
	sent  bool // to any of them
	err   error
	done  func(cid.Cid, error)
	// id is the one in the log of its first attribute, which may be that of an event that it repeats.
	id cid.Cid
	// single is the event with a signature of its own, for the attributes singlyIn.
	single   *event.Event
	singlyIn []string
}

// Size implements tracker.Item.
func (pub *publication) Size() int { return pub.size }

func (pub *publication) settle(err error) {
	if pub.err == nil {
		pub.err = err
	}
	if pub.trees--; pub.trees == 0 {
		pub.done(pub.id, pub.err)
	}
}

// drafts is the events that wait to be signed together, at the end of the turn.
type drafts struct {
	contents []event.Content
	done     []func(cid.Cid, error)
	// trees has those of each event's attributes, one event after another. They stay
	// awake meanwhile, since they have work to do.
	trees []*attributeTree
}

// Publish implements protocol.Router. The event gets a signature of its own, since the
// caller needs its ID at once.
func (p *Protocol) Publish(attributes predicate.Predicate, payload []byte, done func(error)) (cid.Cid, error) {
	p.signDrafts()
	trees, err := p.appendTrees(nil, attributes)
	if err != nil {
		return cid.Undef, err
	}
	e, err := p.peer.NewEvent(event.Content{Attributes: attributes, Payload: payload})
	if err != nil {
		return cid.Undef, err
	}
	enqueue(e, trees, func(_ cid.Cid, err error) { done(err) })
	return e.ID, nil
}

// PublishBatched is Publish for an event that shares a signature with the others of this
// turn, so its ID comes with the outcome. The payload must not change until then.
func (p *Protocol) PublishBatched(attributes predicate.Predicate, payload []byte, done func(cid.Cid, error)) error {
	return p.draft(event.Content{Attributes: attributes, Payload: payload}, done)
}

// PublishOnce is PublishBatched for an event that may have been published before, with
// the same key. If so, done is given that one's ID, and nobody gets this one.
func (p *Protocol) PublishOnce(key string, attributes predicate.Predicate, payload []byte, done func(cid.Cid, error)) error {
	if p.config.Untracked {
		return errors.New("untracked delivery keeps no log, so it can't recognise a repeat")
	}
	// A repeat of an event that is on its way shares that one's outcome.
	content := event.Content{Attributes: attributes, Payload: payload, Key: event.KeyOf(key)}
	repeat := content.RepeatKey()
	if waiting := p.keyed[repeat]; waiting != nil {
		p.keyed[repeat] = append(waiting, done)
		return nil
	}
	err := p.draft(content, func(id cid.Cid, err error) {
		waiting := p.keyed[repeat]
		delete(p.keyed, repeat)
		for _, done := range waiting {
			done(id, err)
		}
	})
	if err == nil {
		p.keyed[repeat] = []func(cid.Cid, error){done}
	}
	return err
}

func (p *Protocol) draft(content event.Content, done func(cid.Cid, error)) error {
	if err := content.Check(); err != nil {
		return err
	}
	trees, err := p.appendTrees(p.drafts.trees, content.Attributes)
	if err != nil {
		return err
	}
	for _, t := range trees[len(p.drafts.trees):] {
		t.pending++
	}
	p.drafts = drafts{append(p.drafts.contents, content), append(p.drafts.done, done), trees}
	return nil
}

func (p *Protocol) appendTrees(trees []*attributeTree, attributes predicate.Predicate) ([]*attributeTree, error) {
	trees = slices.Grow(trees, attributes.Len())
	for i := range attributes.Len() {
		t, err := p.tree(attributes.At(i).Name(), p.peer.Self())
		if err != nil {
			return nil, err
		}
		trees = append(trees, t)
	}
	return trees, nil
}

func (p *Protocol) signDrafts() {
	d := p.drafts
	p.drafts = drafts{}
	for _, t := range d.trees {
		t.pending--
	}
	for len(d.contents) > 0 {
		events, err := p.peer.NewEvents(d.contents)
		if err != nil {
			for _, done := range d.done {
				done(cid.Undef, err)
			}
			return
		}
		for i, e := range events {
			enqueue(e, d.trees[:e.Attributes.Len()], d.done[i])
			d.trees = d.trees[e.Attributes.Len():]
		}
		d.contents, d.done = d.contents[len(events):], d.done[len(events):]
	}
}

func enqueue(e *event.Event, trees []*attributeTree, done func(cid.Cid, error)) {
	pub := &publication{Event: e, size: e.Size(), trees: len(trees), done: done, id: e.ID}
	for _, t := range trees {
		t.outbox.queue.Add(pub)
		t.touch()
	}
}

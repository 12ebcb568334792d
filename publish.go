package smartpubsub

import (
	"bytes"
	"context"
	"errors"

	"github.com/ipfs/go-cid"

	"github.com/smartpubsub/smartpubsub/predicate"
	"github.com/smartpubsub/smartpubsub/pulsarcast/event"
)

// A node has at most windowEvents events, and windowBytes of payload, on their way.
const (
	windowEvents = 1024
	windowBytes  = 16 << 20
)

var errNoAttribute = errors.New("publishing: an event needs at least one attribute")

// Publish signs an event and sends it. With tracking it returns nil once the
// rendezvous of each attribute, and their backups, hold the event; until then
// it resends, through any failure. Without, it waits for the rendezvous alone.
//
// If ctx ends first, the event may still be delivered. So may one that is
// refused for only some of its attributes.
func (n *Node) Publish(ctx context.Context, attributes predicate.Predicate, payload []byte) (cid.Cid, error) {
	p, err := n.PublishAsync(ctx, attributes, payload)
	if err != nil {
		return cid.Undef, err
	}
	return p.Wait(ctx)
}

// PublishAsync is Publish that doesn't wait for the outcome. It blocks only while
// 1,024 events or 16 MiB are on their way; ctx bounds that wait alone. Events
// keep the order of the calls, and those that wait together share a signature, which
// makes this several times as fast as Publish. The payload is copied.
func (n *Node) PublishAsync(ctx context.Context, attributes predicate.Predicate, payload []byte) (*Pending, error) {
	if attributes.IsZero() {
		return nil, errNoAttribute
	}
	return n.publish(ctx, payload, func(payload []byte, done func(cid.Cid, error)) {
		if err := n.route(attributes, payload, done); err != nil {
			done(cid.Undef, err)
		}
	})
}

// route gives an event to the node's protocol. Only ScoutSubs signs in batches.
func (n *Node) route(attributes predicate.Predicate, payload []byte, done func(cid.Cid, error)) (err error) {
	if !n.config.vitis.on {
		return n.scout.PublishBatched(attributes, payload, done)
	}
	var id cid.Cid
	id, err = n.router.Publish(attributes, payload, func(err error) { done(id, err) })
	return err
}

// PublishOnce is Publish that is safe to repeat. If an event with the same key,
// attributes and payload has been published in the last 10 minutes, by any node, it
// returns that one's ID, and nobody gets the event again. It needs tracked delivery,
// and is refused while a rendezvous of the event runs the first release.
func (n *Node) PublishOnce(ctx context.Context, key string, attributes predicate.Predicate, payload []byte) (cid.Cid, error) {
	p, err := n.PublishOnceAsync(ctx, key, attributes, payload)
	if err != nil {
		return cid.Undef, err
	}
	return p.Wait(ctx)
}

// PublishOnceAsync is PublishOnce that doesn't wait for the outcome: see PublishAsync.
func (n *Node) PublishOnceAsync(ctx context.Context, key string, attributes predicate.Predicate, payload []byte) (*Pending, error) {
	switch {
	case key == "":
		return nil, errors.New("publishing: the idempotency key is empty")
	case attributes.IsZero():
		return nil, errNoAttribute
	case n.config.vitis.on:
		return nil, errors.New("publishing: Vitis keeps no log, so it can't recognise a repeat")
	}
	return n.publish(ctx, payload, func(payload []byte, done func(cid.Cid, error)) {
		if err := n.scout.PublishOnce(key, attributes, payload, done); err != nil {
			done(cid.Undef, err)
		}
	})
}

// publish takes room in the window, and runs start on the loop with a copy of
// the payload. start sees to it that done is called once.
func (n *Node) publish(ctx context.Context, payload []byte, start func(payload []byte, done func(cid.Cid, error))) (*Pending, error) {
	if err := event.CheckPayload(payload); err != nil {
		return nil, err
	}
	if err := n.Join(ctx); err != nil {
		return nil, err
	}
	weight := max(int64(len(payload)), windowBytes/windowEvents)
	if err := n.acquire(ctx, weight); err != nil {
		return nil, err
	}
	p := &Pending{node: n, done: make(chan struct{})}
	payload = bytes.Clone(payload)
	finish := func(id cid.Cid, err error) {
		if p.err = err; err == nil {
			p.id = id
		}
		close(p.done)
		n.window.Release(weight)
	}
	if !n.env.Post(func() { start(payload, finish) }) {
		return nil, n.interruption(ctx)
	}
	return p, nil
}

func (n *Node) acquire(ctx context.Context, weight int64) error {
	if n.window.TryAcquire(weight) {
		return nil
	}
	either, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(n.life, cancel)()
	if n.window.Acquire(either, weight) == nil {
		return nil
	}
	return n.interruption(ctx)
}

// Pending is an event on its way.
type Pending struct {
	node *Node
	done chan struct{}
	id   cid.Cid
	err  error
}

// Wait returns what Publish would have. It may be called again, and after ctx
// has ended it still returns an outcome that is known. Close gives events on
// their way a few seconds to arrive.
func (p *Pending) Wait(ctx context.Context) (cid.Cid, error) {
	var err error
	select {
	case <-p.done:
	case <-ctx.Done():
		err = ctx.Err()
	case <-p.node.stopped:
		err = p.node.Err()
	}
	select {
	case <-p.done:
		return p.id, p.err
	default:
		return cid.Undef, err
	}
}

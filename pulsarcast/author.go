package pulsarcast

import (
	"errors"
	"fmt"
	"time"

	"github.com/ipfs/go-cid"

	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/pulsarcast/event"
)

// Create signs a topic and its meta topic, stores both in the DHT, and makes
// the topic known to its root.
func (ts *Topics) Create(spec event.TopicSpec, done func(*event.Descriptor, error)) error {
	authorOnly := event.PeerList{Enabled: true, Peers: []overlay.ID{ts.peer.Self()}}
	// Without the nonce, two topics made at one instant could be one.
	nonce := map[string]string{"nonce": fmt.Sprintf("%016x", ts.peer.Rand().Uint64())}
	meta, err := ts.peer.Descriptor(event.TopicSpec{Name: spec.Name, AllowedPublishers: authorOnly, Metadata: nonce}, cid.Undef, nil)
	if err != nil {
		return err
	}
	d, err := ts.peer.Descriptor(spec, meta.ID, nil)
	if err != nil {
		return err
	}
	ts.store(meta, func(err error) {
		if err != nil {
			done(nil, err)
		} else {
			ts.establish(d, done)
		}
	})
	return nil
}

func (ts *Topics) store(d *event.Descriptor, done func(error)) {
	ts.peer.PutBlock(d.ID, d.Block, func(err error) {
		if err != nil {
			done(fmt.Errorf("storing topic %q in the DHT: %w", d.Name, err))
			return
		}
		ts.cache.addDescriptor(d).stored = ts.peer.Now()
		done(nil)
	})
}

// establish stores a version, and waits until the root has it.
func (ts *Topics) establish(d *event.Descriptor, done func(*event.Descriptor, error)) {
	ts.store(d, func(err error) {
		var t *topic
		if err == nil {
			t, err = ts.topicFor(d, ts.peer.Self())
		}
		if err != nil {
			done(nil, err)
			return
		}
		t.rootQuery.await(func(err error) {
			if err == nil && t.latest.ID != d.ID && t.latest.Parent != d.ID {
				err = fmt.Errorf("topic %q was updated by another call meanwhile: look at it, and try again", d.Name)
			}
			if err != nil {
				done(nil, err)
			} else {
				done(d, nil)
			}
		})
	})
}

// Update signs the version after base, which must be the latest, and announces
// it on the meta topic. Only the author can. Linking can't be changed.
func (ts *Topics) Update(base *event.Descriptor, spec event.TopicSpec, done func(*event.Descriptor, error)) error {
	switch {
	case base.Author != ts.peer.Self():
		return fmt.Errorf("%w: only its author, %s, can update topic %q, and this is %s", overlay.ErrRefused, base.Author, base.Name, ts.peer.Self())
	case !base.Meta.Defined():
		return fmt.Errorf("%w: %s is a meta topic, which never changes", overlay.ErrRefused, base.ID)
	case spec.Linking != base.Linking:
		return fmt.Errorf("%w: the linking of topic %q stays %s: create another topic", overlay.ErrRefused, base.Name, base.Linking)
	}
	d, err := ts.peer.Descriptor(spec, base.Meta, base)
	if err != nil {
		return err
	}
	t, err := ts.topicFor(base, ts.peer.Self())
	if err != nil {
		return err
	}
	t.rootQuery.await(func(err error) {
		if err == nil && (t.latest.ID != base.ID || t.updating) {
			err = fmt.Errorf("topic %q has moved on from revision %d: look at it, and try again", base.Name, base.Revision)
		}
		if err != nil {
			done(nil, err)
			return
		}
		t.updating = true
		ts.establish(d, func(_ *event.Descriptor, err error) {
			if t.updating = false; err != nil {
				done(nil, err)
			} else {
				ts.announce(d, done)
			}
		})
	})
	return nil
}

// announce publishes a version on its meta topic. That has the same root and
// backups, so once it is acknowledged they all have the version too.
func (ts *Topics) announce(d *event.Descriptor, done func(*event.Descriptor, error)) {
	finish := func(_ cid.Cid, err error) {
		if err != nil {
			done(nil, fmt.Errorf("revision %d of topic %q is in force, but was not announced: %w", d.Revision, d.Name, err))
		} else {
			done(d, nil)
		}
	}
	ts.resolve(d.Meta, func(meta *topic, err error) {
		if err == nil {
			err = ts.Publish(meta.latest, Draft{Payload: d.Block}, finish)
		}
		if err != nil {
			finish(cid.Undef, err)
		}
	})
}

// Open gives the latest version of a topic, as its root has it.
func (ts *Topics) Open(id cid.Cid, done func(*event.Descriptor, error)) {
	ts.current(id, func(t *topic, err error) {
		if err != nil {
			done(nil, err)
		} else {
			done(t.latest, nil)
		}
	})
}

// current gives a topic with the root's version and heads.
func (ts *Topics) current(id cid.Cid, done func(*topic, error)) {
	ts.resolve(id, func(t *topic, err error) {
		if err != nil {
			done(nil, err)
		} else {
			t.rootQuery.await(func(err error) { done(t, err) })
		}
	})
}

// resolve gives the topic of which id is a version.
func (ts *Topics) resolve(id cid.Cid, done func(*topic, error)) {
	ts.FetchDescriptor(id, func(d *event.Descriptor, err error) {
		if err != nil {
			done(nil, err)
		} else {
			done(ts.topicFor(d, ts.peer.Self()))
		}
	})
}

// FetchDescriptor gives exactly the version with this ID.
func (ts *Topics) FetchDescriptor(id cid.Cid, done func(*event.Descriptor, error)) {
	ts.fetchVersion(id, func(d *event.Descriptor, err error) {
		if err != nil || d.Revision == 1 {
			done(d, err)
			return
		}
		// Anyone can sign a descriptor that names another's topic as its first.
		ts.fetchVersion(d.Topic, func(first *event.Descriptor, err error) {
			if err == nil && first.TreeName() != d.TreeName() {
				err = fmt.Errorf("%w: %s is not by the author of topic %s", event.ErrSignature, id, d.Topic)
				ts.peer.Malformed("", err)
			}
			if err != nil {
				d = nil
			}
			done(d, err)
		})
	})
}

// search fetches a block whose absence the application would be told of. One miss in
// the DHT says little while routing tables fill, so it tries again for a few seconds.
func (ts *Topics) search(req fetchRequest, done func(*cached, error)) {
	const searchFor = 3 * time.Second
	var (
		missed time.Time // for the first time
		try    func()
	)
	try = func() {
		ts.fetcher.fetch(req, func(b *cached, err error) {
			if missed.IsZero() {
				missed = ts.peer.Now()
			}
			if err == nil || errors.Is(err, errBadBlock) || errors.Is(err, overlay.ErrRefused) || overlay.Overdue(ts.peer, missed, searchFor) {
				done(b, err)
			} else {
				ts.peer.After(overlay.NextPoll(ts.peer.Now(), missed, searchFor).Sub(ts.peer.Now()), try)
			}
		})
	}
	try()
}

func (ts *Topics) fetchVersion(id cid.Cid, done func(*event.Descriptor, error)) {
	ts.search(fetchRequest{id: id, peers: ts.neighbours()}, func(b *cached, err error) {
		switch {
		case errors.Is(err, overlay.ErrNotFound):
			done(nil, fmt.Errorf("%w: no reachable peer has %s; check the ID and the network's name", ErrUnknownTopic, id))
		case errors.Is(err, errBadBlock):
			done(nil, fmt.Errorf("%w %s: %w", ErrUnknownTopic, id, err))
		case err != nil:
			done(nil, fmt.Errorf("fetching topic %s: %w", id, err))
		case b.event != nil:
			done(nil, fmt.Errorf("%w: %s is an event, of topic %s", ErrUnknownTopic, id, b.descriptor.Topic))
		default:
			done(b.descriptor, nil)
		}
	})
}

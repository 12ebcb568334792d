package scoutsubs

import (
	"errors"
	"math"
	"slices"

	"github.com/smartpubsub/smartpubsub/backup"
	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/pulsarcast/event"
	"github.com/smartpubsub/smartpubsub/tracker"
)

// Peers of version 1 can't read batched events. This file keeps those out of the logs
// while the network has such a peer, and keeps earlier ones from it.

var errSignSingly = errors.New("it must be signed by itself")

// tickVersion1 has the store recall such peers, whose subscriptions outlast a restart.
func (p *Protocol) tickVersion1() {
	if p.config.SignSingly {
		p.peer.ExpectVersion1(math.MaxInt64)
	}
	p.store.SetVersion1For(p.peer.Version1For())
}

// othersMayLack reports whether peers that say they hold a log may lack its batched events.
func (p *Protocol) othersMayLack() bool { return p.store.HoldsVersion2() && p.peer.Version1For() > 0 }

func isBatched(c event.Copy) bool { return c.Batched() }

// rejectBatched has the author sign its events again. A subscription is confirmed only
// once the rendezvous does so: see feed.singly.
func (rv *rendezvous) rejectBatched(copies []event.Copy, rejected []error) {
	if rv.peer.Version1For() == 0 {
		return
	}
	for i, c := range copies {
		if c.Batched() && rejected[i] == nil {
			rejected[i] = errSignSingly
		}
	}
}

// signSinglyFor signs again the unsent events that the rendezvous would not take. One
// that a log may have taken keeps its ID for as long as that is possible.
func (o *outbox) signSinglyFor(root overlay.ID) {
	if o.peer.Version1For() == 0 {
		return
	}
	for i := o.queue.Len() - 1; i >= o.queue.Sent(); i-- {
		if !o.queue.Items()[i].sent || o.peer.Version(root) == 1 {
			o.signSingly(i)
		}
	}
}

// signSingly changes the form that this tree is sent, since others may have taken the first.
func (o *outbox) signSingly(i int) {
	pub := o.queue.Items()[i]
	if !pub.formFor(o.Name).Batched() {
		return
	}
	if pub.single == nil {
		var err error
		if pub.single, err = o.peer.SignAgain(pub.Event); err != nil {
			o.queue.Remove(i).settle(err)
			return
		}
	}
	if !pub.sent || pub.Attributes.At(0).Name() == o.Name {
		pub.id = pub.single.ID
	}
	if pub.singlyIn = append(pub.singlyIn, o.Name); !pub.sent {
		pub.Event = pub.single
	}
}

func (pub *publication) formFor(attribute string) *event.Event {
	if slices.Contains(pub.singlyIn, attribute) {
		return pub.single
	}
	return pub.Event
}

// unreadable reports whether the peer would drop a message with these events. Only a
// batch can have them, and its reader fetches what it has missed.
func (bn *bundler) unreadable(to overlay.ID, copies []event.Copy) bool {
	return bn.peer.Version(to) == 1 && slices.ContainsFunc(copies, isBatched)
}

// readFor is read for a peer. To one of version 1 a batched event is gone, which its
// subscribers hear of as a gap.
func (h *holder) readFor(peer overlay.ID, from tracker.Vector, since int64, job func(backup.Entries[event.Copy]), done func(valid bool)) {
	if h.peer.Version(peer) != 1 {
		h.read(from, since, job, done)
		return
	}
	h.read(from, since, func(entries backup.Entries[event.Copy]) {
		job(func(yield func(entry, backup.State) bool) {
			for e, state := range entries {
				if state == backup.Present && e.Item.Batched() {
					e.Item, state = event.Copy{}, backup.Gone
				}
				if !yield(e, state) {
					return
				}
			}
		})
	}, done)
}

package scoutsubs

import (
	"slices"
	"time"

	"github.com/ipfs/go-cid"

	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/pulsarcast/event"
	"github.com/smartpubsub/smartpubsub/tracker"
)

// An author that has fallen silent repeats for witnessRounds refresh periods
// how far its receipts went. Should all holders fail, it may be the only one
// left who knows that subscribers are owed a gap.
const witnessRounds = 10

// outbox is the node's role as an author in one tree: it sends its events to the
// rendezvous until it has their receipts.
type outbox struct {
	*attributeTree
	queue   tracker.Outbox[*publication]
	attempt uint64 // counts the times that the queue was sent from its start
	retry   overlay.Retry
	paused  bool // until the next tick, since the rendezvous can't take the events yet

	previous uint64         // the sequence number of the last event with a receipt
	after    tracker.Vector // where the receipts put the events
	heard    time.Time      // the last receipt
	// reporting is set while an empty Submit, which only reports after, is to be
	// sent or answered. rounds is how many more of them are to come.
	reporting bool
	rounds    int
}

func (o *outbox) waits() bool { return o.queue.Len() > 0 || o.reporting }

func (o *outbox) step() {
	if !o.waits() || o.paused {
		return
	}
	root := o.Root()
	if root == "" || o.congested(root) {
		return
	}
	moved := root != o.queue.To()
	if moved {
		o.queue.Rewind(root)
		o.retry.Stop()
		o.attempt++
	}
	if o.peer.Version(root) == 1 {
		o.refuseKeys(root)
	}
	o.signSinglyFor(root)
	if moved {
		o.submit(o.queue.Ready())
	}
	for next := o.queue.Ready(); len(next) > 0 && !o.congested(root); next = o.queue.Ready() {
		o.submit(next)
	}
}

// refuseKeys fails the events whose repeats a rendezvous of version 1 would let through.
func (o *outbox) refuseKeys(root overlay.ID) {
	for i := o.queue.Len() - 1; i >= o.queue.Sent(); i-- {
		if o.queue.Items()[i].Key.Defined() {
			o.queue.Remove(i).settle(overlay.Refusal(root, "its release knows no idempotency keys; upgrade it"))
		}
	}
}

// submit sends the next events; with none, it asks about those sent.
func (o *outbox) submit(next []*publication) {
	m := &wire.Submit{Session: o.peer.Source().Session, Attempt: o.attempt, Previous: o.previous, First: o.queue.Sent() == 0}
	if m.First {
		m.After = o.after.Words()
		o.retry.Sent(o.peer.Now())
	} else {
		m.Previous = o.queue.Items()[o.queue.Sent()-1].Seq
	}
	copies := make([]event.Copy, len(next))
	for i, pub := range next {
		copies[i].Event, pub.sent = pub.formFor(o.Name), true
	}
	o.queue.MarkSent(len(next))
	o.send(o.queue.To(), &wire.Scout{Body: &wire.Scout_Submit{Submit: m}}, copies...)
}

func (o *outbox) onReceipt(from overlay.ID, m *wire.Receipt) {
	if from != o.queue.To() || m.Session != o.peer.Source().Session {
		return
	}
	o.heard, o.reporting = o.peer.Now(), false
	o.retry.Progress(o.heard)
	before := o.previous
	for o.queue.Sent() > 0 && o.queue.Items()[0].Seq <= m.Seq {
		pub := o.queue.Remove(0)
		o.previous = pub.Seq
		pub.settle(nil)
	}
	if at, ok := tracker.VectorOf([]uint64{m.Segment, m.Index}); ok && o.previous != before && o.tracked() {
		o.after, o.rounds = o.after.Max(at), witnessRounds
	}
	if o.onRejections(from, m.Rejections) {
		o.queue.Rewind("")
	} else if m.Again == o.attempt {
		o.queue.Rewind("")
		o.paused = true
	}
}

// onRejections deals with the events that the rendezvous will not take as they are, and
// reports whether there were any.
func (o *outbox) onRejections(by overlay.ID, rejections []*wire.Rejection) (found bool) {
	for _, r := range rejections {
		i := slices.IndexFunc(o.queue.Items(), func(pub *publication) bool { return pub.Seq == r.Seq })
		if i < 0 {
			continue
		}
		pub := o.queue.Items()[i]
		switch original, err := cid.Cast(r.Original); {
		case r.SignSingly:
			o.signSingly(i)
		case err != nil || !pub.Key.Defined():
			o.queue.Remove(i).settle(overlay.Refusal(by, r.Reason))
		default:
			if pub.Attributes.At(0).Name() == o.Name {
				pub.id = original
			}
			o.queue.Remove(i).settle(nil)
		}
		found = true
	}
	return found
}

func (o *outbox) tick(now time.Time) {
	o.paused = false
	if o.rounds > 0 {
		if !o.waits() && now.Sub(o.heard) >= o.peer.Refresh() {
			o.rounds, o.used = o.rounds-1, now
			o.reporting = true
			o.queue.Rewind("")
		}
	}
	if !o.waits() {
		return
	}
	o.touch()
	if to := o.queue.To(); to != "" && o.Root() == to && o.retry.Due(o.peer) {
		o.submit(nil)
	}
}

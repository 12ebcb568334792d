package scoutsubs

import (
	"slices"
	"time"

	"github.com/ipfs/go-cid"

	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/predicate"
	"github.com/smartpubsub/smartpubsub/pulsarcast/event"
	"github.com/smartpubsub/smartpubsub/tracker"
)

// An author that has fallen silent repeats for witnessRounds refresh periods
// how far its receipts went. Should all holders fail, it may be the only one
// left who knows that subscribers are owed a gap.
const witnessRounds = 10

// publication is an event that waits for a receipt from each of its trees.
type publication struct {
	event *event.Event
	trees int
	err   error
	done  func(error)
}

// outbox is the node's own events in one tree.
type outbox struct {
	*attributeTree
	queue []*publication // without a receipt, in order
	// The first sent of queue went to the peer to, in this attempt.
	sent     int
	to       overlay.ID
	attempt  uint64
	inFlight int // bytes
	heard    time.Time
	hold     bool // until the next tick

	previous   uint64         // the last sequence number with a receipt
	after      tracker.Vector // where the receipts put the events
	witnessing bool           // an empty Submit is to be sent, or answered
	rounds     int
}

// Publish implements protocol.Router.
func (p *Protocol) Publish(attributes predicate.Predicate, payload []byte, done func(error)) (cid.Cid, error) {
	trees := make([]*attributeTree, attributes.Len())
	for i := range trees {
		var err error
		if trees[i], err = p.tree(attributes.At(i).Name(), p.peer.Self()); err != nil {
			return cid.Undef, err
		}
	}
	e, err := p.peer.NewEvent(event.Content{Attributes: attributes, Payload: payload})
	if err != nil {
		return cid.Undef, err
	}
	pub := &publication{event: e, trees: len(trees), done: done}
	for _, t := range trees {
		t.outbox.queue = append(t.outbox.queue, pub)
		t.touch()
	}
	return e.ID, nil
}

func (pub *publication) settle(err error) {
	if pub.err == nil {
		pub.err = err
	}
	if pub.trees--; pub.trees == 0 {
		pub.done(pub.err)
	}
}

func (o *outbox) waits() bool { return len(o.queue) > 0 || o.witnessing }

// rewind starts another attempt, from the first event without a receipt.
func (o *outbox) rewind() { o.to, o.sent, o.inFlight = "", 0, 0 }

func (o *outbox) step() {
	if !o.waits() || o.hold {
		return
	}
	root := o.Root()
	if root == "" || o.congested(root) {
		return
	}
	if root != o.to {
		o.rewind()
		o.to = root
		o.attempt++
		o.submit(o.nextBatch())
	}
	for o.sent < len(o.queue) && o.inFlight < tracker.WindowBytes && !o.congested(root) {
		o.submit(o.nextBatch())
	}
}

func (o *outbox) nextBatch() (copies []event.Copy) {
	bytes := 0
	for _, pub := range o.queue[o.sent:] {
		if bytes >= wire.MaxBatchBytes {
			break
		}
		copies = append(copies, event.Copy{Event: pub.event})
		bytes += pub.event.Size()
	}
	return copies
}

// submit sends the next events; with none, it asks about those sent.
func (o *outbox) submit(copies []event.Copy) {
	m := &wire.Submit{Session: o.peer.Source().Session, Attempt: o.attempt, Previous: o.previous, First: o.sent == 0}
	if m.First {
		m.After = o.after.Words()
	} else {
		m.Previous = o.queue[o.sent-1].event.Seq
	}
	if m.First || len(copies) == 0 {
		o.heard = o.peer.Now()
	}
	o.sent += len(copies)
	for _, c := range copies {
		o.inFlight += c.Size()
	}
	o.send(o.to, &wire.Scout{Body: &wire.Scout_Submit{Submit: m}}, copies...)
}

func (o *outbox) onReceipt(from overlay.ID, m *wire.Receipt) {
	if from != o.to || m.Session != o.peer.Source().Session {
		return
	}
	o.heard, o.witnessing = o.peer.Now(), false
	n := 0
	for ; n < o.sent && o.queue[n].event.Seq <= m.Seq; n++ {
		o.previous = o.queue[n].event.Seq
		o.inFlight -= o.queue[n].event.Size()
	}
	if n > 0 {
		o.sent -= n
		if at, ok := tracker.VectorOf([]uint64{m.Segment, m.Index}); ok && o.tracked() {
			o.after, o.rounds = o.after.Max(at), witnessRounds
		}
		o.settle(n, nil)
	}
	if o.dropRejected(from, m.Rejections) {
		o.rewind()
	} else if m.Again == o.attempt {
		o.rewind()
		o.hold = true
	}
}

// settle ends the wait of the first n events.
func (o *outbox) settle(n int, err error) {
	settled := slices.Clone(o.queue[:n])
	clear(o.queue[:n])
	o.queue = o.queue[n:]
	for _, pub := range settled {
		pub.settle(err)
	}
}

// dropRejected fails the events that the rendezvous will not take, and reports
// whether there were any.
func (o *outbox) dropRejected(by overlay.ID, rejections []*wire.Rejection) bool {
	before := len(o.queue)
	for _, r := range rejections {
		if i := slices.IndexFunc(o.queue, func(pub *publication) bool { return pub.event.Seq == r.Seq }); i >= 0 {
			pub := o.queue[i]
			o.queue = slices.Delete(o.queue, i, i+1)
			pub.settle(overlay.Refusal(by, r.Reason))
		}
	}
	return len(o.queue) < before
}

func (o *outbox) tick(now time.Time) {
	o.hold = false
	if o.rounds > 0 {
		o.Keep()
		if !o.waits() && now.Sub(o.heard) >= o.peer.Refresh() {
			o.rounds--
			o.witnessing = true
			o.rewind()
		}
	}
	if !o.waits() {
		return
	}
	o.touch()
	if o.to != "" && o.Root() == o.to && o.p.overdue(o.heard, retryAfter) {
		o.submit(nil)
	}
}

package scoutsubs

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/pulsarcast/event"
	"github.com/smartpubsub/smartpubsub/pulsarcast/protocol"
	"github.com/smartpubsub/smartpubsub/tracker"
)

const (
	// maxRuns bounds the authors that a rendezvous recalls. To forget one costs a
	// repeat in the log, which subscriptions remove.
	maxRuns = 1 << 16
	// An author's receipts past maxDue are combined.
	maxDue = 16
)

// run is what one author has given the current segment, with nothing left out.
type run struct {
	first, last uint64 // sequence numbers
	safe        receipt
	due         []receipt // wait for the backups
	heard       time.Time
	attempt     uint64 // of the author's last Submit
}

// receipt says that the events up to seq are at or before index.
type receipt struct{ seq, index uint64 }

func (t *attributeTree) onSubmit(in protocol.Inbound, m *wire.Submit) error {
	source := event.Source{Author: in.From, Session: m.Session}
	after, err := decodeVector(m.After)
	if err == nil {
		err = t.checkSubmit(in, source, m.Previous)
	}
	if err != nil || !t.serves(in.From) {
		return err
	}
	t.rendezvous.submit(in, source, after, m)
	return nil
}

func (rv *rendezvous) submit(in protocol.Inbound, source event.Source, after tracker.Vector, m *wire.Submit) {
	if !rv.writable {
		rv.p.postpone(&rv.deferred, in)
		return
	}
	if rv.awaitsLookup(in) {
		return
	}
	after = mergeReports(nil, rv.holder.log.Lacks(after))
	rv.holder.know(after)
	if m.First && len(in.Copies) == 0 {
		rv.answer(source, &wire.Receipt{})
		return
	}
	// The author's earlier events must come first, if they can be had at all.
	// Until the log is ready no subscriber reads it, so those that are on their way will.
	if !rv.missing.Covers(after) && (rv.ready || !rv.puller.promised().Covers(after)) {
		rv.answer(source, &wire.Receipt{Again: m.Attempt})
		return
	}
	rv.openSegment()
	rv.accept(in, source, m)
}

// checkSubmit takes events from their author alone, so nobody can replay another's.
func (t *attributeTree) checkSubmit(in protocol.Inbound, source event.Source, previous uint64) error {
	if !in.Msg.Submitted {
		return errors.New("events submitted past the validator")
	}
	for _, c := range in.Copies {
		if _, ok := c.Attributes.Lookup(t.Name); !ok || c.Source() != source || c.Seq <= previous {
			return fmt.Errorf("event %s is not the sender's next in the tree of %q", c.ID, t.Name)
		}
		if err := checkEvent(c.Event); err != nil {
			return err
		}
		previous = c.Seq
	}
	return nil
}

// accept appends the events that continue the author's run, or start a new one.
func (rv *rendezvous) accept(in protocol.Inbound, source event.Source, m *wire.Submit) {
	copies, rejected := in.Copies, in.Rejected
	r := rv.runs.Get(source)
	continues := false
	if r != nil {
		previous := m.Previous
		for len(copies) > 0 && copies[0].Seq <= r.last {
			previous, copies, rejected = copies[0].Seq, copies[1:], rejected[1:]
		}
		continues = previous == r.last || (len(copies) == 0 && previous < r.last)
	}
	rv.rejectBatched(copies, rejected)
	if !continues && !m.First {
		rv.answer(source, &wire.Receipt{Again: m.Attempt, Rejections: rv.rejections(copies, rejected)})
		return
	}
	if r == nil {
		r = &run{}
	}
	rv.runs.Delete(source)
	rv.runs.Set(source, r)
	r.heard, r.attempt = rv.peer.Now(), m.Attempt

	rv.rejectRepeats(copies, rejected)
	rv.limitRate(source.Author, rejected)
	n := slices.IndexFunc(rejected, func(err error) bool { return err != nil })
	if n < 0 {
		n = len(copies)
	}
	if n > 0 && !continues {
		r.first = copies[0].Seq
	}
	rv.appendRun(source, r, copies[:n])
	// Nothing after a rejected event is taken, so that no receipt passes it
	// before the author has heard.
	if n == 0 || n < len(copies) {
		answer := rv.receiptFor(r.safe)
		if answer.Rejections = rv.rejections(copies, rejected); n < len(copies) && errors.Is(rejected[n], errNotYet) {
			answer.Again = m.Attempt
		}
		rv.answer(source, answer)
	}
}

func (rv *rendezvous) appendRun(source event.Source, r *run, copies []event.Copy) {
	if len(copies) == 0 {
		return
	}
	at := tracker.Position{Segment: rv.segment, Index: rv.holder.log.Head().At(rv.segment)}
	now := rv.p.store.Time.Now()
	rv.holder.log.Reserve(rv.segment, len(copies))
	for _, c := range copies {
		at.Index++
		rv.holder.log.Append(entry{Position: at, Item: c, First: r.first, Time: now})
		rv.withhold(c, at)
		r.last = c.Seq
	}
	rv.rate.Add(source.Author, len(copies))
	r.due = append(r.due[:min(len(r.due), maxDue-1)], receipt{r.last, at.Index})
	rv.waiting.Set(source, r)
}

// limitRate rejects the events that are over the author's rate in this second.
func (rv *rendezvous) limitRate(author overlay.ID, rejected []error) {
	n, now := 0, rv.peer.Now()
	for i := range rejected {
		if rejected[i] == nil {
			n++
			rejected[i] = rv.rate.Check(author, n, rv.p.config.PublishRate, now)
		}
	}
}

func (rv *rendezvous) rejections(copies []event.Copy, rejected []error) (out []*wire.Rejection) {
	for i, err := range rejected {
		if original, ok := errors.AsType[repeatOf](err); ok {
			out = append(out, &wire.Rejection{Seq: copies[i].Seq, Reason: err.Error(), Original: []byte(original)})
		} else if errors.Is(err, errSignSingly) {
			out = append(out, &wire.Rejection{Seq: copies[i].Seq, SignSingly: true})
		} else if err != nil && !errors.Is(err, errNotYet) {
			rv.peer.Counters.Refused++
			out = append(out, &wire.Rejection{Seq: copies[i].Seq, Reason: overlay.Reason(err)})
		}
	}
	return out
}

func (rv *rendezvous) receiptFor(r receipt) *wire.Receipt {
	return &wire.Receipt{Seq: r.seq, Segment: uint64(rv.segment), Index: r.index}
}

func (rv *rendezvous) answer(to event.Source, m *wire.Receipt) {
	m.Session = to.Session
	rv.send(to.Author, &wire.Scout{Body: &wire.Scout_Receipt{Receipt: m}})
}

// sendReceipts tells authors of the events that are safe up to an index.
func (rv *rendezvous) sendReceipts(safe uint64) {
	for source, r := range rv.waiting.All() {
		n := 0
		for ; n < len(r.due) && r.due[n].index <= safe; n++ {
			r.safe = r.due[n]
		}
		if n > 0 {
			rv.answer(source, rv.receiptFor(r.safe))
		}
		if r.due = slices.Delete(r.due, 0, n); len(r.due) == 0 {
			rv.waiting.Delete(source)
		}
	}
}

func (rv *rendezvous) forgetRuns(now time.Time) {
	runs := &rv.runs
	for source, r := range runs.All() {
		if runs.Len() <= maxRuns && now.Sub(r.heard) < 2*rv.peer.Refresh() {
			return
		}
		runs.Delete(source)
		rv.waiting.Delete(source)
	}
}

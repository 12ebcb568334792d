package scoutsubs

import (
	"errors"
	"fmt"
	"slices"
	"strings"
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
}

// receipt says that the events up to seq are at or before index.
type receipt struct{ seq, index uint64 }

func (t *attributeTree) onSubmit(in protocol.Inbound, m *wire.Submit) error {
	source := event.Source{Author: in.From, Session: m.Session}
	after, err := decodeVector(m.After)
	if err == nil {
		err = t.checkSubmit(in, source, m.Previous)
	}
	if err != nil || !t.Serves(in.From) {
		return err
	}
	term := t.term
	if !term.ready {
		t.postpone(in)
		return nil
	}
	after = hearsay(nil, t.log.Lacks(after))
	t.know(after)
	if m.First && len(in.Copies) == 0 {
		t.answer(source, &wire.Receipt{})
		return nil
	}
	// The author's earlier events must come first, if they can be had at all.
	if !term.missing.Covers(after) {
		t.answer(source, &wire.Receipt{Again: m.Attempt})
		return nil
	}
	if !t.openSegment() {
		t.postpone(in)
		return nil
	}
	t.accept(in, source, m)
	return nil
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
func (t *attributeTree) accept(in protocol.Inbound, source event.Source, m *wire.Submit) {
	term, copies, rejected := t.term, in.Copies, in.Rejected
	r := term.runs.Get(source)
	continues := false
	if r != nil {
		previous := m.Previous
		for len(copies) > 0 && copies[0].Seq <= r.last {
			previous, copies, rejected = copies[0].Seq, copies[1:], rejected[1:]
		}
		continues = previous == r.last || (len(copies) == 0 && previous < r.last)
	}
	if !continues && !m.First {
		t.answer(source, &wire.Receipt{Again: m.Attempt, Rejections: t.rejections(copies, rejected)})
		return
	}
	if r == nil {
		r = &run{}
	}
	term.runs.Delete(source)
	term.runs.Set(source, r)
	r.heard = t.peer.Now()

	t.limitRate(source.Author, rejected)
	n := slices.IndexFunc(rejected, func(err error) bool { return err != nil })
	if n < 0 {
		n = len(copies)
	}
	if n > 0 && !continues {
		r.first = copies[0].Seq
	}
	t.appendRun(source, r, copies[:n])
	// Nothing after a rejected event is taken, so that no receipt passes it
	// before the author has heard.
	if n == 0 || n < len(copies) {
		answer := t.receiptFor(r.safe)
		answer.Rejections = t.rejections(copies, rejected)
		t.answer(source, answer)
	}
}

func (t *attributeTree) appendRun(source event.Source, r *run, copies []event.Copy) {
	if len(copies) == 0 {
		return
	}
	term := t.term
	at := tracker.Position{Segment: term.segment, Index: t.log.Head().At(term.segment)}
	now := t.peer.Now().UnixMilli()
	for _, c := range copies {
		at.Index++
		t.append(entry{Position: at, Item: c, First: r.first, Time: now})
		r.last = c.Seq
	}
	term.rates[source.Author] += len(copies)
	r.due = append(r.due[:min(len(r.due), maxDue-1)], receipt{r.last, at.Index})
	term.waiting.Set(source, r)
}

// limitRate rejects the events that are over the author's rate in this second.
func (t *attributeTree) limitRate(author overlay.ID, rejected []error) {
	term, limit := t.term, t.p.config.PublishRate
	if second := t.peer.Now().Unix(); second != term.second || term.rates == nil {
		term.second, term.rates = second, map[overlay.ID]int{}
	}
	room := limit - term.rates[author]
	for i := range rejected {
		if rejected[i] != nil {
			continue
		}
		if room--; room < 0 {
			rejected[i] = fmt.Errorf("over the limit of %d events a second from one author", limit)
		}
	}
}

func (t *attributeTree) rejections(copies []event.Copy, rejected []error) (out []*wire.Rejection) {
	for i, err := range rejected {
		if err != nil {
			t.peer.Counters.Refused++
			reason := strings.ToValidUTF8(fmt.Sprintf("%.200s", err), "?")
			out = append(out, &wire.Rejection{Seq: copies[i].Seq, Reason: reason})
		}
	}
	return out
}

func (t *attributeTree) receiptFor(r receipt) *wire.Receipt {
	return &wire.Receipt{Seq: r.seq, Segment: uint64(t.term.segment), Index: r.index}
}

func (t *attributeTree) answer(to event.Source, m *wire.Receipt) {
	m.Session = to.Session
	t.send(to.Author, &wire.Scout{Body: &wire.Scout_Receipt{Receipt: m}})
}

// sendReceipts tells authors of the events that are safe up to an index.
func (t *attributeTree) sendReceipts(safe uint64) {
	for source, r := range t.term.waiting.All() {
		n := 0
		for ; n < len(r.due) && r.due[n].index <= safe; n++ {
			r.safe = r.due[n]
		}
		if n > 0 {
			t.answer(source, t.receiptFor(r.safe))
		}
		if r.due = slices.Delete(r.due, 0, n); len(r.due) == 0 {
			t.term.waiting.Delete(source)
		}
	}
}

func (t *attributeTree) forgetRuns(now time.Time) {
	runs := &t.term.runs
	for source, r := range runs.All() {
		if runs.Len() <= maxRuns && now.Sub(r.heard) < 2*t.peer.Refresh() {
			return
		}
		runs.Delete(source)
		t.term.waiting.Delete(source)
	}
}

package pulsarcast

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/ipfs/go-cid"

	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/pulsarcast/event"
	"github.com/smartpubsub/smartpubsub/tracker"
)

// maxWindow is how many events of a topic a node has signed and not yet had
// acknowledged, if they fit in tracker.WindowBytes.
const maxWindow = 1024

// refusalGrace is how long an event is offered again that one root refuses and an earlier
// one may have published. The two may be apart, and to go on without it would fork the history.
const refusalGrace = 30 * time.Second

// outgoing is an event of this node's, or a request that it seals.
type outgoing struct {
	draft   Draft
	done    func(cid.Cid, error)
	request event.Copy // its Event is nil for a draft
	after   cid.Cid    // what the author's previous request became

	// For a draft: the custom parents that are being looked for, and whether the
	// root was asked for newer rules than those that forbid it.
	parentsPending     int
	askingRoot, denied bool

	// sentBefore is set if an earlier root was sent the event, and may have published it.
	sentBefore   bool
	firstRefused time.Time

	event *event.Event
	id    cid.Cid // once published
	err   error   // once refused
}

func (item *outgoing) Size() int { return item.event.Size() }

// outbox signs a topic's events in order, and sends them to the root until each
// is acknowledged. The events behind a refused one link to it, so they are
// signed anew, in a new session.
type outbox struct {
	t       *topic
	waiting []*outgoing
	window  tracker.Outbox[*outgoing] // signed, with consecutive numbers up to seq

	queued       map[request]bool // the requests in waiting or window
	requestBytes int

	session, seq uint64 // a seq of 0 begins a new session
	requesting   bool   // the session is of requests
	previous     cid.Cid
	linked       cid.Cid // the last event of another that was linked to
	published    cid.Cid // the last to be acknowledged

	sentVersion cid.Cid // the version that the root has been sent
	resent      time.Time
	progress    time.Time
}

func (o *outbox) chain() event.Source {
	return event.Source{Author: o.t.peer.Self(), Session: o.session}
}

func (o *outbox) busy() bool { return len(o.waiting)+o.window.Len() > 0 }

func (o *outbox) add(item *outgoing) {
	if now := o.t.peer.Now(); !o.busy() {
		// Others may have forgotten a session that was idle for so long.
		if now.Sub(o.progress) > o.t.config.Retention/2 {
			o.seq, o.published = 0, cid.Undef
		}
		o.progress = now
	}
	o.waiting = append(o.waiting, item)
	o.t.touch()
}

// rewind has the window sent again.
func (o *outbox) rewind() {
	o.window.Rewind(o.window.To())
	o.sentVersion = cid.Undef
	o.t.touch()
}

func (o *outbox) flush() {
	if !o.busy() {
		return
	}
	t := o.t
	if t.rootQuery.heard.IsZero() && len(t.rootQuery.waiters) == 0 {
		t.rootQuery.await(func(error) { t.touch() })
	}
	root := t.tree.Root()
	if root == "" {
		return
	}
	if root != o.window.To() {
		for _, item := range o.window.Items() {
			item.sentBefore = true
		}
		o.window.Rewind(root)
		o.sentVersion = cid.Undef
	}
	// The first event needs the rules and the heads, to link to.
	if root == t.peer.Self() && t.root != nil && t.headsCurrent || root != t.peer.Self() && !t.rootQuery.heard.IsZero() {
		for len(o.waiting) > 0 && o.window.Len() < maxWindow && o.window.Bytes() < tracker.WindowBytes && !t.congested(root) && o.signNext() {
		}
	}
	o.transmit()
}

// signNext moves the first waiting item on, or reports that it has to wait.
func (o *outbox) signNext() bool {
	t, item := o.t, o.waiting[0]
	own := item.request.Event == nil
	if own && !o.decided(item) {
		return false
	}
	requesting := own && !t.latest.MayPublish(t.peer.Self())
	if item.err == nil && requesting != o.requesting {
		if o.window.Len() > 0 {
			return false
		}
		o.seq, o.requesting = 0, requesting
	}
	o.waiting[0], o.waiting = nil, o.waiting[1:]
	if !own {
		if b := t.sealedEvent(requestOf(item.request.Event)); b != nil {
			o.resubmit(o.window.To(), b)
			o.finish(item)
			return true
		}
	}
	if item.err == nil {
		item.event, item.err = o.sign(item)
	}
	if item.err != nil {
		o.finish(item)
		return true
	}
	o.seq, o.previous = o.seq+1, item.event.ID
	o.window.Add(item)
	return true
}

// decided reports whether it is known yet if a draft may be published.
func (o *outbox) decided(item *outgoing) bool {
	t, self := o.t, o.t.peer.Self()
	if item.parentsPending > 0 || item.askingRoot {
		return false
	}
	if item.err != nil || t.latest.MayPublish(self) || t.latest.MayRequest(self) {
		return true
	}
	if item.denied {
		item.err = fmt.Errorf("%w: %w", overlay.ErrRefused, permitsRequest(t.latest, self))
		return true
	}
	// A later version may allow it. One answer serves all that wait now.
	asked := slices.Clone(o.waiting)
	item.askingRoot = true
	t.rootQuery.await(func(error) {
		item.askingRoot = false
		for _, other := range asked {
			other.denied = true
		}
		t.touch()
	})
	return false
}

func (o *outbox) sign(item *outgoing) (*event.Event, error) {
	t := o.t
	if o.seq == 0 {
		o.begin()
	}
	if item.request.Event != nil {
		return o.seal(item)
	}
	c := event.Content{Attributes: item.draft.Attributes, Payload: item.draft.Payload, Scope: t.latest.ID}
	switch {
	case o.requesting:
		c.Parents = append([]cid.Cid{t.latest.Topic}, item.draft.Parents...)
	case t.latest.Linking == event.Custom:
		c.Parents = append([]cid.Cid{o.previous}, item.draft.Parents...)
	default:
		c.Parents = o.lastSeen()
	}
	return t.peer.SignEvent(c, o.session, o.seq+1)
}

// begin starts a session, linked to this node's last event: of this run, or
// failing that of an earlier one.
func (o *outbox) begin() {
	t := o.t
	o.session, o.previous, o.linked = t.peer.Rand().Uint64()>>1, o.published, cid.Undef
	if o.previous.Defined() {
		return
	}
	o.previous = t.latest.Topic
	newest := t.heads.newest()
	if i := slices.IndexFunc(newest, func(h head) bool { return h.chain.Author == t.peer.Self() }); i >= 0 {
		o.previous = newest[i].id
	}
}

func (o *outbox) transmit() {
	t, root := o.t, o.window.To()
	for !t.congested(root) {
		var copies []event.Copy
		for _, item := range o.window.Ready() {
			if item.err != nil {
				break // It is refused, and those behind it will be signed anew.
			}
			copies = append(copies, event.Copy{Event: item.event, Hops: item.request.Hops})
		}
		if len(copies) == 0 {
			return
		}
		if o.window.Sent() == 0 {
			o.resent = t.peer.Now()
		}
		submit := &wire.TopicSubmit{First: positionOf(o.window.Items()[0].event), Request: o.requesting}
		if o.requesting {
			submit.After = o.published.Bytes()
		}
		m := &wire.Topic{Body: &wire.Topic_Submit{Submit: submit}}
		if o.sentVersion != t.latest.ID {
			o.sentVersion = t.latest.ID
			t.withDescriptor(m)
		}
		n := batchLen(copies)
		t.send(root, m, copies[:n]...)
		o.window.MarkSent(n)
	}
}

func (t *topic) onVerdict(from overlay.ID, m *wire.TopicVerdict) {
	o := &t.outbox
	for _, outcome := range m.Outcomes {
		if len(outcome.Requester) > 0 && t.root != nil {
			t.root.passOn(from, outcome)
		} else if len(outcome.Requester) == 0 && from == o.window.To() {
			o.note(outcome)
		}
	}
	if m.Refusal != "" && from == t.rootQuery.to {
		t.rootQuery.reports = 0
		t.rootQuery.finish(overlay.Refusal(from, m.Refusal))
	}
	if from != o.window.To() {
		return
	}
	if m.Refusal != "" {
		o.abandon(overlay.Refusal(from, m.Refusal))
		return
	}
	o.settle()
	if m.Again {
		o.rewind()
	}
	if from != t.peer.Self() {
		t.upstream = from
		if last := headsFromWire([]*wire.TopicHead{m.Last}); len(last) > 0 && !t.tree.IsMember() {
			t.heads.advance(last[0], false)
		}
	}
}

func (o *outbox) note(m *wire.TopicOutcome) {
	back := o.seq - m.Seq
	if m.Session != o.session || m.Seq > o.seq || back >= uint64(o.window.Len()) {
		return
	}
	item := o.window.Items()[o.window.Len()-1-int(back)]
	if id, ok := parseBlockID(m.Id); ok && (o.requesting || id == item.event.ID) {
		item.id, item.err = id, nil
	} else if m.Refusal != "" && !item.id.Defined() {
		now := o.t.peer.Now()
		if item.firstRefused.IsZero() {
			item.firstRefused = now
		}
		if !item.sentBefore || now.Sub(item.firstRefused) >= refusalGrace {
			item.err = overlay.Refusal(o.window.To(), m.Refusal)
		}
	}
}

// settle finishes the events at the front of the window that have an outcome.
func (o *outbox) settle() {
	t := o.t
	for o.window.Len() > 0 && (o.window.Items()[0].id.Defined() || o.window.Items()[0].err != nil) {
		item := o.window.Remove(0)
		o.progress, o.resent = t.peer.Now(), t.peer.Now()
		if item.err != nil {
			o.settleRefused(item)
			return
		}
		if o.published = item.id; !o.requesting {
			// The publisher is one more holder, and a witness of the head.
			if d, err := t.version(item.event); err == nil {
				t.cache.addEvent(event.Copy{Event: item.event, Hops: item.request.Hops}, d)
			}
			t.heads.advance(headOf(item.event), false)
		}
		o.finish(item)
	}
}

// settleRefused has the events behind a refused one signed anew. Those of its own that an
// earlier root may have published fail with it, since they would come twice.
func (o *outbox) settleRefused(refused *outgoing) {
	ended := []*outgoing{refused}
	inDoubt := fmt.Errorf("an earlier root may have published the event, but this one would not go on: %w", refused.err)
	if refused.sentBefore && refused.request.Event == nil {
		refused.err = inDoubt
	}
	for i := 0; i < o.window.Len(); {
		item := o.window.Items()[i]
		if item.request.Event != nil || (!item.sentBefore && !item.id.Defined()) {
			i++
			continue
		}
		if !item.id.Defined() {
			item.err = inDoubt
		}
		ended = append(ended, o.window.Remove(i))
	}
	o.restart()
	o.dropRequestsAfter(refused)
	for _, item := range ended {
		o.finish(item)
	}
}

// restart puts the window back, to be signed in a new session.
func (o *outbox) restart() {
	signed := o.window.Drain()
	for _, item := range signed {
		item.event, item.id, item.err = nil, cid.Undef, nil
		item.sentBefore, item.firstRefused = false, time.Time{}
	}
	o.waiting, o.seq = slices.Concat(signed, o.waiting), 0
}

// dropRequestsAfter drops the requests behind a refused one, which their author
// will sign anew.
func (o *outbox) dropRequestsAfter(refused *outgoing) {
	if refused.request.Event == nil {
		return
	}
	o.waiting = slices.DeleteFunc(o.waiting, func(item *outgoing) bool {
		later := item.request.Event != nil && item.request.Source() == refused.request.Source()
		if later {
			item.err = nil
			o.finish(item)
		}
		return later
	})
}

func (o *outbox) finish(item *outgoing) {
	e := item.request.Event
	if e == nil {
		item.done(item.id, item.err)
		return
	}
	delete(o.queued, requestOf(e))
	o.requestBytes -= e.Size() + blockOverhead
	if item.err != nil {
		o.t.refuseRequest(e, item.err)
		if item.event == nil {
			o.dropRequestsAfter(item)
		}
	}
}

func (o *outbox) tick(now time.Time) {
	if o.window.Len() > 0 && o.t.peer.Congested(o.window.To()) {
		o.resent = now // What was sent may not have left yet.
	} else if o.window.Len() > 0 && overlay.Overdue(o.t.peer, o.resent, overlay.ResendTimeout) {
		o.resent = now
		o.rewind()
	}
	if !o.busy() || !overlay.Overdue(o.t.peer, o.progress, o.t.config.Patience) {
		return
	}
	err := errors.New("no root acknowledged it")
	if o.requesting {
		err = errors.New("no allowed publisher took the request; one must be the topic's author or a subscriber, and online")
	}
	o.abandon(fmt.Errorf("gave up publishing on topic %q after %s, though the event may yet arrive: %w", o.t.latest.Name, o.t.config.Patience, err))
}

// abandon fails all that waits.
func (o *outbox) abandon(err error) {
	o.restart()
	failed := o.waiting
	o.waiting = nil
	for _, item := range failed {
		// The authors of requests are still trying, and give up by themselves.
		if item.err = nil; item.request.Event == nil {
			item.err = err
		}
		o.finish(item)
	}
}

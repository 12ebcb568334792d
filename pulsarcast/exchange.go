package pulsarcast

import (
	"bytes"
	"fmt"
	"slices"
	"time"

	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/overlay"
)

// Heads go down the tree: a child compares them with its parent whenever it
// joins, its link is reset, or it refreshes. Whoever knows more than those above
// it reports straight to the root, which believes only what it can fetch.

const (
	// maxReports is how often heads are reported to a root that doesn't take them.
	maxReports = 4
	// maxWaiters bounds the calls that wait for one topic's root.
	maxWaiters = 4096
)

func headsMessage(m *wire.TopicHeads) *wire.Topic {
	return &wire.Topic{Body: &wire.Topic_Heads{Heads: m}}
}

func (t *topic) follow() {
	m := &wire.TopicFollow{}
	if t.synced {
		m.Digest = t.heads.digest()
	}
	t.send(t.tree.Parent(), t.described(&wire.Topic{Body: &wire.Topic_Follow{Follow: m}}))
}

func (t *topic) onFollow(from overlay.ID, m *wire.TopicFollow) {
	if is, _ := t.tree.Child(from); !is {
		return
	}
	if !t.synced {
		t.followers = slices.DeleteFunc(t.followers, func(id overlay.ID) bool { return id == from || !t.tree.HasChild(id) })
		t.followers = append(t.followers, from)
		return
	}
	t.flushPushes()
	reply := &wire.TopicHeads{FloorUnixMilli: t.heads.floor}
	if !bytes.Equal(m.Digest, t.heads.digest()) {
		reply = t.heads.message()
	}
	t.send(from, t.described(headsMessage(reply)))
}

func (t *topic) onHeads(from overlay.ID, m *wire.TopicHeads) {
	answer := m.Answers != 0 && from == t.inquiry.to
	if !answer && from != t.tree.Parent() {
		return
	}
	t.merge(m)
	ahead := m.Complete && t.heads.exceed(m)
	if answer {
		t.upstream = from
		t.inquiry.answered(m.Answers, ahead, t.peer.Now())
	} else if ahead && t.inquiry.reports == 0 {
		t.inquiry.report()
	}
	t.synced = t.synced || (!answer && m.Complete)
	t.spread(from, headsFromWire(m.Rumours))
}

// merge takes the word of a peer that is nearer the root. It could as well
// withhold events, so this gives it no new power.
func (t *topic) merge(m *wire.TopicHeads) {
	for _, h := range headsFromWire(m.Heads) {
		t.heads.advance(h, false)
	}
	t.heads.floor = max(t.heads.floor, min(m.FloorUnixMilli, t.peer.Now().UnixMilli()))
}

// spread tells the children and the subscriptions of heads that did not come
// down the tree as events.
func (t *topic) spread(teller overlay.ID, rumours []head) {
	if !t.synced {
		return
	}
	t.flushPushes()
	var news []head
	for _, h := range t.heads.all.All() {
		if !h.passed {
			h.passed = true
			news = append(news, *h)
		}
	}
	for _, child := range t.tree.Children() {
		if slices.Contains(t.followers, child) {
			t.send(child, t.described(headsMessage(t.heads.message())))
		} else if len(news)+len(rumours) > 0 {
			t.send(child, headsMessage(&wire.TopicHeads{Heads: headsToWire(news), Rumours: headsToWire(rumours), FloorUnixMilli: t.heads.floor}))
		}
	}
	t.followers = nil
	if t.root != nil && len(news) > 0 {
		t.root.share(news)
	}
	if t.reader != nil {
		t.reader.compare(teller, rumours)
	}
}

// inquiry is a node's business with the root, other than events: to learn the
// latest version and heads, to report its own, and to offer to publish.
type inquiry struct {
	waiters []waiter
	reports int       // still to be made
	notYet  time.Time // of the next report
	number  uint64    // of the last ask
	to      overlay.ID
	sent    time.Time // zero if no ask is on its way
	heard   time.Time // the last answer
}

// waiter is a call that needs an answer to an ask later than number.
type waiter struct {
	number uint64
	since  time.Time
	done   func(error)
}

func (q *inquiry) wanted() bool { return len(q.waiters) > 0 || q.reports > 0 }

// report has the node's heads sent to the root.
func (q *inquiry) report() { q.reports, q.notYet, q.sent = maxReports, time.Time{}, time.Time{} }

func (q *inquiry) answered(number uint64, ahead bool, now time.Time) {
	q.heard = now
	if number == q.number && !q.sent.IsZero() {
		q.sent, q.notYet = time.Time{}, now.Add(retryAfter)
		if q.reports--; !ahead || q.reports < 0 {
			q.reports = 0
		}
	}
	q.release(func(w waiter) bool { return w.number < number }, nil)
}

func (q *inquiry) finish(err error) { q.release(func(waiter) bool { return true }, err) }

// release ends the oldest waiters, for as long as they are due.
func (q *inquiry) release(due func(waiter) bool, err error) {
	n := 0
	for n < len(q.waiters) && due(q.waiters[n]) {
		n++
	}
	released := q.waiters[:n]
	q.waiters = slices.Clone(q.waiters[n:])
	for _, w := range released {
		w.done(err)
	}
}

// consult calls done once the topic is as the root has it now.
func (t *topic) consult(done func(error)) {
	if len(t.inquiry.waiters) >= maxWaiters {
		t.peer.After(0, func() {
			done(fmt.Errorf("%w: over the limit of %d calls that wait for the root of topic %q", overlay.ErrRefused, maxWaiters, t.latest.Name))
		})
		return
	}
	t.inquiry.waiters = append(t.inquiry.waiters, waiter{t.inquiry.number, t.peer.Now(), done})
	t.touch()
}

// offering reports whether the node publishes requests for a root that may not.
func (t *topic) offering() bool {
	return t.reader != nil && t.latest.AllowedPublishers.Enabled && t.latest.RequestToPublish.Enabled && t.latest.MayPublish(t.peer.Self())
}

// inquire asks the root, if there is cause.
func (t *topic) inquire() {
	q, now := &t.inquiry, t.peer.Now()
	if t.root != nil {
		if t.synced {
			q.reports, q.heard = 0, now
			q.finish(nil)
		}
		return
	}
	offer := t.offering() && (now.Sub(q.heard) >= t.peer.Refresh() || q.heard.Before(t.adopted))
	if len(q.waiters) == 0 && !offer && (q.reports == 0 || now.Before(q.notYet)) {
		return
	}
	root := t.tree.Root()
	if root == "" || root == t.peer.Self() || (root == q.to && !t.overdue(q.sent, retryAfter)) {
		return
	}
	q.number++
	q.to, q.sent = root, now
	m := &wire.TopicAsk{Number: q.number, Offer: t.offering()}
	if q.reports > 0 {
		m.Heads = headsToWire(t.heads.list())
	}
	t.send(root, t.described(&wire.Topic{Body: &wire.Topic_Ask{Ask: m}}))
}

func (t *topic) tickInquiry() {
	overdue := func(w waiter) bool { return t.overdue(w.since, t.config.Patience) }
	if q := &t.inquiry; len(q.waiters) > 0 && overdue(q.waiters[0]) {
		q.release(overdue, fmt.Errorf("the root of topic %q did not answer in %s: check the network", t.latest.Name, t.config.Patience))
	}
}

func (t *topic) onAsk(from overlay.ID, m *wire.TopicAsk) {
	if t.root != nil {
		t.root.onAsk(from, m)
	} else if !m.Recalled && !t.peer.Client() {
		t.tree.Serves(from)
	}
}

func (ts *Topics) onRecall(from overlay.ID, name string) {
	ask := &wire.TopicAsk{Recalled: true}
	m := &wire.Topic{Body: &wire.Topic_Ask{Ask: ask}}
	if t := ts.topics.Get(name); t != nil {
		// If this node was the root, it learns here that it no longer is.
		t.tree.Hint(from)
		t.inherit()
		ask.Heads = headsToWire(t.heads.list())
		t.described(m)
	} else if _, err := topicKey(name); err != nil {
		ts.peer.Malformed(from, err)
		return
	}
	ts.send(from, name, m)
}

package pulsarcast

import (
	"fmt"
	"slices"
	"time"

	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/overlay"
)

const (
	// maxReports is how often heads are reported to a root that doesn't take them.
	maxReports = 4
	// maxWaiters bounds the calls that wait for one topic's root.
	maxWaiters = 4096
)

func headsMessage(m *wire.TopicHeads) *wire.Topic {
	return &wire.Topic{Body: &wire.Topic_Heads{Heads: m}}
}

// rootQuery asks a topic's root for the latest version and heads, reports the
// node's own heads, and offers to publish requests.
type rootQuery struct {
	*topic
	waiters    []waiter
	reports    int       // still to be made
	nextReport time.Time // no report is sent before this
	number     uint64    // of the last ask
	to         overlay.ID
	retry      overlay.Retry
	heard      time.Time // the last answer
}

// waiter is a call that needs an answer to an ask later than number.
type waiter struct {
	number uint64
	since  time.Time
	done   func(error)
}

func (q *rootQuery) wanted() bool { return len(q.waiters) > 0 || q.reports > 0 }

// report has the node's heads sent to the root.
func (q *rootQuery) report() {
	q.reports, q.nextReport = maxReports, time.Time{}
	q.retry.Stop()
}

func (q *rootQuery) answered(number uint64, ahead bool, now time.Time) {
	q.heard = now
	if number == q.number && q.retry.Waiting() {
		q.retry.Stop()
		q.nextReport = now.Add(overlay.ResendTimeout)
		if q.reports--; !ahead || q.reports < 0 {
			q.reports = 0
		}
	}
	q.release(func(w waiter) bool { return w.number < number }, nil)
}

func (q *rootQuery) finish(err error) { q.release(func(waiter) bool { return true }, err) }

// release ends the oldest waiters, for as long as they are due.
func (q *rootQuery) release(due func(waiter) bool, err error) {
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

// await calls done once the topic is as the root has it now.
func (q *rootQuery) await(done func(error)) {
	if len(q.waiters) >= maxWaiters {
		q.peer.After(0, func() {
			done(fmt.Errorf("%w: over the limit of %d calls that wait for the root of topic %q", overlay.ErrRefused, maxWaiters, q.latest.Name))
		})
		return
	}
	q.waiters = append(q.waiters, waiter{q.number, q.peer.Now(), done})
	q.touch()
}

// offering reports whether the node publishes requests for a root that may not.
func (q *rootQuery) offering() bool {
	return len(q.readers) > 0 && q.latest.AllowedPublishers.Enabled && q.latest.RequestToPublish.Enabled && q.latest.MayPublish(q.peer.Self())
}

// flush asks the root, if there is cause.
func (q *rootQuery) flush() {
	now := q.peer.Now()
	if q.root != nil {
		if q.headsCurrent {
			q.reports, q.heard = 0, now
			q.finish(nil)
		}
		return
	}
	offer := q.offering() && (now.Sub(q.heard) >= q.peer.Refresh() || q.heard.Before(q.adopted))
	if len(q.waiters) == 0 && !offer && (q.reports == 0 || now.Before(q.nextReport)) {
		return
	}
	root := q.tree.Root()
	if root == "" || root == q.peer.Self() || (root == q.to && q.retry.Waiting() && !q.retry.Due(q.peer)) {
		return
	}
	q.number++
	q.to = root
	q.retry.Sent(now)
	m := &wire.TopicAsk{Number: q.number, Offer: q.offering()}
	if q.reports > 0 {
		m.Heads = headsToWire(q.heads.list())
	}
	q.send(root, q.withDescriptor(&wire.Topic{Body: &wire.Topic_Ask{Ask: m}}))
}

func (q *rootQuery) tick() {
	overdue := func(w waiter) bool { return overlay.Overdue(q.peer, w.since, q.config.Patience) }
	if len(q.waiters) > 0 && overdue(q.waiters[0]) {
		q.release(overdue, fmt.Errorf("the root of topic %q did not answer in %s: check the network", q.latest.Name, q.config.Patience))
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
		t.holder.inherit()
		ask.Heads = headsToWire(t.heads.list())
		t.withDescriptor(m)
	} else if _, err := topicKey(name); err != nil {
		ts.peer.Malformed(from, err)
		return
	}
	ts.send(from, name, m)
}

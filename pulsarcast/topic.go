package pulsarcast

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/pulsarcast/event"
	"github.com/smartpubsub/smartpubsub/pulsarcast/protocol"
	"github.com/smartpubsub/smartpubsub/pulsarcast/tree"
	"github.com/smartpubsub/smartpubsub/tracker"
)

// topic is a node's part in one authored topic: as a subscriber, a relay, a
// publisher, a backup or the root.
type topic struct {
	*Topics
	tree    *tree.Tree
	creator overlay.ID
	used    time.Time
	dirty   bool

	latest   *event.Descriptor
	adopted  time.Time // when latest became known here
	updating bool      // by this node, its author
	heads    heads

	// News from the forest, which the next flush acts on.
	attached bool
	refused  error
	// headsCurrent is set while the heads follow the root's: through the tree, or
	// because this is the root.
	headsCurrent bool
	// upstream is the root that this node last dealt with. If it fails, the next
	// may lack what this node knows.
	upstream overlay.ID

	// The roles.
	relay     relay
	holder    holder
	rootQuery rootQuery
	outbox    outbox
	root      *topicRoot // while this is the root
	readers   []*reader  // of the subscriptions

	sieve *sieve // nil while the node takes every event
	inner bool   // it is the root or has children, and so can have no sieve
}

func newTopic(ts *Topics, base *tree.Tree, creator overlay.ID) *topic {
	t := &topic{Topics: ts, tree: base, creator: creator, attached: true}
	t.heads.now = ts.peer.Now()
	t.relay.topic, t.holder.topic, t.rootQuery.topic = t, t, t
	t.outbox = outbox{t: t, queued: map[request]bool{}}
	t.touch()
	return t
}

// touch has the topic flushed at the end of the turn.
func (t *topic) touch() { t.toFlush.Add(t, &t.dirty) }

// adopt keeps a version of the topic, and passes it on if it is the latest.
func (t *topic) adopt(d *event.Descriptor) {
	t.cache.addDescriptor(d)
	if t.latest != nil && !supersedes(d, t.latest) {
		return
	}
	t.latest, t.adopted = d, t.peer.Now()
	t.peer.Put(latestKey(d), d.Block)
	for _, child := range t.tree.Children() {
		t.send(child, t.withDescriptor(push()))
	}
	if t.root != nil {
		t.root.renew()
	}
	t.touch()
}

func (t *topic) send(to overlay.ID, m *wire.Topic, copies ...event.Copy) {
	m.Descriptors = t.cache.appendDescriptors(m.Descriptors, copies, t.latest)
	t.Topics.send(to, t.tree.Name, m, copies...)
}

// withDescriptor adds the latest descriptor to a message.
func (t *topic) withDescriptor(m *wire.Topic) *wire.Topic {
	m.Descriptors = append(m.Descriptors, t.latest.Block)
	return m
}

// batchLen returns how many of the copies go in one message, which also has to
// carry the descriptor of each version that they name.
func batchLen(copies []event.Copy) int {
	copies, versions := copies[:tracker.BatchLen(copies)], 1
	for i := 1; i < len(copies); i++ {
		if copies[i].Scope != copies[i-1].Scope {
			if versions++; versions >= maxDescriptors {
				return i
			}
		}
	}
	return len(copies)
}

func (t *topic) receive(in protocol.Inbound, m *wire.Topic) {
	t.touch()
	t.followTree()
	switch body := m.Body.(type) {
	case *wire.Topic_Submit:
		t.onSubmit(in, body.Submit)
	case *wire.Topic_Verdict:
		t.onVerdict(in.From, body.Verdict)
	case *wire.Topic_Hold:
		t.holder.onHold(in, body.Hold)
	case *wire.Topic_Held:
		if t.root != nil {
			t.root.onHeld(in.From, body.Held)
		}
	case *wire.Topic_Push:
		t.relay.onPush(in, body.Push)
	case *wire.Topic_Follow:
		t.relay.onFollow(in.From, body.Follow)
	case *wire.Topic_Heads:
		t.onHeads(in.From, body.Heads)
	case *wire.Topic_Ask:
		t.onAsk(in.From, body.Ask)
	}
}

// version returns the version of this topic that an event names.
func (t *topic) version(e *event.Event) (*event.Descriptor, error) {
	if e.Scope == t.latest.ID {
		return t.latest, nil
	}
	if d := t.cache.descriptor(e.Scope); d != nil && d.TreeName() == t.tree.Name {
		return d, nil
	}
	return nil, fmt.Errorf("%w: event %s names %s, which is no known version of %q", ErrUnknownTopic, e.ID, e.Scope, t.latest.Name)
}

// accept checks a published event against the rules, and keeps it. If it breaks
// them it is counted, and the result is nil.
func (t *topic) accept(from overlay.ID, c event.Copy) *cached {
	d, err := t.version(c.Event)
	if err != nil {
		t.peer.Malformed(from, err)
		return nil
	}
	if err := errors.Join(admits(d, c.Event), t.revoked(c.Event)); err != nil {
		t.refuse(from, err)
		return nil
	}
	return t.cache.addEvent(c, d)
}

// revoked objects to the event of a publisher that is no longer allowed, which
// could otherwise go on for ever by naming an old version. Events that were on
// their way at the time are given as long as any repair.
func (t *topic) revoked(e *event.Event) error {
	if e.Scope == t.latest.ID || t.peer.Now().Sub(t.adopted) <= t.config.Patience {
		return nil
	}
	return permits(t.latest, e)
}

func (ts *Topics) refuse(from overlay.ID, why error) {
	ts.peer.Counters.Refused++
	ts.peer.Logger.Debug("refused an event", "from", from, "error", why)
}

// followTree catches up with the node's place in the tree.
func (t *topic) followTree() {
	if inner := t.tree.IsRoot() || t.tree.HasChildren(); inner != t.inner {
		t.inner = inner
		t.reviseSieve()
	}
	switch {
	case t.tree.IsRoot() && t.root == nil:
		t.root = newTopicRoot(t)
	case t.root == nil && !t.tree.IsMember():
		t.headsCurrent, t.relay.followers = false, nil
	case t.attached && t.tree.Parent() != "":
		t.relay.follow()
	}
	t.attached = false
}

func (t *topic) flush() {
	t.followTree()
	if err := t.refused; err != nil {
		t.refused = nil
		if t.tree.Locating() { // It was the search for the root that was refused.
			t.rootQuery.finish(err)
			t.outbox.abandon(err)
		}
		for _, r := range t.readers {
			if !r.ready {
				r.end(err)
			}
		}
	}
	if t.root != nil {
		t.root.flush()
	}
	t.relay.flush()
	t.outbox.flush()
	t.rootQuery.flush()
	for _, r := range t.readers {
		r.flush()
	}
}

func (t *topic) tick(now time.Time) {
	t.tree.Keep()
	t.heads.expire(now, t.config.Retention)
	if !t.holder.until.IsZero() && now.After(t.holder.until) {
		t.holder.until = time.Time{}
		t.holder.inherit()
		t.rootQuery.report()
	}
	if t.upstream != "" && (!t.holder.until.IsZero() || t.rootQuery.offering() || now.Sub(t.outbox.progress) < t.peer.Refresh()) {
		t.peer.Links.Watch(t.upstream)
	}
	if t.root != nil {
		t.root.tick(now)
	}
	t.outbox.tick(now)
	t.rootQuery.tick()
	for _, r := range t.readers {
		r.tick(now)
	}
	t.touch()
}

// unused reports whether the node can forget the topic.
func (t *topic) unused(now time.Time) bool {
	if t.tree.IsMember() || t.latest.Author == t.peer.Self() || t.outbox.busy() || t.rootQuery.wanted() || t.holder.pulls > 0 {
		t.used = now
	}
	if t.root != nil {
		return now.Sub(t.used) > t.config.Retention
	}
	return now.Sub(t.used) > 2*t.peer.Refresh() && t.holder.until.IsZero()
}

// lost handles a peer that is down, or that messages to or from were lost.
func (t *topic) lost(peer overlay.ID, down bool) {
	t.relay.followers = slices.DeleteFunc(t.relay.followers, func(id overlay.ID) bool { return down && id == peer })
	if t.root != nil {
		t.root.lost(peer, down)
	}
	if peer == t.outbox.window.To() {
		t.outbox.rewind()
	}
	if peer == t.upstream || peer == t.rootQuery.to {
		t.holder.inherit()
		t.rootQuery.report()
		t.touch()
	}
}

// congested reports whether the link to a peer has no room for more events. If
// so, the topic is flushed again once it has.
func (t *topic) congested(peer overlay.ID) bool { return t.congestion.Blocks(t.peer.Env, t, peer) }

package pulsarcast

import (
	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/pulsarcast/event"
)

// maxUnpushed bounds the IDs of a topic's events that wait for one child's link.
// The child finds older ones from links and heads.
const maxUnpushed = 1 << 14

// stall is a topic that waits for room on the link to a peer.
type stall struct {
	t    *topic
	peer overlay.ID
}

// congested reports whether the link to a peer has no room for more events: the
// windows of several topics together can be more than its queue holds. If so,
// the topic is flushed again once there is room.
func (t *topic) congested(peer overlay.ID) bool {
	if !t.peer.Congested(peer) {
		return false
	}
	t.stalls.Set(stall{t, peer}, struct{}{})
	return true
}

// resumeStalls lets topics take turns: one that fills the link again goes to the
// back of the line.
func (ts *Topics) resumeStalls() {
	if ts.stalls.Len() == 0 {
		return
	}
	for _, s := range ts.stalls.Keys() {
		if ts.topics.Get(s.t.tree.Name) != s.t {
			ts.stalls.Delete(s)
		} else if !ts.peer.Congested(s.peer) {
			ts.stalls.Delete(s)
			s.t.flush()
		}
	}
}

func (t *topic) flushPushes() {
	for child := range t.unpushed.All() {
		t.pushOwed(child)
	}
	for rest := t.pushes; len(rest) > 0; {
		n := batchLen(rest)
		for _, child := range t.tree.Children() {
			if t.unpushed.Has(child) || t.congested(child) {
				t.owe(child, rest[:n])
			} else {
				t.send(child, push(), rest[:n]...)
			}
		}
		rest = rest[n:]
	}
	t.pushes = nil
}

func (t *topic) owe(child overlay.ID, copies []event.Copy) {
	owed := t.unpushed.Get(child)
	for _, c := range copies {
		owed = append(owed, backlogged{id: c.ID, hops: c.Hops})
	}
	t.unpushed.Set(child, owed[max(0, len(owed)-maxUnpushed):])
}

// pushOwed sends a child what it is owed and is still in the cache, as far as
// its link has room.
func (t *topic) pushOwed(child overlay.ID) {
	owed := t.unpushed.Get(child)
	for len(owed) > 0 && !t.congested(child) && t.tree.HasChild(child) {
		var copies []event.Copy
		for bytes := 0; len(owed) > 0 && bytes < batchBytes; owed = owed[1:] {
			if b := t.cachedEvent(owed[0].id); b != nil {
				copies, bytes = append(copies, event.Copy{Event: b.event, Hops: owed[0].hops}), bytes+b.event.Size()
			}
		}
		for len(copies) > 0 {
			n := batchLen(copies)
			t.send(child, push(), copies[:n]...)
			copies = copies[n:]
		}
	}
	if len(owed) > 0 && t.tree.HasChild(child) {
		t.unpushed.Set(child, owed)
	} else {
		t.unpushed.Delete(child)
	}
}

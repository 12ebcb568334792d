package pulsarcast

import "github.com/smartpubsub/smartpubsub/overlay"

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

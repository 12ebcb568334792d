package fastdelivery

import (
	"time"

	"github.com/smartpubsub/smartpubsub/overlay"
)

// overdue reports whether a wait has outlasted its timeout, at this node's load.
func overdue(c overlay.Clock, waited, timeout time.Duration) bool {
	return waited >= timeout && waited >= overlay.Patience(c, timeout)
}

// repeats counts how often a message was sent again for want of an answer. Links
// report what they lose, so silence mostly means a busy peer, which each repeat
// makes busier.
type repeats uint8

// due reports whether to send again now, and counts that. The wait doubles twice.
func (r *repeats) due(c overlay.Clock, waited, first time.Duration) bool {
	const most = 2
	if !overdue(c, waited, first<<*r) {
		return false
	}
	*r = min(*r+1, most)
	return true
}

package tracker

import "github.com/smartpubsub/smartpubsub/overlay"

// Congestion lines up the senders that wait for room on a link. The windows of
// several trees together can be more than the queue to one peer holds. The zero
// value is an empty line.
type Congestion[T comparable] struct {
	waiting overlay.Map[blocked[T], struct{}]
}

type blocked[T comparable] struct {
	sender T
	peer   overlay.ID
}

// Blocks reports whether the link to the peer has no room for more events, and
// if so puts the sender in the line.
func (c *Congestion[T]) Blocks(net overlay.Network, sender T, peer overlay.ID) bool {
	congested := net.Congested(peer)
	if congested {
		c.waiting.Set(blocked[T]{sender, peer}, struct{}{})
	}
	return congested
}

// Len counts the senders that wait, once for each link.
func (c *Congestion[T]) Len() int { return c.waiting.Len() }

// Resume calls resume for each sender whose link has room again. One that fills
// the link again goes to the back of the line, so that senders take turns.
func (c *Congestion[T]) Resume(net overlay.Network, resume func(T)) {
	for _, b := range c.waiting.Keys() {
		if !net.Congested(b.peer) {
			c.waiting.Delete(b)
			resume(b.sender)
		}
	}
}

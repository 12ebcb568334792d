package tracker

import (
	"time"

	"github.com/smartpubsub/smartpubsub/overlay"
)

// WindowBytes is how much may be in flight to one peer in one tree. It allows
// 40 MB a second over a round trip of 100 ms; a larger one would only let a
// slow peer hold more of its parent's memory.
const WindowBytes = 4 << 20

// Window counts bytes sent and acknowledged. A mark is the count so far, so an
// acknowledgement covers all that came before, received or lost.
type Window struct{ sent, acked uint64 }

// Send counts a message, an empty one too, and returns its mark.
func (w *Window) Send(bytes int) (mark uint64) { return w.Add(bytes + 1) }

// Add counts bytes alone, for a receiver that adds them up by itself.
func (w *Window) Add(bytes int) (mark uint64) {
	w.sent += uint64(bytes)
	return w.sent
}

// InFlight counts the bytes that are not acknowledged.
func (w *Window) InFlight() int { return int(w.sent - w.acked) }

// Ack takes a mark that the peer has echoed.
func (w *Window) Ack(mark uint64) { w.acked = max(w.acked, min(mark, w.sent)) }

// Forget writes off what is in flight.
func (w *Window) Forget() { w.acked = w.sent }

// Idle reports whether everything is acknowledged.
func (w *Window) Idle() bool { return w.acked == w.sent }

// Full reports whether the sender must hold back.
func (w *Window) Full() bool { return w.InFlight() >= WindowBytes }

// A receiver acknowledges after ackBytes, so that the sender's window stays open,
// and otherwise once in AckInterval, so that a slow stream costs few messages.
const (
	ackBytes    = WindowBytes / 16
	AckInterval = time.Second
)

// Acks is the receiving end of a Window: it says when to acknowledge.
type Acks struct {
	// Mark is as far as the receiver has come.
	Mark  uint64
	acked uint64
	at    time.Time
}

// Owed reports whether anything has come since the last acknowledgement.
func (a *Acks) Owed() bool { return a.Mark != a.acked }

// Urgent reports whether to acknowledge without waiting for a tick.
func (a *Acks) Urgent() bool { return a.Mark-a.acked >= ackBytes }

// Due reports whether a tick should send what there is to acknowledge.
func (a *Acks) Due(now time.Time) bool {
	return a.Urgent() || now.Sub(a.at) >= AckInterval-overlay.TickInterval/2
}

// Sent notes an acknowledgement, and returns the mark that it echoes.
func (a *Acks) Sent(now time.Time) (mark uint64) {
	a.acked, a.at = a.Mark, now
	return a.Mark
}

package tracker

// WindowBytes is how much may be in flight to one peer in one tree. It allows
// 40 MB a second over a round trip of 100 ms; a larger one would only let a
// slow peer hold more of its parent's memory.
const WindowBytes = 4 << 20

// Window counts bytes sent and acknowledged. A mark is the count so far, so an
// acknowledgement covers all that came before, received or lost.
type Window struct{ sent, acked uint64 }

// Send counts a message, an empty one too, and returns its mark.
func (w *Window) Send(bytes int) (mark uint64) {
	w.sent += uint64(bytes) + 1
	return w.sent
}

// Ack takes a mark that the peer has echoed.
func (w *Window) Ack(mark uint64) { w.acked = max(w.acked, min(mark, w.sent)) }

// Forget writes off what is in flight.
func (w *Window) Forget() { w.acked = w.sent }

// Idle reports whether everything is acknowledged.
func (w *Window) Idle() bool { return w.acked == w.sent }

// Full reports whether the sender must hold back.
func (w *Window) Full() bool { return w.sent-w.acked >= WindowBytes }

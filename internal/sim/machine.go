package sim

import "time"

// Freeze suspends the node for a time, as SIGSTOP does. Its connections stay open and
// can be dialled, and all that comes for it, or falls due, waits until then.
func (n *Node) Freeze(d time.Duration) {
	if n.Up() {
		n.env.thaws = max(n.env.thaws, n.net.in(d))
	}
}

// Frozen reports whether the node is up and suspended.
func (n *Node) Frozen() bool { return n.Up() && n.env.frozen() }

func (e *env) frozen() bool { return e.thaws > e.net.now }

// SetClock puts the machine's time of day so far ahead of the true time. As on a real
// machine, Now follows only at the next start.
func (n *Node) SetClock(ahead time.Duration) { n.ahead = ahead }

func (e *env) Now() time.Time { return e.net.Now().Add(e.ahead) }

// TimeOfDay implements contract.Calendar.
func (e *env) TimeOfDay() time.Time { return e.net.Now().Add(e.node.ahead) }

package p2p

import "time"

// timeouts is how patient an Env is. Only tests change them.
type timeouts struct {
	// sweep is how often links are looked over. The next three count sweeps, so
	// that a pause of this process is not held against its peers.
	sweep time.Duration
	// A stream that takes no bytes for stalledSweeps is reset.
	stalledSweeps int
	// A connection is checked when a ping is unanswered for unansweredSweeps.
	unansweredSweeps int
	// A stream is closed after idleSweeps without a message.
	idleSweeps int
	// answer bounds a dial, and any round trip. A shorter one gives up a dead
	// connection sooner, and an overloaded peer too.
	answer time.Duration
	// dialBack bounds the dial that tests a joining peer's addresses. One behind a
	// firewall waits twice as long to join.
	dialBack time.Duration
}

var defaultTimeouts = timeouts{
	sweep:            time.Second,
	stalledSweeps:    10,
	unansweredSweeps: 3,
	idleSweeps:       120,
	answer:           5 * time.Second,
	dialBack:         5 * time.Second,
}

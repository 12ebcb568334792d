package vitis

import (
	"cmp"
	"fmt"
	"time"
)

// Design chooses between Vitis and the baselines that it is measured against.
type Design uint8

const (
	// Vitis is the protocol for real use.
	Vitis Design = iota
	// AsPublished is Vitis without bridges or reach, with one small-world link,
	// and with friends ranked by the paper's utility alone, whatever topics
	// other neighbours cover already.
	AsPublished
	// RVR is rendezvous routing that ignores interests: the table holds no
	// friends, and every subscriber keeps a relay path of its own.
	RVR
	// OPT is an overlay per topic: the table holds friends alone, and nobody
	// relays. Subscribers outside the publisher's cluster miss its events.
	OPT
)

// Config holds the settings, which all peers of a network must share, but for
// the last two. The zero value is Vitis with the paper's parameters.
type Config struct {
	Design Design
	// Table is the size of the routing table, from 4 to 64. The default is 15. A
	// larger one means fewer relays and hops, and more heartbeats and notices.
	Table int
	// Depth is the paper's d, from 1 to 15: a subscriber is fewer than that many
	// hops from its gateway. The default is 5. Less means more relay paths.
	Depth int
	// Bootstrapped is set if the node joins others. It is then no rendezvous
	// until it has met one of them.
	Bootstrapped bool
	// Name, if set, is what a status calls a topic that is known by its hash alone.
	Name func(hash string) string
}

// maxTopics is the most topics that one node subscribes to.
const maxTopics = 4096

const (
	// A neighbour gets a profile every heartbeat, and is dropped after maxAge of
	// silence. A crash that resets the connection is noticed at once.
	heartbeat = 5 * time.Second
	maxAge    = 3 * heartbeat
	// replayWindow is for how long an event is offered on new links. It must
	// outlast maxAge and the repair after it.
	replayWindow = 30 * time.Second
	// overlayTimeout is how long a subscription or an event waits for the overlay.
	overlayTimeout = 30 * time.Second
	// After a round of profiles a node waits profilePause for each that it sent,
	// up to maxSyncPause, so that a burst of changes shares its messages.
	profilePause = 40 * time.Millisecond
	maxSyncPause = 400 * time.Millisecond
)

func (c Config) complete() (Config, error) {
	c.Table, c.Depth = cmp.Or(c.Table, 15), cmp.Or(c.Depth, 5)
	switch {
	case c.Design > OPT:
		return c, fmt.Errorf("vitis: there is no design %d", c.Design)
	case c.Table < 4 || c.Table > 64:
		return c, fmt.Errorf("vitis: the routing table's size is %d, and must be from 4 to 64", c.Table)
	case c.Depth < 1 || c.Depth > 15:
		return c, fmt.Errorf("vitis: the depth is %d, and must be from 1 to 15", c.Depth)
	}
	return c, nil
}

// slots divides the table, less the two ring neighbours where there is a ring.
func (c Config) slots() (smallWorld, friends int) {
	switch c.Design {
	case RVR:
		return c.Table - 2, 0
	case OPT:
		return 0, c.Table
	case AsPublished:
		return 1, c.Table - 3
	}
	smallWorld = max(1, c.Table/5)
	return smallWorld, c.Table - 2 - smallWorld
}

func (c Config) relays() bool   { return c.Design != OPT }
func (c Config) clusters() bool { return c.Design != RVR }

package p2p

import (
	"context"
	"time"

	"github.com/smartpubsub/smartpubsub/internal/contract"
)

// timeouts holds the timeouts that grow with the node's load. They are fields so
// that tests can shorten them, and none changes after Start. The fixed timeouts
// and intervals follow as constants.
type timeouts struct {
	// clock reports the lag by which the timeouts are stretched.
	clock contract.Clock

	// sweep is how often the links are inspected and the lag is sampled. The next
	// four fields count sweeps instead of time, so that a pause of this process
	// is not held against its peers. Changing sweep scales them all.
	sweep time.Duration
	// stalledSweeps is how long a stream may accept no bytes before its link
	// fails. Fewer free a stuck queue sooner, and cut off slow connections.
	stalledSweeps int
	// unansweredSweeps is how long a ping may go unanswered before the connection
	// is checked. Fewer find a dead connection sooner, and check more live ones.
	unansweredSweeps int
	// idleSweeps is how long a stream stays open without a message. Fewer hold
	// fewer streams, but the next message waits a round trip for a new one.
	idleSweeps int
	// clientIdleSweeps is the same to or from a client that no protocol watches.
	// The client then closes the connection, and frees its place at the server.
	clientIdleSweeps int
	// hangUpAfter is how long a client keeps a connection that has no stream in use.
	// It is no shorter than a request to the DHT may take.
	hangUpAfter time.Duration
	// roundTrip bounds a dial, and any round trip. A shorter one gives up a dead
	// connection sooner, and an overloaded peer too.
	roundTrip time.Duration
	// superseded is how long a connection has to answer, beyond a few round trips, once
	// its peer has opened another that much later. It is less than a restarted peer
	// waits for an answer to its ping. A shorter time closes more live connections.
	superseded time.Duration
	// dialBack bounds the dial that tests a joining peer's addresses. A peer behind
	// a firewall waits dialBackTries times as long to join, but a shorter timeout
	// may make a client of a distant server.
	dialBack time.Duration
	// firstRetest is how soon a node that was found unreachable is tested again. The
	// pause then doubles up to retestEvery. Shorter ones cost a server more dials.
	firstRetest time.Duration
	// forgetEvery is how often the addresses of departed peers are freed. Each time
	// the whole peerstore is read.
	forgetEvery time.Duration
}

func defaultTimeouts(clock contract.Clock) *timeouts {
	return &timeouts{
		clock:            clock,
		sweep:            time.Second,
		stalledSweeps:    30,
		unansweredSweeps: 3,
		idleSweeps:       120,
		clientIdleSweeps: 5,
		hangUpAfter:      10 * time.Second,
		roundTrip:        5 * time.Second,
		superseded:       time.Second,
		dialBack:         5 * time.Second,
		firstRetest:      2 * time.Second,
		forgetEvery:      time.Minute,
	}
}

// The loop and the streams.
const (
	// maxTurn is when a busy loop flushes although more work is ready. A longer
	// turn makes larger writes, and delays the first message in them.
	maxTurn = 2 * time.Millisecond
	// overloadLag is the lag at which a lookup, whose every step waits for a processor
	// several times, is unlikely to end in time.
	overloadLag = 200 * time.Millisecond
	// drainTimeout is how long Close waits for peers to take what is queued. A
	// longer one loses fewer last messages, and lets a dead peer delay Close.
	drainTimeout = time.Second
	// A stream that failed on a dying connection is tried again after
	// firstReopenDelay, which doubles while it is below maxReopenDelay. A higher
	// bound outlasts a slower host, and delays the report of a real loss.
	firstReopenDelay = time.Millisecond
	maxReopenDelay   = time.Second
	// minAddressSearch is the least time given to the search for a new address of
	// a peer whose known ones fail. Such a peer is most often dead, so a longer
	// search delays the repairs that wait for Broken.
	minAddressSearch = time.Second
	// relayFailureWindow is the longest gap between two frames that a relay can't
	// carry for both to count towards maxRelayFailures. With a longer one, rare
	// failures add up and stop a client; with a shorter one, slow retries never do.
	relayFailureWindow = time.Minute
	// Arriving data is reported at most every progressEvery, and only once it comes
	// to progressBytes, so that heartbeats cause no further packets.
	progressEvery = 250 * time.Millisecond
	progressBytes = 8 << 10
)

// Clients.
const (
	// refusedFor is the least time before a server that is full is dialled again; the
	// most is twice that. A shorter one takes a free place sooner, and costs that
	// server more handshakes.
	refusedFor = time.Second
	// noticeEvery is the least time between two rounds of notices.
	noticeEvery = 50 * time.Millisecond
	// identifyPoll is how often a full node looks whether a newcomer is identified.
	identifyPoll = 10 * time.Millisecond
	// warnEvery is the least time between two warnings of a refusal.
	warnEvery = 10 * time.Second
)

// The DHT. A lookup is bounded by contract.LookupTimeout.
const (
	// minSlowAfter is the least time for which a request is awaited before others
	// are made in its place. A shorter one passes over dead peers sooner, and
	// distant ones too.
	minSlowAfter = 400 * time.Millisecond
	// slowCheckEvery is how often a walk looks for slow requests. A longer interval
	// saves wake-ups, and adds to the delay that a dead peer causes.
	slowCheckEvery = minSlowAfter / 4
	// stuckLags is how many times its own lag an overloaded node waits before it takes a
	// request for stuck. Fewer get past dead peers sooner, and add to a sudden overload.
	stuckLags = 8
	// blockTimeout bounds a get, and each of the two steps of a put. A longer one
	// lets large blocks cross slower connections, and reports a failure later.
	blockTimeout = 15 * time.Second
	// admitEvery is how often a peer that keeps sending is offered to the routing
	// table. A shorter interval refills the table sooner, and takes its lock more.
	admitEvery = time.Second
)

// Joining, and keeping the routing table fresh.
const (
	// The pause between rounds of maintenance doubles from firstMaintenance to
	// maintainEvery. A node with an empty table dials its bootstrap peers in every
	// round, so shorter pauses join a late peer sooner and dial a dead one more.
	firstMaintenance = 50 * time.Millisecond
	maintainEvery    = time.Second
	// bootstrapEvery is how often a node that has peers dials an absent bootstrap
	// peer, which may have restarted and know nobody. A longer interval saves
	// dials, and leaves that peer alone for longer.
	bootstrapEvery = 10 * time.Second
	// The table is refreshed firstRefresh after joining, because peers that joined
	// together may have missed each other. The interval then grows to refreshEvery.
	// Shorter ones mend stale tables sooner, and each refresh costs several walks.
	firstRefresh = time.Second
	refreshEvery = 5 * time.Minute
	// refreshTimeout bounds the walks of one refresh. Other maintenance waits for
	// them, but a shorter timeout leaves buckets sparse on a slow network.
	refreshTimeout = 15 * time.Second
	// One evicted peer is dialled every retryEvictedEvery, until retryEvictedFor
	// after its eviction, because it may be the only way to the other side of a
	// partition. More and longer retries heal sooner and heal longer partitions,
	// at the cost of dials to dead peers.
	retryEvictedEvery = 5 * time.Second
	retryEvictedFor   = time.Hour
	// retestEvery is the longest pause between two tests of an unreachable node.
	retestEvery = time.Minute
)

// underLoad lengthens a timeout in proportion to the node's own lag.
func (t *timeouts) underLoad(d time.Duration) time.Duration { return contract.UnderLoad(t.clock, d) }

// overloaded reports whether the node waits so long for a processor that it should
// start no work that can wait.
func (t *timeouts) overloaded() bool { return t.clock.Lag() > overloadLag }

// roundTripTimeout bounds a dial or a round trip at the present load.
func (t *timeouts) roundTripTimeout() time.Duration { return t.underLoad(t.roundTrip) }

// withRoundTripTimeout returns a context whose cause is context.DeadlineExceeded once a
// dial or a round trip is overdue. An overload stretches that to minutes, in which a
// peer's host may miss its own deadline for accepting a stream, and then say nothing.
// So the wait ends early if the overload does.
func (t *timeouts) withRoundTripTimeout(ctx context.Context) (context.Context, context.CancelFunc) {
	began := time.Now()
	ctx, cancel := context.WithTimeout(ctx, t.roundTripTimeout())
	if !t.overloaded() {
		return ctx, cancel
	}
	ctx, expire := context.WithCancelCause(ctx)
	go func() {
		for pause(ctx, t.sweep) && (t.overloaded() || time.Since(began) < t.roundTripTimeout()) {
		}
		expire(context.DeadlineExceeded)
	}()
	return ctx, cancel
}

// dialBackRequestTimeout bounds a request to be dialled back, with its dial.
func (t *timeouts) dialBackRequestTimeout() time.Duration { return t.roundTripTimeout() + t.dialBack }

// overdue reports whether a count of sweeps is past its limit at the present load.
func (t *timeouts) overdue(sweeps, limit int) bool {
	return sweeps > limit && time.Duration(sweeps)*t.sweep > t.underLoad(time.Duration(limit)*t.sweep)
}

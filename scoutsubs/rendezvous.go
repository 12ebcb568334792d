package scoutsubs

import (
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/smartpubsub/smartpubsub/backup"
	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/pulsarcast/event"
	"github.com/smartpubsub/smartpubsub/pulsarcast/protocol"
	"github.com/smartpubsub/smartpubsub/tracker"
)

const (
	// maxDeferred bounds, in bytes, the requests that wait on a node for its
	// trees to be ready. Their senders repeat those that don't fit.
	maxDeferred = 32 << 20
	// segmentBits of a segment's number are random; the rest is a Unix time in
	// milliseconds, or later than every segment known if the clock is behind.
	segmentBits = 20
)

// rendezvous is a node's role as the root of a tree, for one term.
type rendezvous struct {
	*attributeTree

	// The term starts with a takeover, and is ready when the log is complete.
	takeover *backup.Takeover
	pulling  overlay.Map[overlay.ID, tracker.Vector] // how far each awaited holder's log goes
	ready    bool
	deferred []protocol.Inbound // requests that wait until it is ready, or its segment open

	// segment is where events go: 0 until the first comes, and open once the
	// backups know of it.
	segment tracker.Segment
	open    bool
	runs    overlay.Map[event.Source, *run] // least recently heard first
	waiting overlay.Map[event.Source, *run] // those with receipts due
	// rates counts each author's events in this second of Unix time.
	rates  map[overlay.ID]int
	second int64

	backups    backup.Set[*replica]
	handoverAt tracker.Vector // what the backups must hold before the node leaves

	losses
	refreshed time.Time
}

// openSegment reports whether events can be appended, and sees to it if not.
//
// Readers take segments oldest first, so the one being written must be the
// newest: else an author's next event could come before its last. And the
// backups must know of a segment before any subscriber does, so that a successor
// can tell an unacknowledged tail from a segment that is lost.
func (rv *rendezvous) openSegment() bool {
	if rv.segment == 0 || rv.segment != rv.holder.log.Newest() {
		millis := uint64(max(rv.peer.Now().UnixMilli(), openedAt(rv.holder.log.Newest())+1))
		rv.segment = tracker.Segment(millis<<segmentBits | rv.peer.Rand().Uint64N(1<<segmentBits))
		rv.open = false
		rv.runs, rv.waiting = overlay.Map[event.Source, *run]{}, overlay.Map[event.Source, *run]{}
		rv.holder.open(rv.segment)
		rv.vouch(tracker.Vector{{Segment: rv.segment}})
		rv.chooseBackups()
	}
	return rv.open
}

// postpone keeps a request until the term is ready or its segment open.
func (rv *rendezvous) postpone(in protocol.Inbound) {
	if size := deferredSize(in); rv.p.deferred+size <= maxDeferred {
		rv.p.deferred += size
		rv.deferred = append(rv.deferred, in)
	} else {
		rv.peer.Counters.Refused++
	}
}

func deferredSize(in protocol.Inbound) int {
	const overhead = 512
	return proto.Size(in.Msg) + overhead
}

func (rv *rendezvous) replay() {
	deferred := rv.deferred
	rv.deferred = nil
	rv.p.replay(deferred)
}

func (p *Protocol) replay(deferred []protocol.Inbound) {
	for _, in := range deferred {
		p.deferred -= deferredSize(in)
		service{p}.Receive(in)
	}
}

// end makes the node one more holder, which the new rendezvous pulls from.
// Those who wait for an answer are shown the way there.
func (rv *rendezvous) end() {
	rv.rendezvous = nil
	for source := range rv.waiting.All() {
		rv.Serves(source.Author)
	}
	rv.p.replay(rv.deferred)
	rv.askAgain()
}

func (rv *rendezvous) tick(now time.Time) {
	rv.tickTakeover()
	if !rv.ready {
		return
	}
	if now.Sub(rv.refreshed) >= rv.peer.Refresh() {
		rv.refreshed, rv.forwarder.backupsStale = now, true
	}
	rv.weighLosses(now)
	rv.forgetRuns(now)
	rv.tickReplicas(now)
}

func (rv *rendezvous) reset(peer overlay.ID) {
	rv.pulling.Delete(peer)
	rv.takeover.Reset(peer)
	if rv.backups.Has(peer) {
		rv.backups.Set(peer, rv.newReplica(peer))
	}
}

func (rv *rendezvous) down(peer overlay.ID) {
	if rv.takeover.Awaits(peer) || rv.backups.Has(peer) {
		rv.stopPulling(peer)
		rv.CheckNeighbours()
		rv.chooseBackups()
		rv.touch()
	}
}

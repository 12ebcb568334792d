package scoutsubs

import (
	"time"

	"github.com/smartpubsub/smartpubsub/backup"
	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/pulsarcast/event"
	"github.com/smartpubsub/smartpubsub/tracker"
)

// rendezvous is a node's role as the root of a tree, for one term.
type rendezvous struct {
	*attributeTree

	// The term starts with a takeover. It is ready when the log is complete, and
	// writable then, or sooner if completing it takes long.
	began                    time.Time
	takeover                 *backup.Takeover
	answers                  overlay.Map[overlay.ID, tracker.Vector] // to the takeover, each of use once
	claimed, writable, ready bool
	deferred                 []postponed // requests that wait until it is writable or readable

	// segment is where events go: 0 until the first comes, and open once the
	// backups know of it.
	segment tracker.Segment
	open    bool
	runs    overlay.Map[event.Source, *run] // least recently heard first
	waiting overlay.Map[event.Source, *run] // those with receipts due
	rate    tracker.Rate

	backups    backup.Set[*replica]
	handoverAt tracker.Vector // what the backups must hold before the node leaves

	repeats
	losses
	refreshed time.Time
}

// openSegment sees to it that the node has a segment to write.
//
// Readers take segments oldest first, so that must be the newest: else an author's
// next event could come before its last.
func (rv *rendezvous) openSegment() {
	log := rv.holder.log
	newest := max(log.Newest(), rv.puller.promised().End().Segment)
	if rv.segment != 0 && rv.segment == newest {
		return
	}
	rv.closeSegment()
	if log.Own() == 0 || log.Own() != newest {
		log.SetOwn(tracker.NextSegment(newest, rv.peer.Now(), rv.peer.Rand()))
		log.Open(log.Own())
	}
	rv.segment = log.Own()
	rv.vouch(tracker.Vector{{Segment: rv.segment}})
	rv.chooseBackups()
}

// closeSegment has the authors who wait for receipts send their events again.
func (rv *rendezvous) closeSegment() {
	for source, r := range rv.waiting.All() {
		rv.answer(source, &wire.Receipt{Again: r.attempt})
	}
	rv.segment, rv.open, rv.withheld = 0, false, nil
	rv.runs, rv.waiting = overlay.Map[event.Source, *run]{}, overlay.Map[event.Source, *run]{}
}

// readable reports whether subscribers may see the log. The backups must know of
// a segment before any subscriber does, so that a successor can tell an
// unacknowledged tail from a segment that is lost.
func (rv *rendezvous) readable() bool { return rv.ready && (rv.segment == 0 || rv.open) }

func (rv *rendezvous) replay() {
	deferred := rv.deferred
	rv.deferred = nil
	rv.p.replay(deferred)
}

// end makes the node one more holder, which the new rendezvous pulls from.
// Those who wait for an answer are shown the way there.
func (rv *rendezvous) end() {
	rv.rendezvous, rv.holder.offering = nil, true
	for source := range rv.waiting.All() {
		rv.Serves(source.Author)
	}
	rv.p.replay(rv.deferred)
	rv.p.replay(rv.unchecked)
	rv.askAgain()
}

func (rv *rendezvous) tick(now time.Time) {
	if rv.takeover.Tick(); !rv.ready {
		rv.touch()
	}
	if !rv.writable {
		return
	}
	if now.Sub(rv.refreshed) >= rv.peer.Refresh() {
		rv.refreshed, rv.forwarder.backupsStale = now, true
	}
	if rv.ready {
		rv.weighLosses(now)
	}
	rv.forgetRuns(now)
	rv.tickReplicas(now)
}

func (rv *rendezvous) reset(peer overlay.ID) {
	rv.answers.Delete(peer)
	rv.takeover.Reset(peer)
	if rv.backups.Has(peer) {
		rv.backups.Set(peer, rv.newReplica(peer))
	}
}

func (rv *rendezvous) down(peer overlay.ID) {
	if rv.takeover.Awaits(peer) || rv.backups.Has(peer) {
		rv.takeover.Finish(peer)
		rv.CheckNeighbours()
		rv.chooseBackups()
		rv.touch()
	}
}

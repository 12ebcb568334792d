package scoutsubs

import (
	"slices"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/pulsarcast/event"
	"github.com/smartpubsub/smartpubsub/pulsarcast/protocol"
	"github.com/smartpubsub/smartpubsub/tracker"
)

const (
	// A holder or backup that answers pings, and nothing else for stallLimit, is
	// passed over.
	stallLimit = 10 * time.Second
	// maxHolders bounds the peers that a rendezvous gathers the log from at once.
	maxHolders = 64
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

	// A term starts with claims to the peers closest to the key, and is ready
	// when the log holds all that they do. Others that hold some find it later.
	claimed, ready bool
	holders        overlay.Map[overlay.ID, *source]
	deferred       []protocol.Inbound

	// segment is where events go: 0 until the first comes, and open once the
	// backups know of it.
	segment tracker.Segment
	open    bool
	runs    overlay.Map[event.Source, *run] // least recently heard first
	waiting overlay.Map[event.Source, *run] // those with receipts due
	second  int64
	rates   map[overlay.ID]int

	backups    overlay.Map[overlay.ID, *replica]
	shunned    overlay.Map[overlay.ID, time.Time]
	short      bool           // of backups
	handoverAt tracker.Vector // what the backups must hold before the node leaves

	losses
	refreshed time.Time
}

// source is a peer that may hold more of the log than the rendezvous.
type source struct {
	head     tracker.Vector
	answered bool
	asked    time.Time
	progress time.Time
}

func (rv *rendezvous) stepTakeover() {
	if !rv.claimed {
		rv.claim()
	}
	if !rv.ready && rv.holders.Len() == 0 {
		rv.ready = true
		rv.peer.Logger.Info("acting as rendezvous", "attribute", rv.Name, "stored_bytes", rv.holder.log.Bytes())
		rv.forwarder.inherit()
		rv.chooseBackups()
		rv.replay()
	}
}

func (rv *rendezvous) claim() {
	rv.claimed = true
	if !rv.holder.revived {
		rv.vouch(rv.holder.log.Head())
	}
	// The last rendezvous and its backups are among these even if as many closer
	// peers have joined, and a few more.
	peers := rv.Neighbours()
	for _, id := range peers[:min(len(peers), 2*rv.p.config.Replicas+4)] {
		if rv.tracked() {
			rv.holders.Set(id, &source{asked: rv.peer.Now(), progress: rv.peer.Now()})
			rv.peer.Links.Watch(id)
		}
		rv.sendClaim(id)
	}
}

func (rv *rendezvous) sendClaim(to overlay.ID) {
	rv.send(to, &wire.Scout{Body: &wire.Scout_Claim{Claim: &wire.Claim{}}})
}

// gather pulls from a peer what it holds beyond the log, one copy at a time.
func (rv *rendezvous) gather(from overlay.ID, head tracker.Vector) {
	for _, p := range head {
		if p.Index == 0 {
			rv.holder.open(p.Segment)
		}
	}
	holders := &rv.holders
	h := holders.Get(from)
	if len(rv.lacks(head)) == 0 {
		holders.Delete(from)
		return
	}
	if h == nil {
		if holders.Len() >= maxHolders {
			return
		}
		h = &source{progress: rv.peer.Now()}
		holders.Set(from, h)
	}
	pulling := h.answered
	if h.head, h.answered = head, true; !pulling {
		rv.askHolder(from, h)
	}
}

// lacks leaves out the segment being written, of which no peer can have more.
func (rv *rendezvous) lacks(head tracker.Vector) tracker.Vector {
	return slices.DeleteFunc(rv.holder.log.Lacks(head), func(p tracker.Position) bool { return p.Segment == rv.segment })
}

func (rv *rendezvous) askHolder(id overlay.ID, h *source) {
	h.asked = rv.peer.Now()
	if h.answered {
		rv.send(id, &wire.Scout{Body: &wire.Scout_Pull{Pull: &wire.Pull{From: rv.holder.log.Head().Words()}}})
	} else {
		rv.sendClaim(id)
	}
}

// pulled goes on after a holder's copy.
func (rv *rendezvous) pulled(from overlay.ID, progress bool) {
	h := rv.holders.Get(from)
	if progress {
		h.progress = rv.peer.Now()
	}
	if len(rv.lacks(h.head)) == 0 {
		rv.holders.Delete(from)
	} else if progress {
		rv.askHolder(from, h)
	}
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
	for id, h := range rv.holders.All() {
		rv.peer.Links.Watch(id)
		if rv.p.overdue(h.progress, stallLimit) {
			rv.holders.Delete(id)
			rv.touch()
		} else if rv.p.overdue(h.asked, retryAfter) {
			rv.askHolder(id, h)
		}
	}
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
	if h := rv.holders.Get(peer); h != nil {
		h.answered = false
		rv.askHolder(peer, h)
	}
	if rv.backups.Has(peer) {
		rv.enlist(peer)
	}
}

func (rv *rendezvous) down(peer overlay.ID) {
	if rv.holders.Has(peer) || rv.backups.Has(peer) {
		rv.holders.Delete(peer)
		rv.CheckNeighbours()
		rv.chooseBackups()
		rv.touch()
	}
}

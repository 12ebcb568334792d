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

// term is a node's time as the rendezvous of a tree.
type term struct {
	// A term starts with claims to the peers closest to the key, and is ready
	// when the log holds all that they do. Others that hold some find it later.
	claimed, ready bool
	holders        overlay.Map[overlay.ID, *holder]
	deferred       []protocol.Inbound

	// segment is where events go: 0 until the first comes, and open once the
	// backups know of it.
	segment tracker.Segment
	open    bool
	runs    overlay.Map[event.Source, *run] // least recently heard first
	waiting overlay.Map[event.Source, *run] // those with receipts due
	second  int64
	rates   map[overlay.ID]int

	backups overlay.Map[overlay.ID, *replica]
	shunned overlay.Map[overlay.ID, time.Time]
	short   bool           // of backups
	bequest tracker.Vector // what the backups must hold before the node leaves

	losses
	refreshed time.Time
}

// holder is a peer that may hold more of the log than the rendezvous.
type holder struct {
	head     tracker.Vector
	answered bool
	asked    time.Time
	progress time.Time
}

func (t *attributeTree) stepTakeover() {
	term := t.term
	if term == nil {
		return
	}
	if !term.claimed {
		t.claim()
	}
	if !term.ready && term.holders.Len() == 0 {
		term.ready = true
		t.peer.Logger.Info("acting as rendezvous", "attribute", t.Name, "stored_bytes", t.log.Bytes())
		t.inherit()
		t.chooseBackups()
		t.replay()
	}
}

func (t *attributeTree) claim() {
	t.term.claimed = true
	if !t.revived {
		t.term.vouch(t.log.Head())
	}
	// The last rendezvous and its backups are among these even if as many closer
	// peers have joined, and a few more.
	peers := t.Neighbours()
	for _, id := range peers[:min(len(peers), 2*t.p.config.Replicas+4)] {
		if t.tracked() {
			t.term.holders.Set(id, &holder{asked: t.peer.Now(), progress: t.peer.Now()})
			t.peer.Links.Watch(id)
		}
		t.sendClaim(id)
	}
}

func (t *attributeTree) sendClaim(to overlay.ID) {
	t.send(to, &wire.Scout{Body: &wire.Scout_Claim{Claim: &wire.Claim{}}})
}

// gather pulls from a peer what it holds beyond the log, one copy at a time.
func (t *attributeTree) gather(from overlay.ID, head tracker.Vector) {
	for _, p := range head {
		if p.Index == 0 {
			t.open(p.Segment)
		}
	}
	holders := &t.term.holders
	h := holders.Get(from)
	if len(t.lacks(head)) == 0 {
		holders.Delete(from)
		return
	}
	if h == nil {
		if holders.Len() >= maxHolders {
			return
		}
		h = &holder{progress: t.peer.Now()}
		holders.Set(from, h)
	}
	pulling := h.answered
	if h.head, h.answered = head, true; !pulling {
		t.askHolder(from, h)
	}
}

// lacks leaves out the segment being written, of which no peer can have more.
func (t *attributeTree) lacks(head tracker.Vector) tracker.Vector {
	return slices.DeleteFunc(t.log.Lacks(head), func(p tracker.Position) bool { return p.Segment == t.term.segment })
}

func (t *attributeTree) askHolder(id overlay.ID, h *holder) {
	h.asked = t.peer.Now()
	if h.answered {
		t.send(id, &wire.Scout{Body: &wire.Scout_Pull{Pull: &wire.Pull{From: t.log.Head().Words()}}})
	} else {
		t.sendClaim(id)
	}
}

// pulled goes on after a holder's copy.
func (t *attributeTree) pulled(from overlay.ID, progress bool) {
	h := t.term.holders.Get(from)
	if progress {
		h.progress = t.peer.Now()
	}
	if len(t.lacks(h.head)) == 0 {
		t.term.holders.Delete(from)
	} else if progress {
		t.askHolder(from, h)
	}
}

// openSegment reports whether events can be appended, and sees to it if not.
//
// Readers take segments oldest first, so the one being written must be the
// newest: else an author's next event could come before its last. And the
// backups must know of a segment before any subscriber does, so that a successor
// can tell an unacknowledged tail from a segment that is lost.
func (t *attributeTree) openSegment() bool {
	term := t.term
	if term.segment == 0 || term.segment != t.log.Newest() {
		millis := uint64(max(t.peer.Now().UnixMilli(), openedAt(t.log.Newest())+1))
		term.segment = tracker.Segment(millis<<segmentBits | t.peer.Rand().Uint64N(1<<segmentBits))
		term.open = false
		term.runs, term.waiting = overlay.Map[event.Source, *run]{}, overlay.Map[event.Source, *run]{}
		t.open(term.segment)
		term.vouch(tracker.Vector{{Segment: term.segment}})
		t.chooseBackups()
	}
	return term.open
}

// postpone keeps a request until the term is ready or its segment open.
func (t *attributeTree) postpone(in protocol.Inbound) {
	if size := deferredSize(in); t.p.deferred+size <= maxDeferred {
		t.p.deferred += size
		t.term.deferred = append(t.term.deferred, in)
	} else {
		t.peer.Counters.Refused++
	}
}

func deferredSize(in protocol.Inbound) int {
	const overhead = 512
	return proto.Size(in.Msg) + overhead
}

func (t *attributeTree) replay() {
	deferred := t.term.deferred
	t.term.deferred = nil
	t.p.replay(deferred)
}

func (p *Protocol) replay(deferred []protocol.Inbound) {
	for _, in := range deferred {
		p.deferred -= deferredSize(in)
		service{p}.Receive(in)
	}
}

// endTerm makes the node one more holder, which the new rendezvous pulls from.
// Those who wait for an answer are shown the way there.
func (t *attributeTree) endTerm() {
	term := t.term
	t.term = nil
	for source := range term.waiting.All() {
		t.Serves(source.Author)
	}
	t.p.replay(term.deferred)
	t.askAgain()
}

func (t *attributeTree) tickTerm(now time.Time) {
	term := t.term
	if term == nil {
		return
	}
	for id, h := range term.holders.All() {
		t.peer.Links.Watch(id)
		if t.p.overdue(h.progress, stallLimit) {
			term.holders.Delete(id)
			t.touch()
		} else if t.p.overdue(h.asked, retryAfter) {
			t.askHolder(id, h)
		}
	}
	if !term.ready {
		return
	}
	if now.Sub(term.refreshed) >= t.peer.Refresh() {
		term.refreshed, t.copyStale = now, true
	}
	t.weighLosses(now)
	t.forgetRuns(now)
	t.tickReplicas(now)
}

func (t *attributeTree) resetTerm(peer overlay.ID) {
	if t.term == nil {
		return
	}
	if h := t.term.holders.Get(peer); h != nil {
		h.answered = false
		t.askHolder(peer, h)
	}
	if t.term.backups.Has(peer) {
		t.enlist(peer)
	}
}

func (t *attributeTree) downTerm(peer overlay.ID) {
	if t.term == nil {
		return
	}
	if t.term.holders.Has(peer) || t.term.backups.Has(peer) {
		t.term.holders.Delete(peer)
		t.CheckNeighbours()
		t.chooseBackups()
		t.touch()
	}
}

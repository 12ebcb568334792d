package scoutsubs

import (
	"slices"
	"time"

	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/tracker"
)

// lossGrace is how long a rendezvous waits for a part of the log to turn up
// before it reports a gap. Holders notice a silent crash within 5 seconds.
const lossGrace = 12 * time.Second

// losses is what a rendezvous knows of entries that its log lacks.
//
// Subscribers may have seen more of a segment than any backup got. Such a tail
// had no receipts, and its authors send it again, so it is no loss. But only a
// holder that was up throughout can vouch for where the receipts ended.
type losses struct {
	seen    tracker.Vector // by subscribers, beyond the log
	vouched tracker.Vector // only its segments count
	// suspect is what the log has lacked since suspected, and missing what it has
	// lacked for lossGrace.
	suspect, missing tracker.Vector
	suspected        time.Time
	// asked is the unknown segments of stored cursors, the last of which came at askedAt.
	asked   tracker.Vector
	askedAt time.Time
}

func (l *losses) vouch(head tracker.Vector) {
	for _, p := range head {
		l.vouched = l.vouched.Advance(tracker.Position{Segment: p.Segment, Index: 1})
	}
}

// lossReport is the segments that a feed has read and the rendezvous has no trace
// of. The feed says so again for a while, since the next rendezvous won't know.
type lossReport struct {
	unknown tracker.Vector
	given   time.Time
	rounds  int
}

func (w *lossReport) note(unknown tracker.Vector, now time.Time) {
	if !w.unknown.Covers(unknown) {
		w.rounds = witnessRounds
	}
	w.unknown, w.given = unknown, now
}

// due reports whether to say it again now, and counts that.
func (w *lossReport) due(now time.Time, every time.Duration) bool {
	if len(w.unknown) == 0 || w.rounds == 0 || now.Sub(w.given) < every {
		return false
	}
	w.rounds, w.given = w.rounds-1, now
	return true
}

// witness notes how far a subscriber has read.
func (rv *rendezvous) witness(cursor tracker.Vector) {
	if rv.tracked() && !rv.holder.log.Head().Covers(cursor) {
		rv.seen = mergeReports(rv.seen, rv.holder.log.Lacks(cursor))
	}
}

// awaitsHolders reports whether it is too soon to tell a reader that segments of its
// cursor have vanished. Their holders may be offering them, or have just gone
// down; and after a power cut the node may be the first to be back.
func (rv *rendezvous) awaitsHolders(cursor tracker.Vector) bool {
	const offerWithin = 4 * time.Second
	unknown, now := vanished(cursor, rv.holder.log.Head()), rv.peer.Now()
	if len(unknown) == 0 {
		return false
	}
	if !rv.asked.Covers(unknown) {
		rv.asked, rv.askedAt = mergeReports(rv.asked, unknown), now
	}
	if (now.Sub(rv.askedAt) < offerWithin && len(rv.Neighbours()) > 0) || len(vanished(unknown, rv.puller.promised())) < len(unknown) {
		return true
	}
	return now.Sub(rv.began) < lossGrace && (rv.p.auditor.lostPeerWithin(lossGrace) || (rv.peer.Durable() && now.Sub(rv.p.started) < lossGrace))
}

// know notes that receipts have gone as far as v.
func (h *holder) know(v tracker.Vector) {
	if !h.log.Known().Covers(v) {
		h.log.SetKnown(mergeReports(h.log.Known(), v))
	}
}

// weighLosses gives up on what the log has lacked for too long. The feed passes
// the news down the tree. Should the entries turn up, they are still delivered.
func (rv *rendezvous) weighLosses(now time.Time) {
	l, head := &rv.losses, rv.holder.log.Head()
	l.seen = slices.DeleteFunc(rv.holder.log.Lacks(l.seen), func(p tracker.Position) bool { return l.vouched.Has(p.Segment) && head.Has(p.Segment) })
	lacking := mergeReports(rv.holder.log.Lacks(rv.holder.log.Known()), l.seen.Max(vanished(l.seen, head)))
	missing := l.missing
	if missing.Covers(l.suspect.Min(lacking)) {
		l.suspect, l.suspected = lacking, now
	} else if overlay.Overdue(rv.peer, l.suspected, lossGrace) {
		missing = mergeReports(missing, l.suspect)
		rv.peer.Logger.Warn("a part of the log is out of reach", "attribute", rv.Name)
	}
	if missing = missing.Min(lacking).Beyond(head); !slices.Equal(missing, l.missing) {
		l.missing = missing
		rv.touch()
	}
}

// vanished returns the segments of v that head has no trace of. Nobody can say
// how long they were, so they count as endless.
func vanished(v, head tracker.Vector) tracker.Vector {
	var out tracker.Vector
	for _, p := range v {
		if !head.Has(p.Segment) && !head.Outlives(p.Segment) {
			out = append(out, tracker.Position{Segment: p.Segment, Index: tracker.MaxIndex})
		}
	}
	return out
}

package scoutsubs

import (
	"slices"
	"time"

	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/tracker"
)

// replica is a backup of the log, as its rendezvous sees it.
type replica struct {
	// answered is set once it has said what it holds, so that held and sent are valid.
	answered bool
	// doubted is set when copies may have been lost, so its next answer replaces sent.
	doubted    bool
	held, sent tracker.Vector // held is on its disk, if it has one
	// The segment being written, as the backup was told and as it has answered.
	told, open tracker.Segment
	isNew      bool // it has been sent nothing yet
	window     tracker.Window
	retry      overlay.Retry
	// reading and readingNew are set while a copy for it is read from the disk: the
	// next, or the next of the segment being written.
	reading, readingNew bool
	progress            time.Time // when it last confirmed something, or owed nothing
}

func (r *replica) owing() (progress time.Time, owes bool) {
	return r.progress, !r.answered || !r.window.Idle()
}

// chooseBackups keeps f backups of a log that has begun. The copy of a node that is
// leaving doesn't count, nor one that lacks batched events, so there is one more backup for each such.
func (rv *rendezvous) chooseBackups() {
	if !rv.writable || !rv.holder.holds() {
		return
	}
	closest, count := rv.Neighbours(), rv.p.config.Replicas
	if rv.p.auditor.leaving {
		count++
	}
	for i := 0; i < min(count, len(closest)); i++ {
		if rv.p.auditor.leavers.Has(closest[i]) || (rv.peer.Version(closest[i]) == 1 && rv.p.store.HoldsVersion2()) {
			count++
		}
	}
	if rv.backups.Update(closest, count, rv.newReplica) {
		rv.forwarder.backupsStale = true
		rv.touch()
	}
}

// newReplica starts a backup afresh, from what it has just said that it holds, or by asking.
func (rv *rendezvous) newReplica(id overlay.ID) *replica {
	r := &replica{progress: rv.peer.Now(), isNew: !rv.backups.Has(id)}
	r.retry.Sent(r.progress)
	rv.p.auditor.notePartner(id)
	if r.answered = rv.answers.Has(id); r.answered {
		r.held, r.sent = rv.answers.Get(id), rv.answers.Get(id)
		rv.answers.Delete(id)
	} else {
		rv.sendClaim(id)
	}
	return r
}

func (t *attributeTree) onHeld(from overlay.ID, m *wire.Held) error {
	head, known, err := decodeVectors(m.Head, m.Known)
	if err == nil {
		err = checkSegments(head)
	}
	if err != nil || !t.serves(from) {
		return err
	}
	t.rendezvous.noteHeld(from, head, known, m)
	return nil
}

func (rv *rendezvous) noteHeld(from overlay.ID, head, known tracker.Vector, m *wire.Held) {
	r := rv.backups.Get(from)
	if m.Mark != 0 {
		if r != nil && r.answered {
			r.held, r.open, r.progress = r.held.Max(head), tracker.Segment(m.Open), rv.peer.Now()
			r.window.Ack(m.Mark)
			r.retry.Progress(r.progress)
		}
		return
	}
	if r != nil || rv.takeover.Awaits(from) || (rv.trusts(from) && !m.Spent) {
		// What a backup has from this term says nothing of the terms before.
		if !m.Revived && (r == nil || !r.answered) {
			rv.vouch(head)
		}
		rv.holder.know(known)
		rv.gather(from, head, m.Revived)
	}
	switch {
	case r == nil:
		// A holder gives way only to closer ones, here as in an audit. Otherwise two could
		// each let go because the other has the log.
		further := !slices.ContainsFunc(rv.backups.Keys(), func(id overlay.ID) bool { return rv.Point().Closer(from, id) })
		if len(head) > 0 && rv.ready && further && !rv.p.store.HasDamage() && rv.backups.Len() >= rv.p.config.Replicas && len(rv.puller.lacks(head)) == 0 && rv.replicated(head) {
			rv.send(from, &wire.Scout{Body: &wire.Scout_Release{Release: &wire.Release{Head: m.Head}}})
		}
	case !r.answered || r.doubted || !head.Covers(r.held):
		r.answered, r.doubted, r.held, r.sent, r.told, r.open = true, false, head, head, 0, 0
		r.window.Forget()
	}
}

// replicated reports whether this node and all its backups hold the log up to v.
func (rv *rendezvous) replicated(v tracker.Vector) bool {
	if !rv.tracked() {
		return true
	}
	v = v.Min(rv.holder.log.Head())
	for _, r := range rv.backups.All() {
		if !r.held.Covers(v) {
			return false
		}
	}
	return rv.holder.synced.Covers(v)
}

// stepReplicas copies the log to the backups, and sends the receipts that are due.
func (rv *rendezvous) stepReplicas() {
	if !rv.writable {
		return
	}
	if rv.backups.Short() && rv.waiting.Len() > 0 {
		// A peer may have come since the last tick, and may even be the closer one.
		if rv.Hint(); rv.rendezvous != rv {
			return
		}
		rv.chooseBackups()
	} else if rv.backups.Len() == 0 {
		rv.chooseBackups() // The log may have been empty until now.
	}
	rv.holder.sync()
	rv.skipLongCopies()
	open := rv.segment != 0 && rv.holder.synced.Has(rv.segment)
	for id, r := range rv.backups.All() {
		rv.copyLog(id, r)
		open = open && r.open == rv.segment
	}
	if rv.waiting.Len() > 0 || len(rv.withheld) > 0 {
		safe := rv.safeIn(rv.segment)
		rv.release(safe)
		rv.holder.log.SetKnown(rv.holder.log.Known().Advance(tracker.Position{Segment: rv.segment, Index: safe}))
		rv.sendReceipts(safe)
	}
	if open && !rv.open {
		rv.open = true
		rv.touch()
		rv.replay()
	}
}

// safeIn returns the last index of a segment that may be acknowledged.
func (rv *rendezvous) safeIn(s tracker.Segment) uint64 {
	return rv.backups.Acknowledgeable(rv.holder.synced.At(s), func(r *replica) uint64 { return r.held.At(s) })
}

// skipLongCopies ends the segment if a new backup lacks much of it. That backup can
// then confirm new events, in the next segment, while it is sent the old. A log that
// has used half of its segments makes publishers wait instead.
func (rv *rendezvous) skipLongCopies() {
	head := rv.holder.log.Head()
	for _, r := range rv.backups.All() {
		if r.answered && r.isNew && head.At(rv.segment) > r.held.At(rv.segment)+longCopy && len(head) < tracker.MaxSegments/4 {
			rv.closeSegment()
			rv.holder.log.SetOwn(0)
			rv.openSegment()
			return
		}
	}
}

// copyLog sends a backup what it lacks, oldest first. But if that is much, new
// events go first, and the old fill only a part of the window.
func (rv *rendezvous) copyLog(id overlay.ID, r *replica) {
	for r.answered && !r.window.Full() && !rv.congested(id) {
		head := rv.holder.log.Head()
		old := slices.DeleteFunc(slices.Clone(head), func(p tracker.Position) bool { return p.Segment == rv.segment })
		long := old.Lead(r.sent) > longCopy
		switch {
		case long && !r.readingNew && (r.told != rv.segment || r.sent.At(rv.segment) < head.At(rv.segment)):
			rv.sendCopy(id, r, r.sent.Max(old), &r.readingNew)
		case long && r.window.InFlight() >= tracker.WindowBytes/8, r.reading, !long && r.readingNew:
			return
		case long:
			rv.sendCopy(id, r, r.sent.Advance(tracker.Position{Segment: rv.segment, Index: head.At(rv.segment)}), &r.reading)
		case r.told != rv.segment || !r.sent.Covers(head):
			rv.sendCopy(id, r, r.sent, &r.reading)
		default:
			return
		}
	}
}

// sendCopy sends the next part of the log after a vector, which may pass over segments.
func (rv *rendezvous) sendCopy(id overlay.ID, r *replica, from tracker.Vector, reading *bool) {
	*reading = true
	skipped := from.Beyond(r.sent)
	rv.holder.readCopy(id, from, func(m *wire.LogCopy, b *batch) {
		*reading = false
		if b == nil || rv.rendezvous != rv || rv.backups.Get(id) != r {
			return
		}
		b.from = slices.DeleteFunc(slices.Clone(b.from), func(p tracker.Position) bool { return skipped.Has(p.Segment) })
		b.to = slices.DeleteFunc(slices.Clone(b.to), func(p tracker.Position) bool { return skipped.Has(p.Segment) })
		if !r.sent.Covers(b.from) {
			return // It has lost entries meanwhile.
		}
		if r.window.Idle() {
			r.progress = rv.peer.Now()
		}
		if rv.segment != 0 && !b.to.Has(rv.segment) && !slices.Contains(m.Empty, uint64(rv.segment)) {
			m.Empty = append(m.Empty, uint64(rv.segment)) // It must know of the segment that it confirms as open.
			slices.Sort(m.Empty)
		}
		stretch, copies := b.encode(r.held)
		m.Stretch, m.Open, m.Mark = stretch, uint64(rv.segment), r.window.Send(tracker.SizeOf(b.entries))
		m.Known = rv.holder.knownBeyond(b.to.Max(r.sent)).Words()
		r.sent, r.told, r.isNew = r.sent.Max(b.to), rv.segment, false
		r.retry.Sent(rv.peer.Now())
		rv.send(id, &wire.Scout{Body: &wire.Scout_LogCopy{LogCopy: m}}, copies...)
	})
}

func (rv *rendezvous) tickReplicas(now time.Time) {
	rv.backups.Tick((*replica).owing)
	for id, r := range rv.backups.All() {
		if _, owes := r.owing(); owes && r.retry.Due(rv.peer) {
			r.doubted = true
			rv.sendClaim(id)
		} else if !owes && now.Sub(r.progress) >= rv.peer.Refresh() {
			// A backup that another rendezvous has released would not say so.
			r.progress = now
			rv.sendClaim(id)
		}
	}
	if rv.chooseBackups(); rv.backups.Short() && rv.waiting.Len() > 0 {
		rv.touch()
	}
}

package scoutsubs

import (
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
	window     tracker.Window
	retry      overlay.Retry
	progress   time.Time // when it last confirmed something, or owed nothing
}

func (r *replica) owing() (progress time.Time, owes bool) {
	return r.progress, !r.answered || !r.window.Idle()
}

// chooseBackups keeps f backups of a log that has begun. A node that is leaving
// needs one to hand over to, even if f is 0.
func (rv *rendezvous) chooseBackups() {
	if !rv.ready || !rv.holder.holds() {
		return
	}
	count := rv.p.config.Replicas
	if rv.p.leaving {
		count = max(count, 1)
	}
	if rv.backups.Update(rv.Neighbours(), count, rv.newReplica) {
		rv.forwarder.backupsStale = true
		rv.touch()
	}
}

// newReplica starts a backup afresh, by asking what it holds.
func (rv *rendezvous) newReplica(id overlay.ID) *replica {
	r := &replica{progress: rv.peer.Now()}
	r.retry.Sent(r.progress)
	rv.sendClaim(id)
	return r
}

func (t *attributeTree) onHeld(from overlay.ID, m *wire.Held) error {
	head, known, err := decodeVectors(m.Head, m.Known)
	if err == nil {
		err = t.checkSegments(head)
	}
	if err != nil || !t.Serves(from) {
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
		rv.gather(from, head)
	}
	switch {
	case r == nil:
		if len(head) > 0 && rv.ready && !rv.backups.Short() && len(rv.lacks(head)) == 0 && rv.replicated(head) {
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
	if !rv.ready {
		return
	}
	rv.holder.sync()
	open := rv.segment != 0 && rv.holder.synced.Has(rv.segment)
	for id, r := range rv.backups.All() {
		for r.answered && !r.window.Full() && (r.told != rv.segment || !r.sent.Covers(rv.holder.log.Head())) && !rv.congested(id) {
			rv.sendCopy(id, r)
		}
		open = open && r.open == rv.segment
	}
	if rv.waiting.Len() > 0 {
		safe := rv.backups.Acknowledgeable(rv.holder.synced.At(rv.segment), func(r *replica) uint64 { return r.held.At(rv.segment) })
		rv.holder.known = rv.holder.known.Advance(tracker.Position{Segment: rv.segment, Index: safe})
		rv.sendReceipts(safe)
	}
	if open && !rv.open {
		rv.open = true
		rv.replay()
	}
}

func (rv *rendezvous) sendCopy(id overlay.ID, r *replica) {
	if r.window.Idle() {
		r.progress = rv.peer.Now()
	}
	m, b := rv.holder.readCopy(r.sent)
	stretch, copies := b.encode(r.held)
	m.Stretch, m.Open, m.Mark = stretch, uint64(rv.segment), r.window.Send(tracker.SizeOf(b.entries))
	r.sent, r.told = b.to, rv.segment
	r.retry.Sent(rv.peer.Now())
	rv.send(id, &wire.Scout{Body: &wire.Scout_LogCopy{LogCopy: m}}, copies...)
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

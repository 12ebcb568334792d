package scoutsubs

import (
	"slices"
	"time"

	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/tracker"
)

// aloneAfter is how long a rendezvous that seems cut off holds back its receipts.
const aloneAfter = 30 * time.Second

// replica is a backup of the log, as its rendezvous sees it.
type replica struct {
	answered   bool           // the claim, so held and sent mean something
	doubted    bool           // what was sent may be lost: go by the next answer
	held, sent tracker.Vector // held is on its disk, if it has one
	// The segment being written, as the backup was told and as it has answered.
	told, open tracker.Segment
	window     tracker.Window
	asked      time.Time
	progress   time.Time // or when it last owed nothing
}

func (rv *rendezvous) wantedBackups() int {
	if rv.p.leaving {
		return max(rv.p.config.Replicas, 1)
	}
	return rv.p.config.Replicas
}

// chooseBackups makes the f live peers closest to the key the backups. They are
// the node's successors, so a handover seldom moves the log.
func (rv *rendezvous) chooseBackups() {
	if !rv.ready || !rv.tracked() || rv.holder.log.Newest() == 0 {
		return
	}
	chosen := slices.DeleteFunc(rv.Neighbours(), rv.shunned.Has)
	chosen = chosen[:min(len(chosen), rv.wantedBackups())]
	for id := range rv.backups.All() {
		if !slices.Contains(chosen, id) {
			rv.backups.Delete(id)
			rv.touch()
		}
	}
	for _, id := range chosen {
		if !rv.backups.Has(id) {
			rv.enlist(id)
			rv.forwarder.backupsStale = true
		}
	}
	if short := len(chosen) < rv.p.config.Replicas; short != rv.short {
		if rv.short = short; short {
			rv.peer.Logger.Warn("too few peers for all backups", "attribute", rv.Name, "backups", len(chosen), "wanted", rv.p.config.Replicas)
		}
	}
}

// enlist starts a backup afresh, by asking what it holds.
func (rv *rendezvous) enlist(id overlay.ID) {
	now := rv.peer.Now()
	rv.backups.Set(id, &replica{asked: now, progress: now})
	rv.peer.Links.Watch(id)
	rv.sendClaim(id)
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
		}
		return
	}
	if r != nil || rv.holders.Has(from) || (rv.trusts(from) && !m.Spent) {
		// What a backup has from this term says nothing of the terms before.
		if !m.Revived && (r == nil || !r.answered) {
			rv.vouch(head)
		}
		rv.holder.know(known)
		rv.gather(from, head)
	}
	switch {
	case r == nil:
		if len(head) > 0 && rv.ready && !rv.short && len(rv.lacks(head)) == 0 && rv.replicated(head) {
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

// stepReplicas copies the log to the backups, and sends the receipts for what
// all of them hold. With fewer than f other peers in reach, those are all.
func (rv *rendezvous) stepReplicas() {
	if !rv.ready {
		return
	}
	rv.holder.sync()
	open, safe := rv.segment != 0, rv.holder.synced.At(rv.segment)
	for id, r := range rv.backups.All() {
		rv.copyLog(id, r)
		open, safe = open && r.open == rv.segment, min(safe, r.held.At(rv.segment))
	}
	if open && !rv.open && rv.holder.synced.Has(rv.segment) {
		rv.open = true
		rv.replay()
	}
	if rv.waiting.Len() > 0 && !rv.cutOff() {
		rv.holder.known = rv.holder.known.Advance(tracker.Position{Segment: rv.segment, Index: safe})
		rv.sendReceipts(safe)
	}
}

// cutOff reports whether the node is short of backups because more peers have just
// vanished than may crash. The fault is then likely its own, and events that it
// acknowledged alone would go with it.
func (rv *rendezvous) cutOff() bool {
	return rv.short && rv.peer.Links.Vanished(rv.peer.Now().Add(-aloneAfter)) > rv.p.config.Replicas
}

func (rv *rendezvous) copyLog(id overlay.ID, r *replica) {
	for r.answered && !r.window.Full() && (r.told != rv.segment || !r.sent.Covers(rv.holder.log.Head())) && !rv.congested(id) {
		rv.sendCopy(id, r)
	}
}

func (rv *rendezvous) sendCopy(id overlay.ID, r *replica) {
	if r.window.Idle() {
		r.progress = rv.peer.Now()
	}
	m, b := rv.holder.readCopy(r.sent)
	stretch, copies := b.encode(r.held)
	m.Stretch, m.Open, m.Mark = stretch, uint64(rv.segment), r.window.Send(b.bytes())
	r.sent, r.told, r.asked = b.to, rv.segment, rv.peer.Now()
	rv.send(id, &wire.Scout{Body: &wire.Scout_LogCopy{LogCopy: m}}, copies...)
}

func (rv *rendezvous) tickReplicas(now time.Time) {
	for id, until := range rv.shunned.All() {
		if now.After(until) {
			rv.shunned.Delete(id)
		}
	}
	for id, r := range rv.backups.All() {
		rv.peer.Links.Watch(id)
		switch {
		case r.answered && r.window.Idle():
			// A backup that another rendezvous has released would not say so.
			if now.Sub(r.asked) >= rv.peer.Refresh() {
				r.asked = now
				rv.sendClaim(id)
			}
		case rv.p.overdue(r.progress, stallLimit):
			rv.peer.Logger.Warn("a backup has stalled", "attribute", rv.Name, "peer", id)
			rv.shunned.Set(id, now.Add(rv.peer.Refresh()))
		case now.Sub(r.asked) >= retryAfter && rv.p.overdue(r.progress, retryAfter):
			r.doubted, r.asked = true, now
			rv.sendClaim(id)
		}
	}
	rv.chooseBackups()
	if rv.short && rv.waiting.Len() > 0 {
		rv.touch()
	}
}

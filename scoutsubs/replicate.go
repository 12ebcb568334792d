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

func (t *attributeTree) wantedBackups() int {
	if t.p.leaving {
		return max(t.p.config.Replicas, 1)
	}
	return t.p.config.Replicas
}

// chooseBackups makes the f live peers closest to the key the backups. They are
// the node's successors, so a handover seldom moves the log.
func (t *attributeTree) chooseBackups() {
	term := t.term
	if !term.ready || !t.tracked() || t.log.Newest() == 0 {
		return
	}
	chosen := slices.DeleteFunc(t.Neighbours(), term.shunned.Has)
	chosen = chosen[:min(len(chosen), t.wantedBackups())]
	for id := range term.backups.All() {
		if !slices.Contains(chosen, id) {
			term.backups.Delete(id)
			t.touch()
		}
	}
	for _, id := range chosen {
		if !term.backups.Has(id) {
			t.enlist(id)
			t.copyStale = true
		}
	}
	if short := len(chosen) < t.p.config.Replicas; short != term.short {
		if term.short = short; short {
			t.peer.Logger.Warn("too few peers for all backups", "attribute", t.Name, "backups", len(chosen), "wanted", t.p.config.Replicas)
		}
	}
}

// enlist starts a backup afresh, by asking what it holds.
func (t *attributeTree) enlist(id overlay.ID) {
	now := t.peer.Now()
	t.term.backups.Set(id, &replica{asked: now, progress: now})
	t.peer.Links.Watch(id)
	t.sendClaim(id)
}

func (t *attributeTree) onHeld(from overlay.ID, m *wire.Held) error {
	head, known, err := decodeVectors(m.Head, m.Known)
	if err == nil {
		err = t.checkSegments(head)
	}
	if err != nil || !t.Serves(from) {
		return err
	}
	r := t.term.backups.Get(from)
	if m.Mark != 0 {
		if r != nil && r.answered {
			r.held, r.open, r.progress = r.held.Max(head), tracker.Segment(m.Open), t.peer.Now()
			r.window.Ack(m.Mark)
		}
		return nil
	}
	if r != nil || t.term.holders.Has(from) || (t.trusts(from) && !m.Spent) {
		// What a backup has from this term says nothing of the terms before.
		if !m.Revived && (r == nil || !r.answered) {
			t.term.vouch(head)
		}
		t.know(known)
		t.gather(from, head)
	}
	switch {
	case r == nil:
		if len(head) > 0 && t.term.ready && !t.term.short && len(t.lacks(head)) == 0 && t.replicated(head) {
			t.send(from, &wire.Scout{Body: &wire.Scout_Release{Release: &wire.Release{Head: m.Head}}})
		}
	case !r.answered || r.doubted || !head.Covers(r.held):
		r.answered, r.doubted, r.held, r.sent, r.told, r.open = true, false, head, head, 0, 0
		r.window.Forget()
	}
	return nil
}

// replicated reports whether this node and all its backups hold the log up to v.
func (t *attributeTree) replicated(v tracker.Vector) bool {
	if !t.tracked() {
		return true
	}
	v = v.Min(t.log.Head())
	for _, r := range t.term.backups.All() {
		if !r.held.Covers(v) {
			return false
		}
	}
	return t.synced.Covers(v)
}

// stepReplicas copies the log to the backups, and sends the receipts for what
// all of them hold. With fewer than f other peers in reach, those are all.
func (t *attributeTree) stepReplicas() {
	term := t.term
	if term == nil || !term.ready {
		return
	}
	t.sync()
	open, safe := term.segment != 0, t.synced.At(term.segment)
	for id, r := range term.backups.All() {
		t.copyLog(id, r)
		open, safe = open && r.open == term.segment, min(safe, r.held.At(term.segment))
	}
	if open && !term.open && t.synced.Has(term.segment) {
		term.open = true
		t.replay()
	}
	if term.waiting.Len() > 0 && !t.cutOff() {
		t.known = t.known.Advance(tracker.Position{Segment: term.segment, Index: safe})
		t.sendReceipts(safe)
	}
}

// cutOff reports whether the node is short of backups because more peers have just
// vanished than may crash. The fault is then likely its own, and events that it
// acknowledged alone would go with it.
func (t *attributeTree) cutOff() bool {
	return t.term.short && t.peer.Links.Vanished(t.peer.Now().Add(-aloneAfter)) > t.p.config.Replicas
}

func (t *attributeTree) copyLog(id overlay.ID, r *replica) {
	for r.answered && !r.window.Full() && (r.told != t.term.segment || !r.sent.Covers(t.log.Head())) && !t.congested(id) {
		t.sendCopy(id, r)
	}
}

func (t *attributeTree) sendCopy(id overlay.ID, r *replica) {
	if r.window.Idle() {
		r.progress = t.peer.Now()
	}
	m, b := t.readCopy(r.sent)
	stretch, copies := b.encode(r.held)
	m.Stretch, m.Open, m.Mark = stretch, uint64(t.term.segment), r.window.Send(b.bytes())
	r.sent, r.told, r.asked = b.to, t.term.segment, t.peer.Now()
	t.send(id, &wire.Scout{Body: &wire.Scout_LogCopy{LogCopy: m}}, copies...)
}

func (t *attributeTree) tickReplicas(now time.Time) {
	term := t.term
	for id, until := range term.shunned.All() {
		if now.After(until) {
			term.shunned.Delete(id)
		}
	}
	for id, r := range term.backups.All() {
		t.peer.Links.Watch(id)
		switch {
		case r.answered && r.window.Idle():
			// A backup that another rendezvous has released would not say so.
			if now.Sub(r.asked) >= t.peer.Refresh() {
				r.asked = now
				t.sendClaim(id)
			}
		case t.p.overdue(r.progress, stallLimit):
			t.peer.Logger.Warn("a backup has stalled", "attribute", t.Name, "peer", id)
			term.shunned.Set(id, now.Add(t.peer.Refresh()))
		case now.Sub(r.asked) >= retryAfter && t.p.overdue(r.progress, retryAfter):
			r.doubted, r.asked = true, now
			t.sendClaim(id)
		}
	}
	t.chooseBackups()
	if term.short && term.waiting.Len() > 0 {
		t.touch()
	}
}

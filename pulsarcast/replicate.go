package pulsarcast

import (
	"cmp"
	"slices"
	"time"

	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/pulsarcast/event"
)

// topicBackup is a peer that holds the root's events, and would succeed it.
type topicBackup struct {
	sent, held uint64    // the numbers of the last events sent to it, and confirmed by it
	progress   time.Time // when it last confirmed something, or owed nothing
	resent     time.Time // when what it owes was last sent again; zero since it last confirmed something
	renewed    time.Time // when it was last sent the descriptor and all heads
}

func holdMessage(m *wire.TopicHold) *wire.Topic {
	return &wire.Topic{Body: &wire.Topic_Hold{Hold: m}}
}

func (r *topicRoot) chooseBackups() {
	r.backups.Update(r.t.tree.Neighbours(), r.t.config.Replicas, func(overlay.ID) *topicBackup {
		return &topicBackup{sent: r.committed, held: r.committed}
	})
}

// renew has the descriptor and heads sent to the backups and the DHT again.
func (r *topicRoot) renew() {
	for _, b := range r.backups.All() {
		b.renewed = time.Time{}
	}
	r.t.cache.retain(r.t.cache.addDescriptor(r.t.latest))
}

// share tells the backups of heads that did not come as events.
func (r *topicRoot) share(news []head) {
	for id, b := range r.backups.All() {
		if !b.renewed.IsZero() {
			r.t.send(id, holdMessage(&wire.TopicHold{Heads: &wire.TopicHeads{Heads: headsToWire(news)}}))
		}
	}
}

func (r *topicRoot) copyToBackups() {
	t := r.t
	if r.backups.Short() && len(r.pending) > 0 {
		r.chooseBackups() // A peer may have come since the last tick.
	}
	for id, b := range r.backups.All() {
		if t.congested(id) {
			continue
		}
		if b.renewed.IsZero() {
			b.renewed = t.peer.Now()
			t.send(id, t.withDescriptor(holdMessage(&wire.TopicHold{Heads: t.heads.message()})))
		}
		var copies []event.Copy
		for _, p := range r.pending[b.sent-r.committed:] {
			if t.config.StoreFirst && p.stored.IsZero() {
				break
			}
			copies = append(copies, event.Copy{Event: p.event, Hops: p.hops})
		}
		if len(copies) > 0 && b.sent == b.held && b.resent.IsZero() {
			b.progress = t.peer.Now()
		}
		for len(copies) > 0 && !t.congested(id) {
			n := batchLen(copies)
			t.send(id, holdMessage(&wire.TopicHold{After: b.sent}), copies[:n]...)
			b.sent, copies = b.sent+uint64(n), copies[n:]
		}
	}
}

func (r *topicRoot) onHeld(from overlay.ID, m *wire.TopicHeld) {
	if b := r.backups.Get(from); b != nil && m.After <= b.held && b.held < m.Through && m.Through <= b.sent {
		b.held, b.progress, b.resent = m.Through, r.t.peer.Now(), time.Time{}
	}
}

func (r *topicRoot) onStored(b *cached) {
	if b.event != nil {
		r.stored = append(r.stored, b.id.Bytes())
		r.t.touch()
	}
}

func (r *topicRoot) tickBackups(now time.Time) {
	r.backups.Tick(func(b *topicBackup) (time.Time, bool) { return b.progress, b.sent > b.held })
	for id, b := range r.backups.All() {
		// A backup drops what it has no room for, and the last one is not replaced.
		if b.sent > b.held && overlay.Overdue(r.t.peer, cmp.Or(b.resent, b.progress), overlay.ResendTimeout) && !r.t.peer.Congested(id) {
			b.sent, b.resent, b.renewed = b.held, now, time.Time{}
		}
		if now.Sub(b.renewed) >= r.t.peer.Refresh() {
			b.renewed = time.Time{}
		}
		for stored := range slices.Chunk(r.stored, maxHeads) {
			r.t.send(id, holdMessage(&wire.TopicHold{Stored: stored}))
		}
	}
	r.stored = nil
	r.chooseBackups()
}

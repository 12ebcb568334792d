package pulsarcast

import (
	"slices"
	"time"

	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/pulsarcast/event"
)

// topicBackup is a peer that holds the root's events, and would succeed it.
type topicBackup struct {
	sent, held uint64    // numbers of events
	since      time.Time // it has owed a confirmation
	renewed    time.Time // it was last sent the descriptor and all heads
}

func holdMessage(m *wire.TopicHold) *wire.Topic {
	return &wire.Topic{Body: &wire.Topic_Hold{Hold: m}}
}

// chooseBackups takes the live peers that are next closest to the key.
func (r *topicRoot) chooseBackups() {
	near := slices.DeleteFunc(r.t.tree.Neighbours(), r.shunned.Has)
	near = near[:min(len(near), r.t.config.Replicas)]
	for id := range r.backups.All() {
		if !slices.Contains(near, id) {
			r.backups.Delete(id)
		}
	}
	for _, id := range near {
		if !r.backups.Has(id) {
			r.backups.Set(id, &topicBackup{sent: r.committed, held: r.committed})
		}
		r.t.peer.Links.Watch(id)
	}
}

// renew has the descriptor and heads sent to the backups and the DHT again.
func (r *topicRoot) renew() {
	for _, b := range r.backups.All() {
		b.renewed = time.Time{}
	}
	r.t.cache.keep(r.t.cache.addDescriptor(r.t.latest))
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
	if r.backups.Len() < t.config.Replicas && len(r.pending) > 0 {
		r.chooseBackups() // A peer may have come since the last tick.
	}
	for id, b := range r.backups.All() {
		if t.congested(id) {
			continue
		}
		if b.renewed.IsZero() {
			b.renewed = t.peer.Now()
			t.send(id, t.described(holdMessage(&wire.TopicHold{Heads: t.heads.message()})))
		}
		var copies []event.Copy
		for _, p := range r.pending[b.sent-r.committed:] {
			if t.config.StoreFirst && p.stored.IsZero() {
				break
			}
			copies = append(copies, event.Copy{Event: p.event, Hops: p.hops})
		}
		if len(copies) > 0 && b.sent == b.held {
			b.since = t.peer.Now()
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
		b.held, b.since = m.Through, r.t.peer.Now()
	}
}

func (r *topicRoot) onStored(b *cached) {
	if b.event != nil {
		r.stored = append(r.stored, b.id.Bytes())
		r.t.touch()
	}
}

func (r *topicRoot) tickBackups(now time.Time) {
	for id, until := range r.shunned.All() {
		if now.After(until) {
			r.shunned.Delete(id)
		}
	}
	for id, b := range r.backups.All() {
		if b.sent > b.held && r.t.overdue(b.since, retryAfter) {
			// It is alive, but at a limit or too slow. The next in line stands in.
			remember(&r.shunned, id, now.Add(r.t.peer.Refresh()))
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

package scoutsubs

import (
	"time"

	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/overlay"
)

// progressEvery is how often a child that no event matches hears how far the
// log has come. Without it, its cursor would fall out of retention, and its
// next catch-up would report a gap.
const progressEvery = 5 * time.Second

// match queues an entry on the routes that want it.
func (t *attributeTree) match(e entry) {
	t.matched = t.table.Match(e.Item.Attributes, t.matched[:0])
	for _, r := range t.matched {
		r.queue = append(r.queue, e)
		t.touchRoute(r)
	}
}

func (t *attributeTree) touchRoute(r *route) {
	if !r.touched {
		r.touched = true
		t.touched = append(t.touched, r)
	}
}

// probe sends a batch even if it is empty, so that its reader finds any hole.
func (t *attributeTree) probe(r *route) {
	r.owed = true
	t.touchRoute(r)
	t.touch()
}

func (t *attributeTree) stepRoutes() {
	for i := 0; i < len(t.touched); i++ {
		r := t.touched[i]
		t.flush(r)
		r.touched = false
		if r.sub != nil && r.active != nil {
			r.sub.step()
		}
	}
	clear(t.touched)
	t.touched = t.touched[:0]
}

// flush sends the route what is queued, as the stretch up to the feed's cursor.
func (t *attributeTree) flush(r *route) {
	if r.active == nil || (len(r.queue) == 0 && !r.owed && r.sent.Covers(t.feed.cursor)) {
		return
	}
	b := batch{version: r.version(), from: r.sent, to: t.feed.cursor, entries: r.queue}
	r.sent, r.queue, r.owed, r.flushed = t.feed.cursor, nil, false, t.peer.Now()
	if r.sub != nil {
		r.sub.offer(b)
		return
	}
	for more := true; more; {
		// Nobody waits for a child that is too slow. It is left a hole, which it
		// is shown as soon as it acknowledges.
		if len(b.entries) > 0 && (r.window.Full() || t.congested(r.receiver())) {
			r.owed = true
			return
		}
		var head batch
		head, more = b.cut()
		t.sendBatch(r, &head)
	}
}

func (t *attributeTree) sendBatch(r *route, b *batch) {
	stretch, copies := b.encode(r.acked)
	m := &wire.Batch{Version: b.version, Stretch: stretch}
	if t.tracked() {
		if mark := r.window.Send(b.bytes()); !r.bridged() {
			m.Mark = mark
		}
	}
	if r.via != "" {
		t.send(r.via, &wire.Scout{Body: &wire.Scout_Bridge{Bridge: &wire.Bridge{Failed: []byte(r.id.peer), Batch: m}}}, copies...)
		return
	}
	t.send(r.receiver(), &wire.Scout{Body: &wire.Scout_Batch{Batch: m}}, copies...)
}

func (t *attributeTree) onAck(from overlay.ID, m *wire.Ack) error {
	at, done, err := decodeVectors(m.At, m.Done)
	if err != nil {
		return err
	}
	for _, r := range t.routes.All() {
		if r.active != nil && !r.bridged() && r.receiver() == from {
			r.window.Ack(m.Mark)
			r.acked, r.done = at, done
			if r.owed && !r.window.Full() {
				t.probe(r)
			}
		}
	}
	return nil
}

func (t *attributeTree) tickRoutes(now time.Time) {
	for _, r := range t.routes.All() {
		switch {
		case r.bridged() && now.After(r.until):
			t.removeRoute(r)
			continue
		case r.active == nil:
			continue
		case r.sub != nil:
			r.sub.tick(now)
		default:
			t.peer.Links.Watch(r.receiver())
		}
		quiet := now.Sub(r.flushed)
		unanswered := !r.window.Idle() && !r.bridged() && t.p.overdue(r.flushed, retryAfter+ackEvery)
		lagging := (r.sub != nil || quiet >= progressEvery) && !r.sent.Covers(t.feed.cursor)
		// Until the first event, a cursor holds only the time.
		ageing := r.sub != nil && len(r.sent) == 0 && quiet >= t.peer.Refresh()
		if t.tracked() && (unanswered || lagging || ageing) {
			t.probe(r)
		}
	}
}

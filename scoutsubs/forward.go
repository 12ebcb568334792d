package scoutsubs

import (
	"time"

	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/predicate"
	"github.com/smartpubsub/smartpubsub/pulsarcast/event"
	"github.com/smartpubsub/smartpubsub/tracker"
)

// progressEvery is how often a child that no event matches hears how far the
// log has come. Without it, its cursor would fall out of retention, and its
// next catch-up would report a gap.
const progressEvery = 5 * time.Second

// match queues an entry on the routes that want it.
func (fw *forwarder) match(e entry) {
	payload := fw.payloadOf(e)
	fw.matched = fw.table.MatchEvent(e.Item.Attributes, payload, fw.matched[:0])
	if payload.Work() > 0 && fw.locals > 0 && len(fw.matched) > 0 {
		if fw.payloads == nil {
			fw.payloads = map[*event.Event]*predicate.Payload{}
		}
		fw.payloads[e.Item.Event], fw.unread = payload, nil
	}
	for _, r := range fw.matched {
		if r.queue == nil {
			r.queue = make([]entry, 0, r.queued)
		}
		r.queue = append(r.queue, e)
		fw.touchRoute(r)
	}
}

// payloadOf spares an allocation for each event that no expression asks about: unless
// match keeps the result, it is good only until the next call.
func (fw *forwarder) payloadOf(e entry) *predicate.Payload {
	if read := fw.payloads[e.Item.Event]; read != nil {
		return read
	}
	if fw.unread == nil {
		fw.unread = new(predicate.Payload)
	}
	fw.unread.Reset(e.Item.Payload)
	return fw.unread
}

func (fw *forwarder) touchRoute(r *route) {
	if !r.touched {
		r.touched = true
		fw.touched = append(fw.touched, r)
	}
}

// probe sends a batch even if it is empty, so that its reader finds any hole.
func (fw *forwarder) probe(r *route) {
	r.owed = true
	fw.touchRoute(r)
	fw.touch()
}

func (fw *forwarder) step() {
	for i := 0; i < len(fw.touched); i++ {
		r := fw.touched[i]
		fw.flush(r)
		r.touched = false
		if r.sub != nil && r.active != nil {
			r.sub.step()
		}
	}
	clear(fw.touched)
	fw.touched, fw.payloads, fw.unread = fw.touched[:0], nil, nil
}

// flush sends the route what is queued, as the stretch up to the feed's cursor.
func (fw *forwarder) flush(r *route) {
	if r.active == nil || (len(r.queue) == 0 && !r.owed && r.sent.Covers(fw.feed.cursor)) {
		return
	}
	b := batch{version: r.version(), from: r.sent, to: fw.feed.cursor, entries: r.queue}
	r.sent, r.queued, r.queue, r.owed, r.flushed = fw.feed.cursor, len(r.queue), nil, false, fw.peer.Now()
	if r.sub != nil {
		r.sub.offer(b)
		return
	}
	for more := true; more; {
		// Nobody waits for a child that is too slow. It is left a hole, which it
		// is shown as soon as it acknowledges.
		if len(b.entries) > 0 && (r.window.Full() || fw.congested(r.receiver())) {
			r.owed = true
			return
		}
		var head batch
		head, more = b.cut()
		fw.sendBatch(r, &head)
	}
}

func (fw *forwarder) sendBatch(r *route, b *batch) {
	stretch, copies := b.encode(r.acked)
	m := &wire.Batch{Version: b.version, Stretch: stretch}
	if fw.tracked() {
		if mark := r.window.Send(tracker.SizeOf(b.entries)); !r.bridged() {
			m.Mark = mark
		}
	}
	if r.via != "" {
		fw.send(r.via, &wire.Scout{Body: &wire.Scout_Bridge{Bridge: &wire.Bridge{Failed: []byte(r.id.peer), Batch: m}}}, copies...)
		return
	}
	fw.send(r.receiver(), &wire.Scout{Body: &wire.Scout_Batch{Batch: m}}, copies...)
}

func (fw *forwarder) onAck(from overlay.ID, m *wire.Ack) error {
	at, done, err := decodeVectors(m.At, m.Done)
	if err != nil {
		return err
	}
	for _, r := range fw.routes.All() {
		if r.active != nil && !r.bridged() && r.receiver() == from {
			r.window.Ack(m.Mark)
			r.acked, r.done = at, done
			if r.owed && !r.window.Full() {
				fw.probe(r)
			}
		}
	}
	return nil
}

func (fw *forwarder) tick(now time.Time) {
	for _, r := range fw.routes.All() {
		switch {
		case r.bridged() && now.After(r.until):
			fw.removeRoute(r)
			continue
		case r.active == nil:
			continue
		case r.sub != nil:
			r.sub.tick(now)
		default:
			fw.peer.Links.Watch(r.receiver())
		}
		quiet := now.Sub(r.flushed)
		unanswered := !r.window.Idle() && !r.bridged() && overlay.Overdue(fw.peer, r.flushed, overlay.RetryTimeout+tracker.AckInterval)
		lagging := (r.sub != nil || quiet >= progressEvery) && !r.sent.Covers(fw.feed.cursor)
		// Until the first event, a cursor holds only the time.
		ageing := r.sub != nil && len(r.sent) == 0 && quiet >= fw.peer.Refresh()
		if fw.tracked() && (unanswered || lagging || ageing) {
			fw.probe(r)
		}
	}
}

package vitis

import (
	"errors"
	"slices"
	"time"

	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/pulsarcast/event"
	"github.com/smartpubsub/smartpubsub/tracker"
)

const (
	// An event is held for holdFor, so that a notice sent at the end of the replay
	// window can still be pulled. Past either bound the oldest go sooner.
	holdFor      = replayWindow + 15*time.Second
	maxHeld      = 1 << 17
	maxHeldBytes = 128 << 20
	// pullWithin is how long, beyond two round trips, a node that is leaving waits
	// to be pulled from.
	pullWithin = 250 * time.Millisecond
)

const idBytes = 16

// eventID is the end of an event's CID.
type eventID [idBytes]byte

func idOf(e *event.Event) (id eventID) {
	key := e.ID.KeyString()
	copy(id[:], key[len(key)-idBytes:])
	return id
}

func checkIDs(ids []byte) error {
	if len(ids)%idBytes != 0 || len(ids) > maxBatch*idBytes {
		return errors.New("a list of events is cut short or too long")
	}
	return nil
}

// eventKey is an event on one of its topics. Each topic carries it separately.
type eventKey struct {
	topic topicID
	id    eventID
}

// belongs reports whether an event may travel on a topic. Released peers would drop a batched one.
func belongs(e *event.Event, t topicID) bool {
	return !e.Scope.Defined() && e.Seal == nil && !e.Batched() && slices.Contains(topicsOf(e.Attributes), t)
}

// recentEvent is an event that the node holds for its neighbours to pull.
type recentEvent struct {
	event.Copy
	topic *topic
	id    eventID
	// born is when it was published, less its time on the wire. It needs no
	// agreement between clocks, and errs only towards later.
	born  time.Duration
	until time.Duration
}

// authorTopic names one session's events on one topic.
type authorTopic struct {
	event.Source
	topic topicID
}

// recent holds events for neighbours to pull, and tells new ones from repeats.
type recent struct {
	*Protocol
	events overlay.Map[eventKey, *recentEvent]
	bytes  int
	busy   overlay.WorkList[*neighbour] // those with notices or pulls to send at the end of the turn
	// evicted has each author's events up to the last that was evicted. None is
	// taken again, so a replayed event is never delivered twice.
	evicted     tracker.Seen[authorTopic]
	wantedUntil time.Duration
}

func (r *recent) wasEvicted(t topicID, e *event.Event) bool {
	return r.evicted.Has(authorTopic{e.Source(), t}, e.Seq)
}

// accept delivers and holds an event if it is new, and gives notice of it to
// all but those known to have it.
func (r *recent) accept(t *topic, c event.Copy, born time.Duration, have ...*neighbour) {
	key := eventKey{t.id, idOf(c.Event)}
	if r.events.Has(key) || r.wasEvicted(t.id, c.Event) {
		return
	}
	h := &recentEvent{Copy: c, topic: t, id: key.id, born: born, until: r.now() + holdFor}
	r.events.Set(key, h)
	r.bytes += c.Size()
	t.ensureTraffic().recent = append(t.ensureTraffic().recent, h)
	if t.interest != nil {
		r.subscriptions.deliver(t.interest, h)
	}
	for _, e := range t.edges {
		if e.live && !slices.Contains(have, e.n) {
			r.notify(e.n, h)
		}
	}
	for r.events.Len() > maxHeld || r.bytes > maxHeldBytes {
		if _, oldest := r.events.Oldest(); oldest.born > r.now()-replayWindow {
			r.limitHit("events leave memory within 30 seconds, so a repair may miss some")
		}
		r.evictOldest()
	}
}

// replay gives notice of a topic's recent events on an edge that is new.
func (r *recent) replay(e *edge) {
	if e.topic.traffic == nil {
		return
	}
	since := r.now() - replayWindow
	for _, h := range e.topic.traffic.recent {
		if h.born > since {
			r.notify(e.n, h)
		}
	}
}

func (r *recent) expire(now time.Duration) {
	for _, h := r.events.Oldest(); h != nil && h.until <= now; _, h = r.events.Oldest() {
		r.evictOldest()
	}
}

// evictOldest drops the oldest event, which is also the oldest of its topic.
func (r *recent) evictOldest() {
	key, h := r.events.Oldest()
	r.events.Delete(key)
	r.bytes -= h.Size()
	tr := h.topic.traffic
	tr.recent[0], tr.recent = nil, tr.recent[1:]
	r.paths.touch(h.topic)
	r.evicted.Add(authorTopic{h.Source(), key.topic}, 0, h.Seq)
}

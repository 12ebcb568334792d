package pulsarcast

import (
	"errors"
	"fmt"
	"time"

	"github.com/ipfs/go-cid"

	"github.com/smartpubsub/smartpubsub/overlay"
)

// maxMissed bounds the missed events that a subscriber keeps track of.
const maxMissed = 2 * maxChains

// missedEvent is a missed event that a subscriber keeps trying to fetch.
type missedEvent struct {
	since, needed, retry time.Time
	fetching             bool
	// lost is set once patience has run out, and reported once it was a gap.
	lost     error
	reported bool
}

// need returns an event of the topic, or else fetches it and says how that goes.
func (r *reader) need(id cid.Cid, depth uint64, namedBy, publisher overlay.ID) (*cached, *missedEvent) {
	t, now := r.t, r.t.peer.Now()
	if b := t.cachedEvent(id); b != nil {
		return b, nil
	}
	w := r.missed.Get(id)
	if w == nil {
		w = &missedEvent{since: now}
		r.missed.Push(id, w, maxMissed)
	}
	if w.needed = now; !w.fetching && !now.Before(w.retry) {
		w.fetching = true
		t.peer.Counters.CatchUps++
		t.fetcher.fetch(fetchRequest{id: id, depth: depth, peers: t.holders(namedBy, publisher), tree: t.tree}, func(b *cached, err error) {
			r.fetched(id, w, b, err)
		})
	}
	return nil, w
}

func (r *reader) fetched(id cid.Cid, w *missedEvent, b *cached, err error) {
	t, now := r.t, r.t.peer.Now()
	if w.fetching = false; t.reader != r {
		return
	}
	if err == nil && !t.owns(b) {
		err = fmt.Errorf("%w: it is no event of this topic", errBadBlock)
	}
	if err == nil {
		r.missed.Delete(id)
		r.offer(b, 0)
	} else {
		w.retry = overlay.NextPoll(now, w.since, overlay.ResendTimeout)
		if overlay.Overdue(t.peer, w.since, t.config.Patience) || errors.Is(err, errBadBlock) {
			w.lost = fmt.Errorf("event %s: %w", id, err)
		}
	}
	// At once, before other fetches can push it out of the cache.
	r.wake()
	r.flush()
}

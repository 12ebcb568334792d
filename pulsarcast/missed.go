package pulsarcast

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"github.com/ipfs/go-cid"

	"github.com/smartpubsub/smartpubsub/overlay"
)

// maxMissed bounds the missed events that a subscriber keeps track of.
const maxMissed = 2 * maxChains

// missedEvent is an event that a subscriber lacks, and keeps trying to fetch.
type missedEvent struct {
	since, needed, retry time.Time
	fetching             bool
	// lost is set once Settings.Patience has run out, and reported once the
	// subscriptions have been told of the gap.
	lost     error
	reported bool
}

// need returns an event of the topic, or else fetches it and says how that goes.
func (r *reader) need(id cid.Cid, depth uint64, namedBy, publisher overlay.ID) (*cached, *missedEvent) {
	t, now := r.t, r.t.peer.Now()
	if b := cmp.Or(t.cachedEvent(id), t.sieve.header(id)); b != nil {
		return b, nil
	}
	missed := r.missed.Get(id)
	if missed == nil {
		missed = &missedEvent{since: now}
		r.missed.Push(id, missed, maxMissed)
	}
	if missed.needed = now; !missed.fetching && !now.Before(missed.retry) {
		missed.fetching = true
		t.peer.Counters.CatchUps++
		t.fetcher.fetch(fetchRequest{id: id, depth: depth, peers: t.holders(namedBy, publisher), tree: t.tree, sieve: t.sieve}, func(b *cached, err error) {
			r.fetched(id, missed, b, err)
		})
	}
	return nil, missed
}

func (r *reader) fetched(id cid.Cid, missed *missedEvent, b *cached, err error) {
	t, now := r.t, r.t.peer.Now()
	if missed.fetching = false; r.ended {
		return
	}
	if err == nil && !t.owns(b) {
		err = fmt.Errorf("%w: it is no event of this topic", errBadBlock)
	}
	if err == nil {
		r.missed.Delete(id)
		r.offer(b, 0)
	} else {
		missed.retry = overlay.NextPoll(now, missed.since, overlay.ResendTimeout)
		if overlay.Overdue(t.peer, missed.since, t.config.Patience) || errors.Is(err, errBadBlock) {
			missed.lost = fmt.Errorf("event %s: %w", id, err)
		}
	}
	// The event is delivered now, before other fetches can push it out of the cache.
	r.wake()
	r.flush()
}

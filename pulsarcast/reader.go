package pulsarcast

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/google/btree"
	"github.com/ipfs/go-cid"

	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/pulsarcast/event"
	"github.com/smartpubsub/smartpubsub/tracker"
)

const (
	// maxAhead bounds the IDs of a topic's events that wait for earlier ones.
	maxAhead = 1 << 18
	// maxChains is more than maxHeads, so that a subscriber forgets a chain
	// only after everyone else has.
	maxChains = 2 * maxHeads
)

// reader puts a topic's events in order for a node's subscriptions, once each.
// It walks a chain back by its first links, from the earliest event it knows
// of to the last it delivered, and fetches what is missing on the way.
type reader struct {
	t     *topic
	subs  []*topicSubscription
	ready bool

	chains  overlay.Map[event.Source, *chainReader]
	blocked overlay.Map[event.Source, *chainReader] // those with events ahead
	ahead   int
	// floor is the time up to which events of unknown chains are history.
	floor    int64
	compared time.Time // heads were last compared
	moved    bool      // since the last flush

	// clues are events that peers or links name, and that may have been missed.
	clues    overlay.Map[cid.Cid, clue]
	missed   overlay.Map[cid.Cid, *missedEvent]
	requests tracker.Seen[event.Source] // delivered, by their authors' numbers
}

type chainReader struct {
	source event.Source
	done   uint64  // delivered or given up through this number
	last   cid.Cid // of the event numbered done
	milli  int64   // of the latest event
	ahead  *btree.BTreeG[aheadEvent]
	moved  time.Time // it last got any further
}

type aheadEvent struct {
	seq  uint64
	id   cid.Cid
	hops int // 0 if unknown
}

// clue is a head, or a link, of which only the ID is known.
type clue struct {
	head
	namedBy overlay.ID
}

func (r *reader) chain(source event.Source) *chainReader {
	s := r.chains.Get(source)
	if s == nil {
		if r.chains.Len() >= maxChains {
			r.forgetOldest()
		}
		s = &chainReader{source: source}
		r.chains.Set(source, s)
	}
	return s
}

func (r *reader) forgetOldest() {
	var oldest *chainReader
	for _, s := range r.chains.All() {
		if oldest == nil || s.milli < oldest.milli {
			oldest = s
		}
	}
	if r.blocked.Has(oldest.source) {
		r.ahead -= oldest.ahead.Len()
		r.blocked.Delete(oldest.source)
		r.gap(fmt.Errorf("over the limit of %d publishers' sessions", maxChains))
	}
	r.chains.Delete(oldest.source)
	r.floor = max(r.floor, min(oldest.milli, r.t.peer.Now().UnixMilli()))
}

// compare looks for missed events among the topic's heads. The first time, it
// starts from them: they were all published before any subscription was ready.
func (r *reader) compare(namedBy overlay.ID, unverified []head) {
	hs := &r.t.heads
	if !r.ready {
		r.ready, r.floor = true, hs.floor
		for _, h := range hs.list() {
			r.chains.Set(h.chain, &chainReader{source: h.chain, done: h.seq, last: h.id, milli: h.milli})
		}
		for _, sub := range slices.Clone(r.subs) {
			sub.sink.Ready()
		}
	} else if hs.floor > r.compared.UnixMilli() && hs.floor > r.floor {
		r.unseen(hs.floor)
	}
	r.compared = r.t.peer.Now()
	for _, h := range append(hs.list(), unverified...) {
		r.pursue(clue{h, namedBy})
	}
}

// unseen reports a gap if chains may have come and been forgotten while this
// node was cut off: it knows of none as late as the floor.
func (r *reader) unseen(floor int64) {
	for _, s := range r.chains.All() {
		if s.milli == floor {
			return
		}
	}
	r.gap(errors.New("publishers came and were forgotten while this node was cut off"))
}

// pursue fetches the event that a clue names, unless that is known already.
func (r *reader) pursue(l clue) {
	if !r.settled(l) && r.clues.Len() < maxChains {
		r.clues.Set(l.id, l)
	} else {
		r.clues.Delete(l.id)
	}
}

func (r *reader) settled(l clue) bool {
	depth := max(l.seq, 1)
	if s := r.chains.Get(l.chain); s != nil {
		if l.seq <= s.done {
			return true
		}
		depth -= s.done
	}
	b, w := r.need(l.id, depth, l.namedBy, l.chain.Author)
	if b != nil {
		r.offer(b, 0)
		return true
	}
	// A link alone is one publisher's word. If the event is owed, a head says so.
	if w.lost != nil && l.seq > 0 && !w.reported {
		w.reported = true
		r.gap(w.lost)
	}
	return w.lost != nil
}

// offer takes an event that has been published, in any order and any number of times.
func (r *reader) offer(b *cached, hops int) {
	if !r.ready {
		return
	}
	e := b.event
	if !r.chains.Has(chainOf(e)) && e.Time.UnixMilli() <= r.floor {
		return
	}
	s := r.chain(chainOf(e))
	s.milli = max(s.milli, e.Time.UnixMilli())
	// Past the limit it is left for the next comparison of heads to find.
	if positionOf(e) > s.done && (r.ahead < maxAhead/2 || !r.blocked.Has(s.source)) {
		r.insert(s, aheadEvent{positionOf(e), e.ID, hops})
	}
}

func (r *reader) insert(s *chainReader, next aheadEvent) {
	const degree = 16
	if s.ahead == nil {
		s.ahead = btree.NewG(degree, func(a, b aheadEvent) bool { return a.seq < b.seq })
	}
	if s.ahead.Len() == 0 {
		s.moved = r.t.peer.Now()
		r.blocked.Set(s.source, s)
	}
	if !s.ahead.Has(next) {
		s.ahead.ReplaceOrInsert(next)
		r.ahead++
		r.wake()
	}
}

func (r *reader) wake() {
	r.moved = true
	r.t.touch()
}

func (r *reader) flush() {
	for r.moved && r.t.reader == r {
		r.moved = false
		for _, s := range r.blocked.All() {
			for s.ahead.Len() > 0 && r.step(s) {
				s.moved, r.moved = r.t.peer.Now(), true
			}
			if s.ahead.Len() == 0 {
				r.blocked.Delete(s.source)
			}
		}
		for _, sub := range slices.Clone(r.subs) {
			sub.drain()
		}
	}
}

// step deals with the earliest event ahead, and reports whether it got anywhere.
func (r *reader) step(s *chainReader) bool {
	next, _ := s.ahead.Min()
	b, w := r.need(next.id, next.seq-s.done, "", s.source.Author)
	switch {
	case b == nil && w.lost == nil:
		return false
	case b == nil:
		w.reported = true
		r.gap(w.lost)
	case chainOf(b.event) != s.source || positionOf(b.event) != next.seq:
		r.gap(fmt.Errorf("peer %s linked its events wrongly", s.source.Author))
	case s.done == 0 && b.event.Time.UnixMilli() <= r.floor:
		// The chain was forgotten, and has gone on. This much of it is history.
	case next.seq > s.done+1 && r.ahead < maxAhead:
		r.insert(s, aheadEvent{seq: next.seq - 1, id: linksOf(b.event)[0]})
		return true
	case next.seq > s.done+1:
		r.gap(fmt.Errorf("more than %d events behind", maxAhead))
		s.done = next.seq - 1
		return true
	case !r.parentsDone(s, b):
		return false
	default:
		r.deliver(b, next.hops)
	}
	s.ahead.Delete(next)
	r.ahead--
	s.done, s.last = next.seq, next.id
	return true
}

// parentsDone reports whether the events that must come before b have: the
// publisher's previous one, custom parents, and those that a seal links to. It
// does not wait for what an author merely saw, but makes sure of getting it.
func (r *reader) parentsDone(s *chainReader, b *cached) bool {
	e, done := b.event, true
	for i, id := range allLinksOf(e) {
		switch {
		case i == 0 && positionOf(e) > 1, id == b.descriptor.Topic:
		case i == 0 || e.Seal != nil || b.descriptor.Linking == event.Custom:
			done = r.parentDone(s, id, e.Publisher()) && done
		case r.t.cachedEvent(id) != nil || !r.isLast(id):
			r.pursue(clue{head{id: id}, e.Author})
		}
	}
	return done
}

// isLast reports whether the event is the last that a chain has dealt with.
func (r *reader) isLast(id cid.Cid) bool {
	for _, s := range r.chains.All() {
		if s.last == id {
			return true
		}
	}
	return false
}

func (r *reader) parentDone(child *chainReader, id cid.Cid, publisher overlay.ID) bool {
	if r.t.cachedEvent(id) == nil && r.isLast(id) {
		return true
	}
	b, w := r.need(id, 1, "", publisher)
	if b == nil {
		if w.lost != nil && !w.reported {
			w.reported = true
			r.gap(w.lost)
		}
		return w.lost != nil
	}
	r.offer(b, 0)
	s := r.chains.Get(chainOf(b.event))
	if s == nil || s.done >= positionOf(b.event) {
		return true
	}
	// Chains wait for each other only if a publisher gave two events one number.
	limit := r.t.peer.Now().Add(-2 * overlay.UnderLoad(r.t.peer, r.t.config.Patience))
	return s == child || (s.moved.Before(limit) && child.moved.Before(limit))
}

func (r *reader) deliver(b *cached, hops int) {
	e := b.event
	if b.rejected {
		return
	}
	if err := r.t.revoked(e); err != nil {
		r.t.refuse(e.Publisher(), err)
		r.gap(fmt.Errorf("event %s came too long after the topic's rules changed: %w", e.ID, err))
		return
	}
	// A request that was sent again after a fault may have been sealed twice.
	if e.Seal != nil && !r.requests.Add(e.Source(), e.Seq, e.Seq) {
		return
	}
	if hops == 0 {
		hops = b.hops
	}
	for _, sub := range r.subs {
		sub.offer(event.Copy{Event: e, Hops: hops})
	}
}

func (r *reader) gap(why error) {
	r.t.peer.Counters.Dropped++
	for _, sub := range r.subs {
		sub.gap(why)
	}
}

func (r *reader) tick(now time.Time) {
	for _, l := range r.clues.All() {
		r.pursue(l)
	}
	for id, w := range r.missed.All() {
		if !w.fetching && now.Sub(w.needed) > 2*max(r.t.peer.Refresh(), r.t.config.Patience) {
			r.missed.Delete(id)
		}
	}
	r.wake()
}

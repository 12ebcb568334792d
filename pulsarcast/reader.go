package pulsarcast

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/google/btree"
	"github.com/ipfs/go-cid"

	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/predicate"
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
	t            *topic
	subs         []*topicSubscription
	ready, ended bool
	// resumeAt is where each chain starts, by event.Tags. It is nil for a reader that starts from now.
	resumeAt map[uint64]tracker.Mark

	chains  overlay.Map[event.Source, *chainReader]
	blocked overlay.Map[event.Source, *chainReader] // those with events ahead
	ahead   int
	// floor is the time up to which events of unknown chains are history.
	floor  int64
	passed int64 // the latest time of an event that has been dealt with
	newest int64 // the latest time of a head, when heads were last compared
	moved  bool  // since the last flush

	// named holds the events that peers or links name, and that may have been missed.
	named    overlay.Map[cid.Cid, namedEvent]
	missed   overlay.Map[cid.Cid, *missedEvent]
	requests tracker.Seen[uint64] // delivered, by event.Tags and their authors' numbers
}

// chainReader is how far the reader has come in one chain.
type chainReader struct {
	source    event.Source
	done      uint64  // delivered or given up through this number
	last      cid.Cid // of the event numbered done
	unixMilli int64   // of the latest event
	ahead     *btree.BTreeG[aheadEvent]
	moved     time.Time // it last got any further
}

type aheadEvent struct {
	seq  uint64
	id   cid.Cid
	hops int // 0 if unknown
}

// namedEvent is an event that a head names, or a link, which gives only its ID.
type namedEvent struct {
	head
	namedBy overlay.ID
}

func (r *reader) chain(source event.Source) *chainReader {
	c := r.chains.Get(source)
	if c == nil {
		if r.chains.Len() >= maxChains {
			r.forgetOldest()
		}
		m := r.resumeAt[r.t.tags.Of(source)]
		c = &chainReader{source: source, done: m.Seq, unixMilli: m.UnixMilli}
		r.chains.Set(source, c)
	}
	return c
}

func (r *reader) forgetOldest() {
	oldest := slices.MinFunc(overlay.Values(&r.chains), func(a, b *chainReader) int { return cmp.Compare(a.unixMilli, b.unixMilli) })
	if r.blocked.Has(oldest.source) {
		r.ahead -= oldest.ahead.Len()
		r.blocked.Delete(oldest.source)
		r.gap(fmt.Errorf("over the limit of %d publishers' sessions", maxChains))
	}
	r.chains.Delete(oldest.source)
	r.floor = max(r.floor, min(oldest.unixMilli, r.t.peer.Now().UnixMilli()))
}

// compare looks for missed events among the topic's heads.
func (r *reader) compare(namedBy overlay.ID, unverified []head) {
	hs := &r.t.heads
	if !r.ready {
		r.start()
	} else if hs.floor > r.newest && hs.floor > r.floor {
		r.checkForgotten(hs.floor)
	}
	r.newest = max(r.newest, hs.floor)
	for _, h := range hs.all.All() {
		r.newest = max(r.newest, h.unixMilli)
	}
	for _, h := range append(hs.list(), unverified...) {
		r.pursue(namedEvent{h, namedBy})
	}
	r.noteComplete()
}

// checkForgotten reports a gap if chains may have come and been forgotten while
// this node was cut off, which shows in its knowing none that ended at the floor.
func (r *reader) checkForgotten(floor int64) {
	for _, c := range r.chains.All() {
		if c.unixMilli == floor {
			return
		}
	}
	r.gap(errors.New("publishers came and were forgotten while this node was cut off"))
}

// pursue fetches a named event, and tries again on each tick until it is settled.
func (r *reader) pursue(n namedEvent) {
	if !r.settled(n) && r.named.Len() < maxChains {
		r.named.Set(n.id, n)
	} else {
		r.named.Delete(n.id)
	}
}

// settled fetches a named event, and reports whether it has come or was given up.
func (r *reader) settled(n namedEvent) bool {
	depth := max(n.seq, 1)
	if c := r.chains.Get(n.chain); c != nil {
		if n.seq <= c.done {
			return true
		}
		depth -= c.done
	}
	b, missed := r.need(n.id, depth, n.namedBy, n.chain.Author)
	if b != nil {
		r.offer(b, 0)
		return true
	}
	// A publisher can link to anything, so only the loss of a head is a gap.
	if missed.lost != nil && n.seq > 0 && !missed.reported {
		missed.reported = true
		r.gap(missed.lost)
	}
	return missed.lost != nil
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
	c := r.chain(chainOf(e))
	c.unixMilli = max(c.unixMilli, e.Time.UnixMilli())
	// Past the limit, the event is left for the next comparison of heads to find.
	if positionOf(e) > c.done && (r.ahead < maxAhead/2 || !r.blocked.Has(c.source)) {
		r.insert(c, aheadEvent{positionOf(e), e.ID, hops})
	}
}

func (r *reader) insert(c *chainReader, next aheadEvent) {
	const degree = 16
	if c.ahead == nil {
		c.ahead = btree.NewG(degree, func(a, b aheadEvent) bool { return a.seq < b.seq })
	}
	if c.ahead.Len() == 0 {
		c.moved = r.t.peer.Now()
		r.blocked.Set(c.source, c)
	}
	if !c.ahead.Has(next) {
		c.ahead.ReplaceOrInsert(next)
		r.ahead++
		r.wake()
	}
}

func (r *reader) wake() {
	r.moved = true
	r.t.touch()
}

func (r *reader) flush() {
	for r.moved && !r.ended {
		r.moved = false
		for _, c := range r.blocked.All() {
			for c.ahead.Len() > 0 && r.step(c) {
				c.moved, r.moved = r.t.peer.Now(), true
			}
			if c.ahead.Len() == 0 {
				r.blocked.Delete(c.source)
			}
		}
		for _, sub := range slices.Clone(r.subs) {
			sub.drain()
		}
		r.noteComplete()
	}
}

// step deals with the earliest event ahead, and reports whether it got anywhere.
func (r *reader) step(c *chainReader) bool {
	next, _ := c.ahead.Min()
	b, missed := r.need(next.id, next.seq-c.done, "", c.source.Author)
	switch {
	case b == nil && missed.lost == nil:
		return false
	case b == nil:
		missed.reported = true
		r.gap(missed.lost)
	case chainOf(b.event) != c.source || positionOf(b.event) != next.seq:
		r.gap(fmt.Errorf("peer %s linked its events wrongly", c.source.Author))
	case c.done == 0 && b.event.Time.UnixMilli() <= r.floor:
		// The chain was forgotten, and has gone on. This much of it is history.
	case next.seq > c.done+1 && r.ahead < maxAhead:
		r.insert(c, aheadEvent{seq: next.seq - 1, id: linksOf(b.event)[0]})
		return true
	case next.seq > c.done+1:
		r.gap(fmt.Errorf("more than %d events behind", maxAhead))
		c.done = next.seq - 1
		return true
	case !r.parentsDone(c, b):
		return false
	default:
		r.deliver(b, next.hops)
	}
	c.ahead.Delete(next)
	r.ahead--
	c.done, c.last, r.passed = next.seq, next.id, max(r.passed, c.unixMilli)
	return true
}

// parentsDone reports whether the events that must come before b have: the
// publisher's previous one, custom parents, and those that a seal links to. It
// does not wait for what an author merely saw, but makes sure of getting it.
func (r *reader) parentsDone(c *chainReader, b *cached) bool {
	e, done := b.event, true
	for i, id := range allLinksOf(e) {
		switch {
		case i == 0 && positionOf(e) > 1, id == b.descriptor.Topic:
		case i == 0 || e.Seal != nil || b.descriptor.Linking == event.Custom:
			done = r.parentDone(c, id, e.Publisher()) && done
		case r.t.cachedEvent(id) != nil || !r.isLast(id):
			r.pursue(namedEvent{head{id: id}, e.Author})
		}
	}
	return done
}

// isLast reports whether the event is the last that a chain has dealt with.
func (r *reader) isLast(id cid.Cid) bool {
	for _, c := range r.chains.All() {
		if c.last == id {
			return true
		}
	}
	return false
}

func (r *reader) parentDone(child *chainReader, id cid.Cid, publisher overlay.ID) bool {
	if r.t.cachedEvent(id) == nil && r.isLast(id) {
		return true
	}
	b, missed := r.need(id, 1, "", publisher)
	if b == nil {
		if missed.lost != nil && !missed.reported {
			missed.reported = true
			r.gap(missed.lost)
		}
		return missed.lost != nil
	}
	r.offer(b, 0)
	c := r.chains.Get(chainOf(b.event))
	if c == nil || c.done >= positionOf(b.event) {
		return true
	}
	// Chains wait for each other only if a publisher gave two events one number.
	limit := r.t.peer.Now().Add(-2 * overlay.UnderLoad(r.t.peer, r.t.config.Patience))
	return c == child || (c.moved.Before(limit) && child.moved.Before(limit))
}

func (r *reader) deliver(b *cached, hops int) {
	e := b.event
	next := backlogged{id: e.ID, hops: cmp.Or(hops, b.hops), mark: tracker.Mark{Source: r.t.tags.Of(chainOf(e)), Seq: positionOf(e), UnixMilli: e.Time.UnixMilli()}}
	if b.rejected || b.omitted {
		r.pass(next)
		return
	}
	if err := r.t.revoked(e); err != nil {
		r.t.refuse(e.Publisher(), err)
		r.gap(fmt.Errorf("event %s came too long after the topic's rules changed: %w", e.ID, err))
		return
	}
	// A request that was sent again after a fault may have been sealed twice.
	if e.Seal != nil {
		author := r.t.tags.Of(e.Source())
		if !r.requests.Add(author, e.Seq, e.Seq) {
			r.pass(next)
			return
		}
		next.request = tracker.Run{Segment: 1, Source: author, First: r.requests.RunStart(author, e.Seq), Last: e.Seq}
	}
	payload := predicate.NewPayload(e.Payload)
	for _, sub := range r.subs {
		sub.offer(e, next, payload)
	}
}

// pass moves the cursors past an event that nobody is given.
func (r *reader) pass(next backlogged) {
	for _, sub := range r.subs {
		sub.pass(next)
	}
}

func (r *reader) gap(why error) {
	r.t.peer.Counters.Dropped++
	for _, sub := range r.subs {
		sub.gap(why)
	}
}

func (r *reader) tick(now time.Time) {
	for _, n := range r.named.All() {
		r.pursue(n)
	}
	unneededFor := 2 * max(r.t.peer.Refresh(), r.t.config.Patience)
	overlay.DeleteFunc(&r.missed, func(missed *missedEvent) bool { return !missed.fetching && now.Sub(missed.needed) > unneededFor })
	r.wake()
}

package scoutsubs

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/predicate"
	"github.com/smartpubsub/smartpubsub/pulsarcast/event"
	"github.com/smartpubsub/smartpubsub/pulsarcast/protocol"
	"github.com/smartpubsub/smartpubsub/tracker"
)

var (
	errPastRetention = fmt.Errorf("%w: the log no longer goes back that far", protocol.ErrGap)
	errHoldersLost   = fmt.Errorf("%w: every peer that held a part of the log is down or cut off", protocol.ErrGap)
	errDamaged       = fmt.Errorf("%w: a disk was damaged, and no holder in reach has that part of the log", protocol.ErrGap)
	errTooSlow       = fmt.Errorf("%w: the subscription is not read fast enough, and delivery is untracked", protocol.ErrGap)
	errBrokenPath    = fmt.Errorf("%w: the path from the rendezvous broke, and delivery is untracked", protocol.ErrGap)
)

// subscription is a route to the application. It follows the log by itself, so
// that it can start in the past, or fall behind, while the feed goes on.
type subscription struct {
	follower
	route  *route
	filter predicate.Filter
	sink   protocol.Sink
	// For the first pages, in Unix milliseconds: Start.Since, and the cursor's time.
	since, issued int64
	// ahead is how far the machine's clock was ahead of Now when since was given.
	ahead  int64
	search *lastSearch // until the start of Start.Last is found

	past     bool // it starts before the end of the log
	unplaced bool // and doesn't know where until its first page
	ready    bool
	stored   tracker.Vector // the cursor that it started from
	excused  tracker.Vector
	seen     tracker.Seen[uint64] // by event.Tags
	recent   tracker.Recent
	holes    holes
	dropping bool // untracked, and the sink has been told
}

// Subscribe implements protocol.Router.
func (p *Protocol) Subscribe(filter predicate.Predicate, start protocol.Start, sink protocol.Sink) (protocol.Subscription, error) {
	if filter.IsZero() {
		return nil, errors.New("a subscription needs at least one attribute")
	}
	if start.NeedsLog() && p.config.Untracked {
		return nil, errors.New("untracked delivery keeps no log, so a subscription can't start in the past")
	}
	place := tracker.PlaceOf(start.After)
	if start.After.IsZero() {
		place.Attribute = p.chooseAttribute(filter)
	} else if _, ok := filter.Lookup(place.Attribute); !ok {
		return nil, fmt.Errorf("the cursor is of a subscription to %q, which %s doesn't name", place.Attribute, filter)
	}
	t, err := p.tree(place.Attribute, p.peer.Self())
	if err != nil {
		return nil, err
	}
	s := &subscription{sink: sink, filter: predicate.Filter{Attributes: filter, Where: start.Where}}
	s.follower = follower{t: t, reader: s}
	s.begin(start, place)

	t.forwarder.lastLocal++
	t.forwarder.locals++
	s.route = t.forwarder.addRoute(routeID{local: t.forwarder.lastLocal})
	s.route.sub = s
	t.forwarder.propose(s.route, &interest{filters: []predicate.Filter{s.filter}})
	t.forwarder.stayInTree()
	return s, nil
}

func (s *subscription) begin(start protocol.Start, place tracker.Place) {
	s.cursor, s.stored, s.excused, s.issued, s.recent = place.At, place.At, place.Excused, place.Issued, place.Recent
	for _, run := range s.recent.Runs() {
		s.seen.Add(run.Source, run.First, run.Last)
	}
	if !start.Since.IsZero() {
		s.since = max(start.Since.UnixMilli(), 1)
	}
	s.ahead = s.t.peer.TimeOfDay().Round(0).Sub(s.t.peer.Now()).Milliseconds()
	if start.After.IsZero() && start.Last > 0 {
		s.search = newLastSearch(s, start.Last)
	}
	s.fromOldest = start.After.IsZero() && s.t.tracked() && s.since == 0 && (start.Oldest || s.search != nil)
	s.unplaced = s.since != 0 || s.fromOldest
	s.past, s.stops = s.unplaced || !start.After.IsZero(), start.UntilNow
	s.mustFetch = s.past || s.stops
}

// chooseAttribute picks the tree to join. A topic's tree carries fewer events
// than that of a range such as price; among equals, the key closest to this
// node has the shortest path.
func (p *Protocol) chooseAttribute(filter predicate.Predicate) string {
	self := overlay.PointOf(p.peer.Self())
	var (
		best   predicate.Attribute
		bestAt overlay.Point
	)
	for i := range filter.Len() {
		a := filter.At(i)
		key, _ := event.AttributeKey(a.Name()) // a bad name is refused with its tree
		at := key.Point()
		if i == 0 || (a.IsTopic() && !best.IsTopic()) || (a.IsTopic() == best.IsTopic() && self.Compare(at, bestAt) < 0) {
			best, bestAt = a, at
		}
	}
	return best.Name()
}

// Resume implements protocol.Subscription.
func (s *subscription) Resume() { s.wake() }

// Cancel implements protocol.Subscription.
func (s *subscription) Cancel() {
	t := s.t
	if !t.forwarder.routes.Has(s.route.id) {
		return
	}
	if s.cancel(); s.search != nil {
		s.search.cancel()
	}
	s.stash = nil
	t.forwarder.removeRoute(s.route)
}

// confirmed is called when the route starts, and when the feed hears of a loss.
func (s *subscription) confirmed() {
	feed := s.t.feed
	if !s.ready {
		s.ready, s.goal = true, feed.cursor
		if !s.past {
			s.cursor, s.excused = feed.cursor, feed.missing
		}
		s.passOn()
		s.sink.Ready()
	}
	s.report(feed.missing)
	s.wake()
}

// report tells the application of losses that concern it, once each.
func (s *subscription) report(missing tracker.Vector) {
	if !s.excused.Covers(missing.Beyond(s.cursor)) {
		s.excused = mergeReports(s.excused, missing)
		s.gap(errHoldersLost)
	}
}

func (s *subscription) gap(err error) {
	s.t.peer.Counters.Dropped++
	s.sink.Gap(fmt.Errorf("%s: %w", s.filter, err))
}

func (s *subscription) step() {
	if s.search != nil && !s.search.step() {
		s.trimStash()
		return
	}
	if s.t.tracked() {
		s.catchUp()
		if !s.mustFetch && s.passed(s.goal) {
			s.since = 0 // from here on no clock decides what is delivered
		}
	} else {
		s.skipHoles(0)
	}
	if s.passOn(); s.finished() {
		s.Cancel()
		s.sink.End(io.EOF)
	}
}

func (s *subscription) tick(now time.Time) {
	if s.follower.tick(now); s.search != nil {
		s.search.tick(now)
	}
}

func (s *subscription) passOn() {
	if sink, ok := s.sink.(protocol.Progress); ok {
		sink.Passed(s.place())
	}
}

func (s *subscription) place() tracker.Cursor {
	if !s.t.tracked() || s.unplaced {
		return tracker.Cursor{}
	}
	place := tracker.Place{Attribute: s.t.Name, At: s.cursor, Excused: s.excused, Recent: s.recent}
	if len(s.cursor) == 0 {
		place.Issued = cmp.Or(s.issued, s.t.peer.TimeOfDay().UnixMilli())
	}
	return place.Cursor()
}

func (s *subscription) accepts(uint64) bool { return true }
func (s *subscription) full() bool          { return s.t.tracked() && s.sink.Full() }

func (s *subscription) wake() {
	s.t.forwarder.touchRoute(s.route)
	s.t.touch()
}

func (s *subscription) query() (*wire.Fetch, uint64) {
	m := &wire.Fetch{Since: s.since, Issued: s.issued, Now: s.t.peer.Now().UnixMilli() + s.ahead}
	m.Filters, m.Wheres = encodeFilters([]predicate.Filter{s.filter})
	return m, 0
}

// matches checks an entry again, since the peer that matched it is not trusted with that.
func (s *subscription) matches(e entry) bool {
	return s.filter.Matches(e.Item.Attributes, s.t.forwarder.payloadOf(e))
}

func (s *subscription) take(e entry) {
	if !s.matches(e) {
		return
	}
	source := s.t.p.tags.Of(e.Item.Source())
	if s.t.tracked() {
		s.recent = s.recent.With(tracker.Run{Segment: e.Segment, Source: source, First: e.First, Last: e.Item.Seq})
	}
	if !s.seen.Add(source, s.holes.runStart(source, e), e.Item.Seq) {
		return
	}
	if !s.t.tracked() && s.sink.Full() {
		if !s.dropping {
			s.gap(errTooSlow)
		}
		s.dropping = true
		return
	}
	s.dropping = false
	s.t.peer.Deliver(s.sink, protocol.Delivery{Copy: e.Item, Cursor: s.place()})
}

func (s *subscription) skip(to tracker.Vector, cause error) {
	if errors.Is(cause, errDamaged) {
		s.holes.add(to.Beyond(s.cursor))
	}
	if s.cursor = s.cursor.Max(to); cause != nil {
		s.gap(cause)
	}
}

func (s *subscription) reached(unknown tracker.Vector) {
	// A live subscription leaves this to the rendezvous, which waits for holders
	// to turn up. A stored cursor may be of a network that is long gone, so its
	// word alarms nobody else.
	if s.past {
		// Live batches may have taken the cursor into a segment that is newer than the page.
		s.report(slices.DeleteFunc(unknown, func(p tracker.Position) bool { return !s.stored.Has(p.Segment) }))
		s.past, s.unplaced, s.issued = false, false, 0
		s.passOn() // the place before the page's first event
	}
}

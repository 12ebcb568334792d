package scoutsubs

import (
	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/tracker"
)

// lastSearch finds where the last so many matches of a subscription begin. Logs are
// read forwards, so it reads the end of the log, and a longer end until that is enough.
type lastSearch struct {
	follower
	sub    *subscription
	wanted int
	length uint64 // of the end that is being read, in entries; 0 before the first
	whole  bool   // that end is the whole log
	found  []tracker.Position
	seen   tracker.Seen[uint64]
}

func newLastSearch(s *subscription, wanted int) *lastSearch {
	l := &lastSearch{sub: s, wanted: wanted}
	l.follower = follower{t: s.t, reader: l, stops: true}
	return l
}

// step reports whether the search is over. The subscription then stands at its start.
func (l *lastSearch) step() bool {
	const growth = 8
	switch {
	case l.length == 0:
		l.read(l.sub.goal, min(uint64(l.wanted), tracker.MaxIndex))
	case !l.finished():
	case len(l.found) < l.wanted && !l.whole:
		l.read(l.until, growth*l.length)
	default:
		l.cancel()
		s := l.sub
		if s.search = nil; len(l.found) == l.wanted {
			first := l.found[0]
			s.cursor = l.until.UpTo(tracker.Position{Segment: first.Segment, Index: first.Index - 1})
		}
		s.hasEnd, s.until = s.stops, l.until
		return true
	}
	l.catchUp()
	return false
}

func (l *lastSearch) read(end tracker.Vector, length uint64) {
	l.cancel()
	l.cursor, l.length, l.mustFetch = end.Back(length), length, true
	l.whole, l.found, l.seen = len(l.cursor) == 0, nil, tracker.Seen[uint64]{}
}

func (l *lastSearch) accepts(uint64) bool             { return true }
func (l *lastSearch) full() bool                      { return false }
func (l *lastSearch) wake()                           { l.sub.wake() }
func (l *lastSearch) query() (*wire.Fetch, uint64)    { return l.sub.query() }
func (l *lastSearch) reached(tracker.Vector)          {}
func (l *lastSearch) skip(to tracker.Vector, _ error) { l.cursor = l.cursor.Max(to) }

func (l *lastSearch) take(e entry) {
	if l.sub.matches(e) && l.seen.Add(l.t.p.tags.Of(e.Item.Source()), e.First, e.Item.Seq) {
		l.found = append(l.found[max(0, len(l.found)+1-l.wanted):], e.Position)
	}
}

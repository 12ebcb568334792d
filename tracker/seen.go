package tracker

import "slices"

const (
	// Seen recalls at least the last maxSources authors that it heard from, and
	// at most twice as many.
	maxSources = 1 << 15
	// An author's runs end only when its rendezvous changes. Past maxRuns the two
	// oldest are taken as one.
	maxRuns = logSegments
)

// Seen tells new events from repeats, in any order of arrival, with a few words
// for each author. The zero value has seen nothing.
type Seen[K comparable] struct {
	recent, older map[K][]run
}

// run is the sequence numbers from first to last.
type run struct{ first, last uint64 }

// Has reports whether the source's event seq has been noted.
func (s *Seen[K]) Has(source K, seq uint64) bool {
	runs, ok := s.recent[source]
	if !ok {
		runs = s.older[source]
	}
	return slices.ContainsFunc(runs, func(r run) bool { return r.first <= seq && seq <= r.last })
}

// RunStart returns the first number of the unbroken run that holds the source's event
// seq, just after Add has noted that.
func (s *Seen[K]) RunStart(source K, seq uint64) uint64 {
	for _, r := range s.recent[source] {
		if r.first <= seq && seq <= r.last {
			return r.first
		}
	}
	return seq
}

// Add reports whether the source's event seq is new. It notes the event's whole
// run, from first (see Entry.First): a reader who has come to seq has passed all
// of those, even the ones that its filter left out or that came before its start.
func (s *Seen[K]) Add(source K, first, seq uint64) bool {
	runs, ok := s.recent[source]
	if !ok {
		runs = s.older[source]
		if len(s.recent) >= maxSources {
			s.recent, s.older = nil, s.recent
		}
		if s.recent == nil {
			s.recent = map[K][]run{}
		}
	}
	// The runs from lo up to hi overlap the new one, or touch it.
	lo := len(runs)
	for lo > 0 && runs[lo-1].last >= max(first, 1)-1 {
		lo--
	}
	hi, merged, fresh := lo, run{first, seq}, true
	for ; hi < len(runs) && max(runs[hi].first, 1)-1 <= seq; hi++ {
		fresh = fresh && (seq < runs[hi].first || seq > runs[hi].last)
		merged = run{min(merged.first, runs[hi].first), max(merged.last, runs[hi].last)}
	}
	if runs = slices.Replace(runs, lo, hi, merged); len(runs) > maxRuns {
		runs = slices.Replace(runs, 0, 2, run{runs[0].first, runs[1].last})
	}
	s.recent[source] = runs
	return fresh
}

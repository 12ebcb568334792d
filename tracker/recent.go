package tracker

import "slices"

// An event can stand in a log twice if its author had no receipt for it when the
// rendezvous changed, so it is among the last of its segment. A cursor recalls the
// last segmentRuns of each segment, and the last recentRuns of those in all.
const (
	segmentRuns = 32
	recentRuns  = 3 * segmentRuns
)

// Run is the sequence numbers of one source that a reader has passed in a segment.
type Run struct {
	Segment             Segment
	Source, First, Last uint64
}

func (r Run) continues(earlier Run) bool {
	return r.Segment == earlier.Segment && r.Source == earlier.Source && r.First == earlier.First
}

// Recent is the part of a Seen that a cursor carries. It never changes, so the
// cursors of successive events share most of it. The zero value is empty.
type Recent struct{ newest *link }

type link struct {
	Run
	older *link
	depth int
}

// With returns r and one more run.
func (r Recent) With(run Run) Recent {
	older := r.newest
	switch {
	case older == nil:
	case run.continues(older.Run):
		older = older.older
	case older.depth >= 2*recentRuns:
		older = recentOf(r.Runs()).newest
	}
	return Recent{push(older, run)}
}

func push(older *link, run Run) *link {
	l := &link{Run: run, older: older}
	if older != nil {
		l.depth = older.depth + 1
	}
	return l
}

// Runs returns what is recalled, newest first.
func (r Recent) Runs() (runs []Run) {
	counts := map[Segment]int{}
	for l := r.newest; l != nil && len(runs) < recentRuns; l = l.older {
		if counts[l.Segment] < segmentRuns && !slices.ContainsFunc(runs, l.continues) {
			runs = append(runs, l.Run)
			counts[l.Segment]++
		}
	}
	return runs
}

// recentOf reverses Runs.
func recentOf(runs []Run) (r Recent) {
	for _, run := range slices.Backward(runs) {
		r.newest = push(r.newest, run)
	}
	return r
}

// words gives each run as its segment, or 0 for that of the run before; its
// source; its first number; and how many follow that.
func (r Recent) words() (words []uint64) {
	var previous Segment
	for _, run := range r.Runs() {
		segment := run.Segment
		if segment == previous {
			segment = 0
		}
		words, previous = append(words, uint64(segment), run.Source, run.First, run.Last-run.First), run.Segment
	}
	return words
}

func recentFromWords(words []uint64) (Recent, bool) {
	if len(words)%4 != 0 || len(words) > 4*recentRuns {
		return Recent{}, false
	}
	var (
		runs    []Run
		segment Segment
	)
	for w := range slices.Chunk(words, 4) {
		if w[0] != 0 {
			segment = Segment(w[0])
		}
		if segment == 0 || w[2]+w[3] < w[2] {
			return Recent{}, false
		}
		runs = append(runs, Run{segment, w[1], w[2], w[2] + w[3]})
	}
	return recentOf(runs), true
}

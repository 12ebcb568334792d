package scoutsubs

import (
	"errors"
	"fmt"
	"slices"

	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/pulsarcast/event"
	"github.com/smartpubsub/smartpubsub/tracker"
)

var (
	errVector  = errors.New("a malformed vector")
	errStretch = errors.New("entries that don't fit their stretch")
)

type entry = tracker.Entry[event.Copy]

// batch holds every entry after from and up to to that matches a version of
// its reader's filters.
type batch struct {
	version  uint64
	from, to tracker.Vector
	entries  []entry
}

// cut splits off as much of the batch's start as one message holds.
func (b *batch) cut() (head batch, more bool) {
	n := tracker.BatchLen(b.entries)
	if n == len(b.entries) {
		return *b, false
	}
	head = batch{version: b.version, from: b.from, to: b.from, entries: b.entries[:n]}
	for _, e := range head.entries {
		head.to = head.to.Advance(e.Position)
	}
	b.from, b.entries = head.to, b.entries[n:]
	return head, true
}

// encode leaves out of from what the reader is known to have passed, but never a
// segment that the batch moves: the reader may have restarted since.
func (b *batch) encode(passed tracker.Vector) (*wire.Stretch, []event.Copy) {
	to, n := b.to.Beyond(b.from), len(b.entries)
	from := slices.DeleteFunc(slices.Clone(b.from), func(p tracker.Position) bool { return passed.Reached(p) && !to.Has(p.Segment) })
	words := make([]uint64, 3*n)
	m := &wire.Stretch{
		From: from.Words(), To: to.Words(),
		Segments: words[:n], Indexes: words[n : 2*n], Runs: words[2*n:],
	}
	copies := make([]event.Copy, n)
	previous := to.End().Segment
	for i, e := range b.entries {
		if e.Segment != previous {
			m.Segments[i], previous = uint64(e.Segment), e.Segment
		}
		m.Indexes[i], m.Runs[i], copies[i] = e.Index, e.Item.Seq-e.First, e.Item
	}
	return m, copies
}

func decodeBatch(version uint64, m *wire.Stretch, copies []event.Copy) (batch, error) {
	from, to, err := decodeVectors(m.GetFrom(), m.GetTo())
	if err != nil {
		return batch{}, err
	}
	if n := len(copies); len(m.GetSegments()) != n || len(m.GetIndexes()) != n || len(m.GetRuns()) != n {
		return batch{}, errStretch
	}
	b := batch{version: version, from: from, to: to, entries: make([]entry, len(copies))}
	at := tracker.Position{Segment: to.End().Segment}
	for i, c := range copies {
		if s := m.Segments[i]; s != 0 {
			at.Segment = tracker.Segment(s)
		}
		if at.Index = m.Indexes[i]; at.Index == 0 || at.Index > to.At(at.Segment) || m.Runs[i] > c.Seq {
			return batch{}, errStretch
		}
		if err := checkEvent(c.Event); err != nil {
			return batch{}, err
		}
		b.entries[i] = entry{Position: at, Item: c, First: c.Seq - m.Runs[i]}
	}
	return b, nil
}

func checkEvent(e *event.Event) error {
	if e.Scope.Defined() || e.Seal != nil {
		return fmt.Errorf("event %s belongs to a topic or a group", e.ID)
	}
	return nil
}

func decodeVector(words []uint64) (tracker.Vector, error) {
	v, ok := tracker.VectorOf(words)
	if !ok {
		return nil, errVector
	}
	return v, nil
}

func decodeVectors(a, b []uint64) (v, w tracker.Vector, err error) {
	if v, err = decodeVector(a); err == nil {
		w, err = decodeVector(b)
	}
	return v, w, err
}

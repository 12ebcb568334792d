package backup

import (
	"slices"

	"github.com/smartpubsub/smartpubsub/tracker"
)

// maxDamage bounds the places that an open log recalls. Others are found again.
const maxDamage = 256

// Damage is the entries of a segment, after one index and up to another, that the
// log should have and can't read.
type Damage struct {
	Segment     tracker.Segment
	After, Last uint64
}

// Holds reports whether the entry at p is among them.
func (d Damage) Holds(p tracker.Position) bool {
	return p.Segment == d.Segment && d.After < p.Index && p.Index <= d.Last
}

func (l *Log[T]) noteDamage(generation uint32, found []Damage) {
	if len(found) == 0 || generation != l.generation {
		return
	}
	for _, d := range found {
		if len(l.damage) < maxDamage && !slices.Contains(l.damage, d) {
			l.damage = append(l.damage, d)
		}
	}
	l.store.noticeDamage()
	l.store.Damaged(l.name)
}

// Damage returns the damage that reads have found, until it is Settled.
func (l *Log[T]) Damage() []Damage { return l.damage }

// Settle forgets damage that has been patched, or can't be for now.
func (l *Log[T]) Settle(d Damage) {
	l.damage = slices.DeleteFunc(l.damage, func(known Damage) bool {
		return known.Segment == d.Segment && known.After >= d.After && known.Last <= d.Last
	})
}

// Patch stores an entry again, for reads that find its first copy damaged.
func (l *Log[T]) Patch(e tracker.Entry[T]) {
	s := l.store
	id, _ := s.Encode(e.Item)
	s.journal.forget(id)
	s.putLater(rowPath(l.key, l.generation, e.Segment)+patchSuffix+"/"+rowName(e.Index), row{pointers: []pointer{l.keep(e)}}.encode())
	l.noteKey(e)
}

// Skip makes the log reach p, with entries that another holder had and can't read.
// They count as damaged here too, so that they are asked for and not taken as gone.
func (l *Log[T]) Skip(p tracker.Position, latest int64) {
	g := l.open(p.Segment)
	if g == nil || p.Index <= g.length {
		return
	}
	if l.writeRows(g, l.store.putLater); g.indexed < g.length {
		l.writeRow(g, nil, g.length, l.store.putLater)
	}
	d := Damage{p.Segment, g.length, p.Index}
	l.grow(g, p.Index, latest)
	g.indexed = p.Index
	l.touch()
	l.noteDamage(l.generation, []Damage{d})
}

// rewrite deals with records that were found damaged. That of a log which is open
// is written again. Any other is lost when it is loaded.
func (s *Store[T]) rewrite(keys []string) {
	for _, key := range keys {
		s.with(key, (*Log[T]).touch)
	}
}

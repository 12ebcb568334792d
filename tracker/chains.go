package tracker

import (
	"cmp"
	"slices"
)

// MaxChains is how many sessions of publishers a topic recalls, and so a cursor.
const MaxChains = 4096

// Mark is the last event of one chain that a subscription has passed.
type Mark struct {
	Source, Seq uint64
	UnixMilli   int64 // by its author's clock
}

// Chains is where a subscription stands in an authored topic. It never changes, so the
// cursors of successive events share most of it. The zero value is the topic's start.
type Chains struct {
	// floor is the time up to which the events of other chains are history.
	floor  int64
	marks  []Mark // sorted by source
	newest *markLink
}

// markLink is a mark that is not among the sorted ones yet.
type markLink struct {
	Mark
	older *markLink
	depth int
}

// NewChains keeps each source's furthest mark, if it is later than floor and among the
// last MaxChains. It reuses the slice.
func NewChains(floor int64, marks []Mark) Chains {
	slices.SortFunc(marks, func(a, b Mark) int { return cmp.Or(cmp.Compare(a.Source, b.Source), cmp.Compare(b.Seq, a.Seq)) })
	marks = slices.CompactFunc(marks, func(a, b Mark) bool { return a.Source == b.Source })
	if over := len(marks) - MaxChains; over > 0 {
		byTime := slices.SortedFunc(slices.Values(marks), func(a, b Mark) int { return cmp.Compare(a.UnixMilli, b.UnixMilli) })
		floor = max(floor, byTime[over-1].UnixMilli)
	}
	return Chains{floor: floor, marks: slices.DeleteFunc(marks, func(m Mark) bool { return m.UnixMilli <= floor })}
}

// With returns c, moved on to a mark.
func (c Chains) With(m Mark) Chains {
	const leastDepth = 64
	if c.newest != nil && c.newest.Source == m.Source && c.newest.Seq <= m.Seq {
		c.newest = c.newest.older
	}
	link := &markLink{Mark: m, older: c.newest}
	if c.newest != nil {
		link.depth = c.newest.depth + 1
	}
	if c.newest = link; link.depth > leastDepth+len(c.marks) {
		return NewChains(c.Marks())
	}
	return c
}

// Marks returns what NewChains would make c of.
func (c Chains) Marks() (floor int64, marks []Mark) {
	marks = slices.Clone(c.marks)
	for l := c.newest; l != nil; l = l.older {
		marks = append(marks, l.Mark)
	}
	c = NewChains(c.floor, marks)
	return c.floor, c.marks
}

// words gives the floor, and each mark as its source, its number, and its time after the floor.
func (c Chains) words() []uint64 {
	floor, marks := c.Marks()
	words := []uint64{uint64(floor)}
	for _, m := range marks {
		words = append(words, m.Source, m.Seq, uint64(m.UnixMilli-floor))
	}
	return words
}

func chainsFromWords(words []uint64) (Chains, bool) {
	if len(words)%3 != 1 || len(words) > 1+3*MaxChains {
		return Chains{}, false
	}
	floor, marks := int64(words[0]), []Mark{}
	for w := range slices.Chunk(words[1:], 3) {
		marks = append(marks, Mark{w[0], w[1], floor + int64(w[2])})
	}
	return NewChains(floor, marks), true
}

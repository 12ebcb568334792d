package vizpub

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"
)

// Merge joins recordings made at the same time, such as one from each node.
// Its intervals lie on a grid that starts at the earliest one and steps by the
// longest [Header.Interval]. Each interval of a source goes to the nearest
// point, so the machines' clocks should agree to half a step; points that get
// none are skipped. A node is gone once its recording has ended.
func Merge(sources ...Source) Source {
	if len(sources) == 1 {
		return sources[0]
	}
	m := &merger{}
	for _, s := range sources {
		m.inputs = append(m.inputs, &mergeInput{Source: s})
		m.header.Title = cmp.Or(m.header.Title, s.Header().Title)
		m.header.Interval = max(m.header.Interval, s.Header().Interval)
	}
	m.header.Interval = cmp.Or(m.header.Interval, time.Second)
	return m
}

type merger struct {
	inputs []*mergeInput
	header Header
	// point is the latest point of the grid, once started.
	point   time.Time
	started bool
	// open is the interval at that point while inputs still add to it, and places
	// gives the index of each of its nodes.
	open   *Interval
	places map[string]int
	// live holds the nodes that were live in the interval before.
	live []Node
}

type mergeInput struct {
	Source
	next *Interval // read, and not yet merged
	last *Interval // merged; its states hold until next
	// fresh is set if last belongs to the open interval.
	fresh, ended bool
}

func (m *merger) Header() Header { return m.header }

func (m *merger) Warnings() []string {
	var all []string
	for i, in := range m.inputs {
		for _, w := range in.Warnings() {
			all = append(all, fmt.Sprintf("recording %d of %d: %s", i+1, len(m.inputs), w))
		}
	}
	return all
}

func (m *merger) Next() (Record, error) {
	for {
		if owed, err := m.readAhead(); owed != nil || err != nil {
			return Record{Owed: owed}, err
		}
		if m.open == nil && !m.begin() {
			return Record{}, io.EOF
		}
		if !m.absorb() {
			return Record{Interval: m.finish()}, nil
		}
	}
}

// readAhead gives each input its next interval, but stops at an Owed.
func (m *merger) readAhead() (*Owed, error) {
	for _, in := range m.inputs {
		if in.next != nil || in.ended {
			continue
		}
		record, err := in.Next()
		if errors.Is(err, io.EOF) {
			in.ended = true
		} else if err != nil || record.Owed != nil {
			return record.Owed, err
		}
		in.next = record.Interval
	}
	return nil, nil
}

// begin opens the point nearest to the earliest waiting interval, if any waits.
func (m *merger) begin() bool {
	var first *Interval
	for _, in := range m.inputs {
		if in.next != nil && (first == nil || in.next.Time.Before(first.Time)) {
			first = in.next
		}
	}
	if first == nil {
		return false
	}
	m.point = m.point.Add(first.Time.Sub(m.point).Round(m.header.Interval))
	// A gap of centuries overflows a Duration; the grid then starts anew.
	if !m.started || !m.due(first) {
		m.point, m.started = first.Time, true
	}
	m.open, m.places = &Interval{Time: m.point}, map[string]int{}
	return true
}

func (m *merger) due(i *Interval) bool {
	return i != nil && i.Time.Sub(m.point) <= m.header.Interval/2
}

// absorb adds the waiting intervals that belong to the open point, oldest
// first, so that of two recordings of one node the later state wins.
func (m *merger) absorb() bool {
	due := slices.DeleteFunc(slices.Clone(m.inputs), func(in *mergeInput) bool { return !m.due(in.next) })
	slices.SortStableFunc(due, func(a, b *mergeInput) int { return a.next.Time.Compare(b.next.Time) })
	for _, in := range due {
		for _, n := range in.next.Nodes {
			into := m.node(n.ID)
			into.State, into.Gone = n.State, n.Gone
			into.Traffic.Control.add(n.Traffic.Control)
			into.Traffic.Dropped += n.Traffic.Dropped
			room := min(len(n.Traffic.Publications), maxItems-len(into.Traffic.Publications))
			into.Traffic.Publications = append(into.Traffic.Publications, n.Traffic.Publications[:room]...)
			into.Traffic.Dropped += uint64(len(n.Traffic.Publications) - room)
		}
		in.last, in.next, in.fresh = in.next, nil, true
	}
	return len(due) > 0
}

// finish closes the open point. A node that reported nothing there keeps its last
// state, or is gone if its recording has ended.
func (m *merger) finish() *Interval {
	for _, in := range m.inputs {
		if in.last != nil && !in.fresh && !in.ended {
			for _, n := range in.last.Nodes {
				if _, told := m.places[n.ID]; !told && !n.Gone {
					m.node(n.ID).State = n.State
				}
			}
		}
		in.fresh = false
	}
	for _, before := range m.live {
		_, told := m.places[before.ID]
		n := m.node(before.ID)
		n.Gone = n.Gone || !told
		n.Changed = n.Gone || !n.State.equal(before.State)
	}
	done := m.open
	m.open, m.live = nil, m.live[:0]
	for _, n := range done.Nodes {
		if !n.Gone {
			m.live = append(m.live, Node{ID: n.ID, State: n.State})
		}
	}
	return done
}

func (m *merger) node(id string) *Node {
	place, ok := m.places[id]
	if !ok {
		place = len(m.open.Nodes)
		m.places[id] = place
		m.open.Nodes = append(m.open.Nodes, Node{ID: id, Changed: true})
	}
	return &m.open.Nodes[place]
}

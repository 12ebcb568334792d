package viewer

import (
	"context"
	"fmt"
	"slices"
	"strconv"

	"github.com/smartpubsub/smartpubsub/vizpub/internal/extsort"
)

// The page holds at most pageEvents events, of pageEventItems copies and
// visits together. The chosen event is held whatever its size.
const (
	pageEvents     = 300
	pageEventItems = 400_000
)

// outcome sums up the events of one interval. Duplicates and lost copies count in
// the interval in which they happened, and all else in that of publication.
type outcome struct {
	expected, delivered  int
	duplicates, lost     int
	paths, hops, longest int
}

// dissemination is what the traces of all events add up to.
type dissemination struct {
	outcomes []outcome
	// nodeCounts holds the misses and duplicates that the second pass adds to the nodes'
	// counters. Its key is the interval, and a row is a node, a measure and an amount.
	nodeCounts extsort.Sorter
	// sample is in order of first sighting, and includes chosen.
	sample []*trace
	chosen *trace
}

func (d *dissemination) measure(ctx context.Context, s *survey, wanted string) error {
	d.outcomes = make([]outcome, s.intervals)
	t := newTracer(s)
	for number, rows := range s.steps.Groups(len(s.events)) {
		if err := ctx.Err(); err != nil {
			return err
		}
		e := &s.events[number]
		if e.interval == none { // owed, and never seen
			e.interval = int32(s.intervals - 1)
		}
		d.count(e, t.build(number, rows))
	}
	chosen, err := chooseEvent(s, wanted)
	if err != nil {
		return err
	}
	sample := sampleEvents(s.events, chosen)
	for number, rows := range s.steps.Groups(len(s.events)) {
		if sample[number] {
			d.sample = append(d.sample, t.build(number, rows).clone())
		}
		if number == chosen {
			d.chosen = d.sample[len(d.sample)-1]
		}
	}
	if s.steps.Err() != nil {
		return s.steps.Err()
	}
	return d.nodeCounts.Err()
}

func (d *dissemination) count(e *event, t *trace) {
	e.size = int32(len(t.copies) + len(t.visits))
	o := &d.outcomes[e.interval]
	for _, v := range t.visits {
		o.expected += int(v.owed)
		o.delivered += int(v.delivered)
		if missed := v.owed - v.delivered; missed > 0 {
			e.missed += missed
			d.nodeCounts.Add(e.interval, extsort.Row{v.node, int32(nodeMissed), missed})
		}
		if v.deliveries > 0 && v.hop > 0 {
			o.paths++
			o.hops += int(v.hop)
			o.longest = max(o.longest, int(v.hop))
		}
	}
	for _, c := range t.copies {
		switch c.fate {
		case fateDuplicate:
			d.outcomes[c.interval].duplicates++
			d.nodeCounts.Add(c.interval, extsort.Row{c.to, int32(nodeDuplicates), 1})
		case fateLost:
			e.lost++
			d.outcomes[c.interval].lost++
		}
	}
}

// chooseEvent finds the event that Options.Event asks for.
func chooseEvent(s *survey, wanted string) (int32, error) {
	best := int32(none)
	if wanted == "" {
		for i, e := range s.events {
			if best == none || e.missed > s.events[best].missed || e.missed == s.events[best].missed && e.size > s.events[best].size {
				best = int32(i)
			}
		}
		return best, nil
	}
	if i := slices.IndexFunc(s.eventIDs.list, func(id string) bool { return showEvent(id) == wanted || id == "event-"+wanted }); i >= 0 {
		return int32(i), nil
	}
	if n, err := strconv.Atoi(wanted); err == nil && n >= 1 && n <= len(s.events) {
		return int32(n - 1), nil
	}
	return none, fmt.Errorf("no event %q among the recording's %d; give an event's ID, or its number counting from 1", wanted, len(s.events))
}

// sampleEvents spreads up to half of the page's room evenly over the events
// with a miss, half of what is left over those with a lost copy, and the rest over the
// others. An event that was planned and never published has nothing to show.
func sampleEvents(events []event, chosen int32) map[int32]bool {
	var missed, hindered, others []int32
	for i, e := range events {
		switch {
		case e.missed > 0:
			missed = append(missed, int32(i))
		case e.lost > 0:
			hindered = append(hindered, int32(i))
		case e.size > 0:
			others = append(others, int32(i))
		}
	}
	sample := map[int32]bool{}
	slots, room := pageEvents, pageEventItems
	spread := func(group []int32, share int) {
		total := 1
		for _, i := range group {
			total += int(events[i].size)
		}
		n := min(len(group), slots/share, int(float64(room/share)/float64(total)*float64(len(group))))
		for k := range n {
			if i := group[k*len(group)/n]; !sample[i] && int(events[i].size) <= room {
				sample[i] = true
				slots, room = slots-1, room-int(events[i].size)
			}
		}
	}
	spread(missed, 2)
	spread(hindered, 2)
	spread(others, 1)
	spread(missed, 1)
	spread(hindered, 1)
	if chosen != none {
		sample[chosen] = true
	}
	return sample
}

package viewer

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/smartpubsub/smartpubsub/vizpub"
	"github.com/smartpubsub/smartpubsub/vizpub/internal/extsort"
)

// Limits on what is held for a whole run. Each of these costs from 50 to 500
// bytes.
const (
	maxEvents    = 1 << 22
	maxNodes     = 1 << 18
	maxTexts     = 1 << 21
	maxIntervals = 1 << 22
)

// The kinds of step in survey.steps, numbered after those of vizpub.Step.
const (
	stepMatched = int32(vizpub.Delivered) + 1 + iota // owed, going by the reported filters
	stepOwed                                         // owed, as stated from outside
)

// A step is one thing that happened to an event, as a row of survey.steps.
type step struct {
	kind, interval, node int32
	// other is a peer for Sent and Received, and a filter otherwise.
	other, hops int32
}

func (s step) row() extsort.Row { return extsort.Row{s.kind, s.interval, s.node, s.other, s.hops} }
func stepOf(r extsort.Row) step { return step{r[0], r[1], r[2], r[3], r[4]} }

// A survey is what the first pass learns: the names in the recording, and the
// steps of its events.
type survey struct {
	// nodes numbers every node, including those that only their neighbours name.
	// reports is true for those that were recorded themselves.
	nodes   names
	reports map[int32]bool
	// texts numbers topics, filters and kinds. The empty text is 0.
	texts    names
	eventIDs names
	events   []event
	// steps groups the steps by the number of their event.
	steps extsort.Sorter
	subs  *subscriptions

	// outages lists each time that a node crashed or stopped, and down gives the place
	// there of those that have not come back.
	outages []outage
	down    map[int32]int

	intervals  int
	start, end time.Time
	dropped    uint64
	// stateItems is the most list items in the states of one interval, and
	// changedItems their sum over all states that were recorded.
	stateItems, changedItems int
}

// An outage lasts from the interval in which a node went down to that in which it
// came back, which is none if it never did.
type outage struct{ node, from, until int32 }

type event struct {
	attributes string
	author     int32
	// interval is that of its publication, or else of its first sighting.
	interval int32
	// stated is set if the recording says whom it is owed to.
	stated bool
	// size, missed and lost are for choosing the events of the page.
	size, missed, lost int32
}

func newSurvey() *survey {
	s := &survey{reports: map[int32]bool{}, down: map[int32]int{}}
	s.texts.number("")
	s.subs = newSubscriptions(&s.texts)
	return s
}

func (s *survey) visit(record vizpub.Record) error {
	if record.Owed != nil {
		s.owed(record.Owed)
	} else {
		s.interval(record.Interval)
	}
	for _, limit := range []struct {
		what      string
		have, max int
	}{
		{"events", len(s.events), maxEvents}, {"nodes", len(s.nodes.list), maxNodes},
		{"filters", len(s.subs.filters), maxTexts}, {"crashes", len(s.outages), maxEvents}, {"intervals", s.intervals, maxIntervals},
	} {
		if limit.have > limit.max {
			return fmt.Errorf("the recording has over %d %s; record a shorter run", limit.max, limit.what)
		}
	}
	return s.steps.Err()
}

func (s *survey) event(id string) int32 {
	e := s.eventIDs.number(id)
	if int(e) == len(s.events) {
		s.events = append(s.events, event{author: none, interval: none})
	}
	return e
}

func (s *survey) owed(o *vizpub.Owed) {
	e := s.event(o.Event)
	s.events[e].stated = true
	for _, r := range o.Receivers {
		s.steps.Add(e, step{kind: stepOwed, node: s.nodes.number(r.Node), other: s.subs.filter(r.Filter).number}.row())
	}
}

func (s *survey) interval(in *vizpub.Interval) {
	if s.end = in.Time; s.intervals == 0 {
		s.start = in.Time
	}
	total := 0
	for _, n := range in.Nodes {
		node := s.nodes.number(n.ID)
		items := len(n.State.Neighbours) + len(n.State.Topics) + len(n.State.Filters) + len(n.State.Roles)
		total += items
		s.noteOutage(node, n.Gone)
		if n.Changed {
			s.reports[node] = true
			s.changedItems += items
			if texts := subscriptionsOf(n.State); !slices.Equal(texts, s.subs.byNode[node]) {
				s.subs.set(node, texts)
			}
		}
	}
	s.stateItems = max(s.stateItems, total)
	for _, n := range in.Nodes {
		node := s.nodes.number(n.ID)
		s.dropped += n.Traffic.Dropped
		for _, p := range n.Traffic.Publications {
			s.publication(node, p)
		}
	}
	s.intervals++
}

func (s *survey) noteOutage(node int32, gone bool) {
	switch place, down := s.down[node]; {
	case gone && !down:
		s.down[node] = len(s.outages)
		s.outages = append(s.outages, outage{node, int32(s.intervals), none})
	case !gone && down:
		s.outages[place].until = int32(s.intervals)
		delete(s.down, node)
	}
}

// eventNumber is what an event is called, from 1. The lab numbers its events itself,
// and they need not be first seen in that order.
func (s *survey) eventNumber(e int32) int {
	if digits, named := strings.CutPrefix(s.eventIDs.list[e], "event-"); named {
		if n, err := strconv.Atoi(digits); err == nil {
			return n
		}
	}
	return int(e) + 1
}

func (s *survey) publication(node int32, p vizpub.Publication) {
	number := s.event(p.Event)
	e := &s.events[number]
	st := step{kind: int32(p.Step), interval: int32(s.intervals), node: node, hops: int32(p.Hops)}
	if e.interval == none {
		e.interval = st.interval
	}
	switch p.Step {
	case vizpub.Published:
		if e.author == none {
			e.author, e.attributes, e.interval = node, p.Predicate, st.interval
			for subscriber, filter := range s.subs.matching(p.Predicate) {
				s.steps.Add(number, step{kind: stepMatched, node: subscriber, other: filter}.row())
			}
		}
		return
	case vizpub.Sent, vizpub.Received:
		st.other = s.nodes.number(p.Peer)
	case vizpub.Delivered:
		st.other = s.subs.filter(p.Predicate).number
	}
	s.steps.Add(number, st.row())
}

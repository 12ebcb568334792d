package oracle

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/smartpubsub/smartpubsub/lab/internal/experiment"
	"github.com/smartpubsub/smartpubsub/lab/internal/nodelog"
)

// findings are the counts behind a report.
type findings struct {
	expected, delivered, unroutable     int
	duplicates                          int
	unwanted, outOfOrder, gaps          int
	hops, hopsMax                       int
	fanout, received, relayed           int
	acked, publishFailed, subsFailed    int
	crashes, publisherCopies            int
	firstError, firstMiss               string
	last                                time.Duration // of a delivery
	latency, subscribing, directLatency histogram
	steps                               *steps
}

// scratch is memory that the checks of one subscription leave to the next.
// Entries are told apart by the subscription's number, so nothing is cleared.
type scratch struct {
	seen   []mark // by event: set once it has been delivered
	newest []mark // by publisher: its latest event
}

// mark is a value that holds only while the subscription numbered sub-1 is checked.
type mark struct{ sub, value int }

// find also fills in the steps, which may be nil.
func (o *Oracle) find(overTime *steps) *findings {
	f := &findings{steps: overTime}
	s := scratch{make([]mark, len(o.published)), make([]mark, o.x.Nodes)}
	for filter, subs := range o.matches.subsOf {
		var events []int
		for event := range o.published {
			if o.matches.filterMatches(filter, event) {
				events = append(events, event)
			}
		}
		for _, sub := range subs {
			o.findInDeliveries(f, sub, s)
			o.findMissing(f, sub, events, s)
		}
	}
	copies := make([]int, len(o.published))
	for _, log := range o.logs {
		o.findInCalls(f, log)
		o.findInTraffic(f, log, copies)
	}
	return f
}

func (o *Oracle) findInDeliveries(f *findings, sub int, s scratch) {
	log, stamp := o.subs[sub], sub+1
	f.unwanted += log.Garbled
	f.gaps += log.Gaps
	for _, d := range log.Deliveries() {
		before := s.seen[d.Event]
		s.seen[d.Event] = mark{sub: stamp}
		switch {
		case !o.matches.Match(sub, d.Event):
			f.unwanted++
		case before.sub == stamp:
			f.duplicates++
		case o.owedWhileUp(sub, d.Event):
			publisher := o.x.Plan.Events[d.Event].Node
			if newest := &s.newest[publisher]; newest.sub == stamp && newest.value > d.Event {
				f.outOfOrder++
			} else {
				*newest = mark{stamp, d.Event}
			}
			if !o.owed(sub, d.Event) {
				continue
			}
			f.delivered++
			f.hops, f.hopsMax, f.last = f.hops+d.Hops, max(f.hopsMax, d.Hops), max(f.last, d.At)
			f.latency.add(d.At - o.due(d.Event))
			f.steps.deliver(o.due(d.Event), d.At)
			if o.LinkLatency != nil {
				f.directLatency.add(o.LinkLatency(publisher, o.x.Plan.Subs[sub].Node))
			}
		}
	}
}

func (o *Oracle) findMissing(f *findings, sub int, matching []int, s scratch) {
	for _, event := range matching {
		if !o.owed(sub, event) {
			continue
		}
		f.expected++
		f.steps.owe(o.due(event), s.seen[event].sub == sub+1)
		switch {
		case s.seen[event].sub == sub+1:
		case !o.routable(sub, event):
			f.unroutable++
		case f.firstMiss == "":
			e, to := o.x.Plan.Events[event], o.x.Plan.Subs[sub]
			f.firstMiss = fmt.Sprintf("event %d (%s, from node %d at %v) to node %d's %s",
				event+1, e.Attributes, e.Node, o.published[event].Began.Round(time.Millisecond), to.Node, to.Filter)
		}
	}
}

func (o *Oracle) findInCalls(f *findings, log *nodelog.Log) {
	failed := func(count *int, what, cause string) {
		*count++
		if f.firstError == "" {
			f.firstError = fmt.Sprintf("node %d %s: %s", log.Node, what, cause)
		}
	}
	f.crashes += log.Crashes
	if log.Error != "" {
		failed(&f.subsFailed, "starting", log.Error)
	}
	for _, p := range log.Published {
		if p.Acked {
			f.acked++
		} else if p.Error != "" {
			failed(&f.publishFailed, "publishing", p.Error)
		}
	}
	for _, s := range log.Subs {
		if s.Ready {
			f.subscribing.add(s.Took)
		}
		if s.Error != "" || log.Up && !s.Ready {
			failed(&f.subsFailed, "subscribing", cmp.Or(s.Error, experiment.ErrNoAnswer.Error()))
		}
	}
}

// findInTraffic leaves copies as it found it: all zero.
func (o *Oracle) findInTraffic(f *findings, log *nodelog.Log, copies []int) {
	for event := range log.Sent.All() {
		copies[event]++
		f.fanout = max(f.fanout, copies[event])
		if o.x.Plan.Events[event].Node == log.Node {
			f.publisherCopies++
		}
	}
	for event := range log.Sent.All() {
		copies[event] = 0
	}
	for event := range log.Received.All() {
		f.received++
		if !slices.ContainsFunc(o.x.Parts[log.Node].Subs, func(sub int) bool { return o.matches.Match(sub, int(event)) }) {
			f.relayed++
		}
	}
}

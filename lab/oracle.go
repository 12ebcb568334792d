package lab

import (
	"cmp"
	"fmt"
	"iter"
	"math"
	"slices"
	"time"
)

// oracle works out what was owed, and compares it with what was seen.
type oracle struct {
	x       *Experiment
	matches *matches
	logs    []*Log // by node
	// link gives the latency of a direct link, in the simulator.
	link func(from, to int) time.Duration

	published []Publication // by event
	subs      []*SubLog     // by subscription
}

// Judge makes the report of a run from the logs of all its nodes, in any order.
// It states in the recording, which may be nil, what was owed to all.
func (x *Experiment) Judge(logs []*Log, recording *Recording) (*Report, error) {
	o, err := x.newOracle(newMatches(x.Plan), logs)
	if err != nil {
		return nil, err
	}
	recording.owe(o)
	return o.report(), nil
}

func (x *Experiment) newOracle(m *matches, logs []*Log) (*oracle, error) {
	o := &oracle{
		x: x, matches: m, logs: make([]*Log, x.Nodes),
		published: make([]Publication, len(x.Plan.Events)), subs: make([]*SubLog, len(x.Plan.Subs)),
	}
	for _, log := range logs {
		if err := o.check(log); err != nil {
			return nil, err
		}
		o.logs[log.Node] = log
		for i, event := range x.parts[log.Node].events {
			o.published[event] = log.Published[i]
		}
		for i, sub := range x.parts[log.Node].subs {
			o.subs[sub] = &log.Subs[i]
		}
	}
	if node := slices.Index(o.logs, nil); node >= 0 {
		return nil, fmt.Errorf("the log of node %d is missing", node)
	}
	return o, nil
}

// check makes sure that a log from another process fits the plan.
func (o *oracle) check(log *Log) error {
	switch {
	case log == nil || log.Version != LogVersion:
		return fmt.Errorf("a log is not of version %d", LogVersion)
	case log.Node < 0 || log.Node >= o.x.Nodes:
		return fmt.Errorf("a log is of node %d, and the plan has %d nodes", log.Node, o.x.Nodes)
	case o.logs[log.Node] != nil:
		return fmt.Errorf("there are two logs of node %d", log.Node)
	}
	part, events := o.x.parts[log.Node], int64(len(o.published))
	fits := len(log.Published) == len(part.events) && len(log.Subs) == len(part.subs) &&
		log.Sent.within(log.Sent.Len, events) && log.Received.within(log.Received.Len, events)
	for _, s := range log.Subs {
		n := s.Events.Len
		fits = fits && s.Events.within(n, events) && s.Micros.within(n, math.MaxInt64/1000) && s.Hops.within(n, math.MaxInt32)
	}
	if !fits {
		return fmt.Errorf("the log of node %d is damaged, or of a run with other settings", log.Node)
	}
	return nil
}

// owed says whether an event that matches a subscription is owed to it: Publish
// returned nil, it was called after Subscribe had returned, and the subscriber
// is still there or came back.
func (o *oracle) owed(sub, event int) bool {
	return o.logs[o.x.Plan.Subs[sub].Node].Up && o.owedWhileUp(sub, event)
}

func (o *oracle) owedWhileUp(sub, event int) bool {
	s, p := o.subs[sub], &o.published[event]
	return p.Acked && s.Ready && (s.Since < 0 || p.Began > s.Since)
}

func (o *oracle) owedTo(event int) iter.Seq[int] {
	return func(yield func(int) bool) {
		for filter, subs := range o.matches.subsOf {
			if !o.matches.filterMatches(filter, event) {
				continue
			}
			for _, sub := range subs {
				if o.owed(sub, event) && !yield(sub) {
					return
				}
			}
		}
	}
}

// routable says whether the variant's own rules take the event to the subscription.
func (o *oracle) routable(sub, event int) bool {
	if !o.x.variant.ByTopic || o.x.variant.EveryTopic {
		return true
	}
	wanted, _ := o.x.Plan.Subs[sub].Filter.FirstTopic()
	filed, _ := o.x.Plan.Events[event].Attributes.FirstTopic()
	return wanted == filed
}

// due is the time that an event's latency runs from. Unpaced, an event is due
// when its publisher's previous one has been accepted.
func (o *oracle) due(event int) time.Duration {
	if o.x.Unpaced {
		return o.published[event].Began
	}
	return o.x.Plan.Events[event].At
}

// findings are the counts behind a report.
type findings struct {
	expected, delivered, unroutable     int
	duplicates, repeats                 int // repeats are the duplicates that follow a resume
	unwanted, outOfOrder, gaps          int
	hops, hopsMax                       int
	fanout, received, relayed           int
	acked, publishFailed, subsFailed    int
	crashes, publisherCopies            int
	firstError, firstMiss               string
	last                                time.Duration // of a delivery
	latency, subscribing, directLatency histogram
}

// scratch is memory that the checks of one subscription leave to the next.
// Entries are told apart by the subscription's number, so nothing is cleared.
type scratch struct {
	seen   []mark // by event: the delivery's place in the log
	newest []mark // by publisher: its latest event
}

type mark struct{ sub, value int }

func (o *oracle) find() *findings {
	f := &findings{}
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

func (o *oracle) findInDeliveries(f *findings, sub int, s scratch) {
	log, stamp := o.subs[sub], sub+1
	f.unwanted += log.Garbled
	f.gaps += log.Gaps
	for place, d := range log.deliveries() {
		before := s.seen[d.event]
		s.seen[d.event] = mark{stamp, place}
		switch {
		case !o.matches.match(sub, d.event):
			f.unwanted++
		case before.sub == stamp:
			f.duplicates++
			if o.x.variant.Resumes && slices.ContainsFunc(log.Resumed, func(at int) bool { return before.value < at && at <= place }) {
				f.repeats++
			}
		case o.owedWhileUp(sub, d.event):
			publisher := o.x.Plan.Events[d.event].Node
			if newest := &s.newest[publisher]; newest.sub == stamp && newest.value > d.event {
				f.outOfOrder++
			} else {
				*newest = mark{stamp, d.event}
			}
			if !o.owed(sub, d.event) {
				continue
			}
			f.delivered++
			f.hops, f.hopsMax, f.last = f.hops+d.hops, max(f.hopsMax, d.hops), max(f.last, d.at)
			f.latency.add(d.at - o.due(d.event))
			if o.link != nil {
				f.directLatency.add(o.link(publisher, o.x.Plan.Subs[sub].Node))
			}
		}
	}
}

func (o *oracle) findMissing(f *findings, sub int, matching []int, s scratch) {
	for _, event := range matching {
		if !o.owed(sub, event) {
			continue
		}
		f.expected++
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

func (o *oracle) findInCalls(f *findings, log *Log) {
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
			failed(&f.subsFailed, "subscribing", cmp.Or(s.Error, errNoAnswer.Error()))
		}
	}
}

// findInTraffic leaves copies as it found it: all zero.
func (o *oracle) findInTraffic(f *findings, log *Log, copies []int) {
	for event := range log.Sent.all() {
		copies[event]++
		f.fanout = max(f.fanout, copies[event])
		if o.x.Plan.Events[event].Node == log.Node {
			f.publisherCopies++
		}
	}
	for event := range log.Sent.all() {
		copies[event] = 0
	}
	for event := range log.Received.all() {
		f.received++
		if !slices.ContainsFunc(o.x.parts[log.Node].subs, func(sub int) bool { return o.matches.match(sub, int(event)) }) {
			f.relayed++
		}
	}
}

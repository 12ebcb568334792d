package viewer

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
	"path/filepath"
	"slices"
	"strings"

	"gonum.org/v1/gonum/spatial/r2"

	"github.com/smartpubsub/smartpubsub/vizpub"
	"github.com/smartpubsub/smartpubsub/vizpub/internal/extsort"
	"github.com/smartpubsub/smartpubsub/vizpub/internal/graphs"
)

// An analysis is all that the exports of one run are written from.
type analysis struct {
	*overlay
	dissemination
	*timeline
	options   Options
	summary   Summary
	positions []r2.Vec
	// current holds the metrics of the latest interval. sampled is set if those of
	// any interval were estimated from a sample.
	current metrics
	sampled bool
}

// analyse makes both passes, and hands each interval's metrics to emit if that
// is set. The caller closes the result.
func analyse(ctx context.Context, paths []string, options Options, emit func(*analysis, *vizpub.Interval) error) (*analysis, error) {
	in, err := openInput(paths)
	if err != nil {
		return nil, err
	}
	defer in.close()
	s := newSurvey()
	defer s.steps.Close()
	header, warnings, err := in.scan(ctx, s.visit)
	if err != nil {
		return nil, err
	}
	if len(in.files) > 1 { // the recordings of one run don't all end in the same interval
		s.outages = slices.DeleteFunc(s.outages, func(o outage) bool { return int(o.from) >= s.intervals-2 })
	}
	if s.intervals == 0 {
		return nil, fmt.Errorf("%s holds no whole interval; record for longer than one", strings.Join(paths, ", "))
	}
	a := &analysis{overlay: newOverlay(s), timeline: newTimeline(s), options: options}
	a.summary = Summary{Title: showText(cmp.Or(header.Title, filepath.Base(paths[0]))), Warnings: warnings}
	if err = a.dissemination.measure(ctx, s, options.Event); err == nil {
		s.steps.Close()
		err = a.secondPass(ctx, in, emit)
	}
	if err == nil {
		a.positions, err = layOut(ctx, a.frames)
	}
	if err != nil {
		a.close()
		return nil, err
	}
	a.summarise()
	return a, nil
}

func (a *analysis) close() {
	a.nodeCounts.Close()
	a.spells.Close()
}

func (a *analysis) secondPass(ctx context.Context, in *input, emit func(*analysis, *vizpub.Interval) error) error {
	nextCounts, stop := iter.Pull2(a.nodeCounts.Groups(a.intervals))
	defer stop()
	_, _, err := in.scan(ctx, func(record vizpub.Record) error {
		if record.Interval == nil {
			return nil
		}
		at, counts, ok := nextCounts()
		for _, n := range record.Interval.Nodes {
			ok = ok && a.reports[a.survey.nodes.find(n.ID)]
		}
		if !ok {
			return errRewritten
		}
		a.measureInterval(at, record.Interval, counts)
		if len(a.texts.list) > maxTexts {
			return fmt.Errorf("the recording has over %d topics and filters; record a shorter run", maxTexts)
		}
		if a.options.Progress != nil {
			a.options.Progress(int(at)+1, a.intervals)
		}
		if emit == nil {
			return nil
		}
		return emit(a, record.Interval)
	})
	if _, _, more := nextCounts(); more && err == nil {
		err = errRewritten
	}
	a.finish()
	return cmp.Or(err, a.nodeCounts.Err(), a.spells.Err())
}

var errRewritten = errors.New("the recording was replaced while it was read; try again")

func (a *analysis) measureInterval(at int32, in *vizpub.Interval, counts []extsort.Row) {
	m := &a.current
	if a.advance(at, in) || at == 0 {
		m.structure = a.overlay.measure(a.options.Exact)
		a.sampled = a.sampled || m.sampled || m.topics.sampled
	}
	m.seconds, m.outcome = in.Time.Sub(a.start).Seconds(), a.outcomes[at]
	m.soFar.expected += m.expected
	m.soFar.delivered += m.delivered
	m.soFar.duplicates += m.duplicates
	clear(m.counters[:])
	f := a.frame(at, len(a.nodes))
	count := func(node int32, measure nodeMeasure, amount float64) {
		m.counters[measure] += amount
		f.values[measure][node] += amount
	}
	for _, n := range in.Nodes {
		node, c := a.survey.nodes.find(n.ID), n.Traffic.Control
		for _, p := range n.Traffic.Publications {
			count(node, nodePublished+nodeMeasure(p.Step), 1)
		}
		count(node, nodeControlSent, float64(c.MessagesSent))
		count(node, nodeControlReceived, float64(c.MessagesReceived))
		count(node, nodeBytesSent, float64(c.BytesSent))
		count(node, nodeBytesReceived, float64(c.BytesReceived))
	}
	for _, r := range counts {
		count(r[0], nodeMeasure(r[1]), float64(r[2]))
	}
	a.endInterval(at, a.overlay, m)
}

func (a *analysis) summarise() {
	s, total := &a.summary, a.current.soFar
	s.Nodes, s.Intervals, s.Events = len(a.reports), a.intervals, len(a.events)
	s.Expected, s.Delivered, s.Duplicates = total.expected, total.delivered, total.duplicates
	if a.chosen != nil {
		s.Event = showEvent(a.eventIDs.list[a.chosen.number])
	}
	if a.dropped > 0 {
		s.Warnings = append(s.Warnings, fmt.Sprintf("%d steps of events were dropped while recording, so hits and paths are incomplete; collect more often", a.dropped))
	}
	for i, w := range s.Warnings {
		s.Warnings[i] = showText(w)
	}
	note := func(when bool, format string, args ...any) {
		if when {
			s.Notes = append(s.Notes, fmt.Sprintf(format, args...))
		}
	}
	derived := 0
	for _, e := range a.events {
		if !e.stated {
			derived++
		}
	}
	note(a.sampled, "Sampled: in graphs of over %d nodes, betweenness and closeness are estimated from %d nodes of each component; eccentricity and topic diameter are lower bounds.", graphs.ExactNodes, graphs.DefaultPivots)
	note(a.frameStride > 1, "Sampled: values of single nodes are kept once every %d intervals, with counters summed in between.", a.frameStride)
	note(a.pointStride > 1, "Each point of a chart is the mean of %d intervals.", a.pointStride)
	note(len(a.sample) < len(a.events), "Sampled: the page can follow %d of the %d events, favouring those with a miss or a lost copy. Totals count all.", len(a.sample), len(a.events))
	note(derived > 0 && derived == len(a.events), "Who was owed an event is derived from the reported filters.")
	note(derived > 0 && derived < len(a.events), "For %d of the %d events, who was owed them is derived from the reported filters.", derived, len(a.events))
}

// label is what a node is called in a picture.
func (a *analysis) label(node int32) string {
	if name := a.nodes[node].name; name != "" {
		return showText(name)
	}
	id := []rune(showNode(a.survey.nodes.list[node]))
	if len(id) > 16 { // peer IDs all begin alike
		return "…" + string(id[len(id)-6:])
	}
	return string(id)
}

package lab

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/smartpubsub/smartpubsub/lab/internal/experiment"
	"github.com/smartpubsub/smartpubsub/lab/internal/journal"
	"github.com/smartpubsub/smartpubsub/lab/internal/resources"
)

// In the workload, node 1 publishes three events 5 ms apart, and node 0 wants the
// first two.
const threeEvents = `{"node":0,"subscribe":["a/x<3"]}
{"node":1,"publish":"a/x=1"}
{"node":1,"publish":"a/x=2"}
{"node":1,"publish":"a/x=3"}`

type fixture struct {
	*experiment.Experiment
	reader, writer *journal.Journal
	// amend changes the logs in a way that the journals have no call for.
	amend func(writer, reader *Log)
}

func newFixture(t *testing.T) *fixture {
	x := must(prepare(fromWorkload(t, threeEvents)))
	s := &fixture{Experiment: x, reader: journal.New(x, 0, nil, new(atomic.Int64)), writer: journal.New(x, 1, nil, new(atomic.Int64))}
	s.reader.Started(nil)
	s.writer.Started(nil)
	s.reader.Subscribed(0, time.Millisecond, -1)
	for i, e := range x.Plan.Events {
		s.writer.Begin(i, e.At+time.Millisecond)
		s.writer.Finish(i, nil)
	}
	return s
}

// deliver delivers events 20 ms into the stream.
func (s *fixture) deliver(events ...int) {
	for _, e := range events {
		s.reader.Deliver(0, s.Payloads.Make(e), e+1, 20*time.Millisecond)
	}
}

func (s *fixture) logs() []*Log {
	writer, reader := s.writer.Snapshot(), s.reader.Snapshot()
	if s.amend != nil {
		s.amend(writer, reader)
	}
	return []*Log{writer, reader}
}

func TestTheOracleCatchesEachKindOfFault(t *testing.T) {
	restart := func(s *fixture) { s.reader.Crashed(); s.reader.Started(nil) }
	for _, c := range []struct {
		name   string
		act    func(*fixture)
		counts string // expected, delivered, duplicates, unwanted, out of order
		broken string
	}{
		{"clean", func(s *fixture) { s.deliver(0, 1) }, "2 2 0 0 0", ""},
		{"lost", func(s *fixture) { s.deliver(0) }, "2 1 0 0 0", "1 missing, such as event 2"},
		{"a repeat hides no loss", func(s *fixture) { s.deliver(0, 0) }, "2 1 1 0 0", "1 duplicates"},
		{"unwanted", func(s *fixture) { s.deliver(0, 1, 2) }, "2 2 0 1 0", "1 unwanted"},
		{"swapped", func(s *fixture) { s.deliver(1, 0) }, "2 2 0 0 1", "1 out of order"},
		{"gap", func(s *fixture) { s.deliver(0, 1); s.reader.Gap(0) }, "2 2 0 0 0", "1 reported gaps"},
		{"garbled", func(s *fixture) {
			payload := s.Payloads.Make(1)
			payload[100]++
			s.deliver(0)
			s.reader.Deliver(0, payload, 1, 0)
		}, "2 1 0 1 0", "1 unwanted"},
		{"refused", func(s *fixture) { s.deliver(0); s.writer.Finish(1, errors.New("no")) }, "1 1 0 0 0", "1 failed calls"},
		{"outcome unknown", func(s *fixture) {
			s.deliver(0, 1)
			s.amend = func(writer, _ *Log) { writer.Published[1].Acked = false }
		}, "1 1 0 0 0", ""},
		{"subscribed late", func(s *fixture) {
			s.deliver(1)
			s.amend = func(_, reader *Log) { reader.Subs[0].Since = 3 * time.Millisecond }
		}, "1 1 0 0 0", ""},
		{"subscriber gone", func(s *fixture) { s.reader.Crashed() }, "0 0 0 0 0", ""},
		{"subscriber back", func(s *fixture) { s.deliver(0); restart(s) }, "2 1 0 0 0", "1 missing"},
		{"repeat on resuming", func(s *fixture) { s.deliver(0); restart(s); s.deliver(0, 1) }, "2 2 1 0 0", "1 duplicates"},
		{"repeat after a restart", func(s *fixture) { restart(s); s.deliver(0, 0, 1) }, "2 2 1 0 0", "1 duplicates"},
	} {
		s := newFixture(t)
		c.act(s)
		r := must((&Experiment{s.Experiment}).Judge(s.logs(), nil))
		counts, broken := fmt.Sprint(r.Expected, r.Delivered, r.Duplicates, r.Unwanted, r.OutOfOrder), strings.Join(r.Broken, "; ")
		if counts != c.counts || !strings.Contains(broken, c.broken) || (broken == "") != (c.broken == "") {
			t.Errorf("%s: got %s and %q, want %s and %q", c.name, counts, broken, c.counts, c.broken)
		}
	}
}

func TestFiguresFromStoredLogs(t *testing.T) {
	s := newFixture(t)
	s.deliver(0, 1)
	for _, e := range []int{0, 1, 1, 2} {
		s.writer.NewProbe().Sent(s.IDs[0], s.Payloads.Make(e))
		s.reader.NewProbe().Received(s.IDs[1], s.Payloads.Make(e), 1)
	}
	logs := s.logs()
	logs[0].Usage = &resources.Usage{Samples: []resources.Sample{{At: 10e6, CPU: 1e9, Bytes: 10}, {At: 30e6, CPU: 2e9, Bytes: 20}, {At: 50e6, CPU: 3e9, Bytes: 30}}, PeakRSS: 7}
	var stored []*Log
	if err := json.Unmarshal(must(os.ReadFile("testdata/logs-v1.json")), &stored); err != nil {
		t.Fatal(err)
	}
	for _, logs := range [][]*Log{logs, stored} {
		r := must((&Experiment{s.Experiment}).Judge(logs, nil))
		got := fmt.Sprint(*r.LatencyMean, *r.LatencyMax, *r.HopsMean, *r.HopsMax, r.FanoutMax, *r.RelayShare, *r.BytesSent, *r.CPUSeconds, *r.DeliveriesPerSecond)
		if want := "17.5 20 1.5 2 2 0.25 20 2 100"; got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func TestWhatWasNotMeasuredIsNull(t *testing.T) {
	s := newFixture(t)
	text := string(must(json.Marshal(must((&Experiment{s.Experiment}).Judge(s.logs(), nil)))))
	for _, key := range []string{"latency_p50_ms", "hops_max", "relay_share", "bytes_sent", "cpu_seconds", "deliveries_per_second"} {
		if !strings.Contains(text, `"`+key+`":null`) {
			t.Errorf("%s is not null in %s", key, text)
		}
	}
}

func TestLogsThatDoNotFitThePlanAreRefused(t *testing.T) {
	for want, damage := range map[string]func([]*Log) []*Log{
		"node 0 is missing": func(l []*Log) []*Log { return l[:1] },
		"two logs":          func(l []*Log) []*Log { return append(l, l[0]) },
		"version":           func(l []*Log) []*Log { l[0].Version++; return l },
		"node 1 is damaged": func(l []*Log) []*Log { l[0].Sent.Add(3); return l },
		"node 0 is damaged": func(l []*Log) []*Log { l[1].Subs[0].Events.Len++; return l },
	} {
		s := newFixture(t)
		if _, err := (&Experiment{s.Experiment}).Judge(damage(s.logs()), nil); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

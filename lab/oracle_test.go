package lab

import (
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"
)

// In the play, node 1 publishes three events 5 ms apart, and node 0 wants the
// first two.
const play = `{"node":0,"subscribe":["a/x<3"]}
{"node":1,"publish":"a/x=1"}
{"node":1,"publish":"a/x=2"}
{"node":1,"publish":"a/x=3"}`

type stage struct {
	*Experiment
	reader, writer *journal
}

func newStage(t *testing.T) stage {
	x := must(New(fromWorkload(t, play)))
	s := stage{x, x.newJournal(0, nil, new(atomic.Int64)), x.newJournal(1, nil, new(atomic.Int64))}
	s.reader.started(nil)
	s.writer.started(nil)
	s.reader.subscribed(0, time.Millisecond, -1)
	for i, e := range x.Plan.Events {
		s.writer.begin(i, e.At+time.Millisecond)
		s.writer.finish(i, nil)
	}
	return s
}

// hand delivers events 20 ms into the stream.
func (s stage) hand(events ...int) {
	for _, e := range events {
		s.reader.deliver(0, s.payloads.make(e), e+1, 20*time.Millisecond)
	}
}

func (s stage) logs() []*Log { return []*Log{s.writer.snapshot(), s.reader.snapshot()} }

func TestTheOracleCatchesEachKindOfFault(t *testing.T) {
	restart := func(s stage) { s.reader.crashed(); s.reader.started(nil) }
	for _, c := range []struct {
		name   string
		act    func(stage)
		counts string // expected, delivered, duplicates, unwanted, out of order
		broken string
	}{
		{"clean", func(s stage) { s.hand(0, 1) }, "2 2 0 0 0", ""},
		{"lost", func(s stage) { s.hand(0) }, "2 1 0 0 0", "1 missing, such as event 2"},
		{"a repeat hides no loss", func(s stage) { s.hand(0, 0) }, "2 1 1 0 0", "1 duplicates"},
		{"unwanted", func(s stage) { s.hand(0, 1, 2) }, "2 2 0 1 0", "1 unwanted"},
		{"swapped", func(s stage) { s.hand(1, 0) }, "2 2 0 0 1", "1 out of order"},
		{"gap", func(s stage) { s.hand(0, 1); s.reader.gap(0) }, "2 2 0 0 0", "1 reported gaps"},
		{"garbled", func(s stage) {
			payload := s.payloads.make(1)
			payload[100]++
			s.hand(0)
			s.reader.deliver(0, payload, 1, 0)
		}, "2 1 0 1 0", "1 unwanted"},
		{"refused", func(s stage) { s.hand(0); s.writer.finish(1, errors.New("no")) }, "1 1 0 0 0", "1 failed calls"},
		{"outcome unknown", func(s stage) { s.hand(0, 1); s.writer.log.Published[1].Acked = false }, "1 1 0 0 0", ""},
		{"subscribed late", func(s stage) { s.hand(1); s.reader.log.Subs[0].Since = 3 * time.Millisecond }, "1 1 0 0 0", ""},
		{"subscriber gone", func(s stage) { s.reader.crashed() }, "0 0 0 0 0", ""},
		{"subscriber back", func(s stage) { s.hand(0); restart(s) }, "2 1 0 0 0", "1 missing"},
		{"repeat on resuming", func(s stage) { s.hand(0); restart(s); s.hand(0, 1) }, "2 2 1 0 0", ""},
		{"repeat within a later life", func(s stage) { restart(s); s.hand(0, 0, 1) }, "2 2 1 0 0", "1 duplicates"},
	} {
		s := newStage(t)
		c.act(s)
		r := must(s.Judge(s.logs(), nil))
		counts, broken := fmt.Sprint(r.Expected, r.Delivered, r.Duplicates, r.Unwanted, r.OutOfOrder), strings.Join(r.Broken, "; ")
		if counts != c.counts || !strings.Contains(broken, c.broken) || (broken == "") != (c.broken == "") {
			t.Errorf("%s: got %s and %q, want %s and %q", c.name, counts, broken, c.counts, c.broken)
		}
	}
}

func TestFiguresFromStoredLogs(t *testing.T) {
	s := newStage(t)
	s.hand(0, 1)
	for _, e := range []int{0, 1, 1, 2} {
		(&Probe{journal: s.writer}).Sent(s.IDs[0], s.payloads.make(e))
		(&Probe{journal: s.reader}).Received(s.IDs[1], s.payloads.make(e), 1)
	}
	logs := s.logs()
	logs[0].Usage = &Usage{Samples: []Sample{{10e6, 1e9, 10}, {30e6, 2e9, 20}, {50e6, 3e9, 30}}, PeakRSS: 7}
	var stored []*Log
	if err := json.Unmarshal(must(os.ReadFile("testdata/logs-v1.json")), &stored); err != nil {
		t.Fatal(err)
	}
	for _, logs := range [][]*Log{logs, stored} {
		r := must(s.Judge(logs, nil))
		got := fmt.Sprint(*r.LatencyMean, *r.LatencyMax, *r.HopsMean, *r.HopsMax, r.FanoutMax, *r.RelayShare, *r.BytesSent, *r.CPUSeconds, *r.DeliveriesPerSecond)
		if want := "17.5 20 1.5 2 2 0.25 20 2 100"; got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func TestWhatWasNotMeasuredIsNull(t *testing.T) {
	s := newStage(t)
	text := string(must(json.Marshal(must(s.Judge(s.logs(), nil)))))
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
		"node 1 is damaged": func(l []*Log) []*Log { l[0].Sent.add(3); return l },
		"node 0 is damaged": func(l []*Log) []*Log { l[1].Subs[0].Events.Len++; return l },
	} {
		s := newStage(t)
		if _, err := s.Judge(damage(s.logs()), nil); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

func TestQuantilesAreWithinAThousandthOfTheSortedTruth(t *testing.T) {
	const seed = 1
	random := rand.New(rand.NewPCG(seed, 0))
	var h histogram
	all := make([]float64, 10_000)
	for i := range all {
		d := time.Duration(math.Exp(random.Float64() * 28))
		h.add(d)
		all[i] = milliseconds(d)
	}
	slices.Sort(all)
	for _, q := range Quantiles {
		want := all[max(0, int(math.Round(q*float64(len(all))))-1)]
		if got := *h.quantile(q); math.Abs(got-want) > want/1000 {
			t.Errorf("seed %d, quantile %v: got %v, want %v", seed, q, got, want)
		}
	}
}

func TestTheMeterIsBoundedAndStaysPrecise(t *testing.T) {
	var sent int64
	m := newMeter(func() int64 { return sent })
	for ; sent < 5*maxSamples; sent++ {
		m.sample(time.Duration(sent) * sampleEvery)
	}
	usage := m.usage()
	if got := usage.until(30_000 * sampleEvery).Bytes; len(usage.Samples) > maxSamples+1 || got < 30_000 || got > 30_015 {
		t.Errorf("%d samples, and %d bytes by the 30,000th", len(usage.Samples), got)
	}
}

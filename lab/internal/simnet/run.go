package simnet

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"sync/atomic"
	"time"

	"github.com/smartpubsub/smartpubsub/internal/sim"
	"github.com/smartpubsub/smartpubsub/lab/internal/experiment"
	"github.com/smartpubsub/smartpubsub/lab/internal/journal"
	"github.com/smartpubsub/smartpubsub/lab/internal/nodelog"
	"github.com/smartpubsub/smartpubsub/lab/internal/oracle"
	"github.com/smartpubsub/smartpubsub/lab/internal/plan"
	"github.com/smartpubsub/smartpubsub/lab/internal/resources"
)

// subscribeSpread is the time over which simulated nodes make their first
// subscriptions, as real ones would never all act in one instant.
const subscribeSpread = time.Second

// simulation is a run in the simulator.
type simulation struct {
	*experiment.Experiment
	options   experiment.Options
	recording *journal.Recording
	network   *sim.Network
	players   []*player
	notes     experiment.Notes
	delivered atomic.Int64

	streaming bool
	start     time.Time
	waiting   int   // calls that have not returned, on nodes that are up
	returned  int   // calls that have returned
	err       error // the first failure before the stream
}

// Run plays the experiment in the simulator.
func Run(ctx context.Context, x *experiment.Experiment, options experiment.Options, recording *journal.Recording) (*oracle.Report, error) {
	s := &simulation{Experiment: x, options: options, recording: recording, network: x.NewNetwork(), notes: experiment.Notes{}}
	for node := range x.Nodes {
		s.players = append(s.players, s.newPlayer(node))
	}
	if err := s.setUp(ctx); err != nil {
		return nil, err
	}
	m := oracle.NewMatches(x.Plan)
	defer options.OpenWindow()()
	meter := resources.NewMeter(s.network.BytesSent)
	if err := s.stream(ctx, m, meter); err != nil {
		return nil, err
	}
	o, err := s.oracle(m, meter.Usage())
	if err != nil {
		return nil, err
	}
	recording.Owe(o)
	return o.Report(), nil
}

// now is negative before the stream.
func (s *simulation) now() time.Duration {
	if !s.streaming {
		return -1
	}
	return s.network.Now().Sub(s.start)
}

func (s *simulation) setUp(ctx context.Context) error {
	present := slices.DeleteFunc(slices.Clone(s.players), func(p *player) bool { return p.part.Absent })
	for _, p := range present {
		p.boot()
	}
	if s.err != nil {
		return s.err
	}
	for _, p := range present {
		p.node.Do(func() { p.current.prepare(func(notes experiment.Notes) { maps.Copy(s.notes, notes) }) })
	}
	if err := s.await(ctx, "preparing", 0); err != nil {
		return err
	}
	for i, p := range present {
		s.network.After(subscribeSpread*time.Duration(i)/time.Duration(len(present)), func() { p.node.Do(p.current.subscribeDue) })
	}
	if err := s.await(ctx, "subscribing", subscribeSpread); err != nil {
		return err
	}
	return s.await(ctx, "settling", s.SettleTime())
}

// await lets at least some time pass, and then until all calls have returned.
func (s *simulation) await(ctx context.Context, phase string, least time.Duration) error {
	const step = 50 * time.Millisecond
	s.returned = 0
	for passed := time.Duration(0); s.err == nil && (passed < least || s.waiting > 0); passed += step {
		if err := ctx.Err(); err != nil {
			return err
		}
		if passed > least+experiment.CallTimeout {
			return fmt.Errorf("%s: %d calls had no answer within %v of simulated time", phase, s.waiting, experiment.CallTimeout)
		}
		s.network.RunFor(step)
		if s.returned+s.waiting > 0 {
			s.options.ReportProgress(phase, s.returned, s.returned+s.waiting)
		} else {
			s.options.ReportProgress(phase, int(passed.Seconds()), int(least.Seconds()))
		}
	}
	return s.err
}

func (s *simulation) stream(ctx context.Context, m *oracle.Matches, meter *resources.Meter) error {
	s.streaming, s.start = true, s.network.Now()
	s.record()
	for _, f := range s.Plan.Faults {
		s.network.After(f.At, func() { s.applyFault(f) })
	}
	for _, p := range s.players {
		p.node.Do(func() { p.current.play(0) })
	}
	pairs := m.Pairs()
	step := func() {
		s.network.RunFor(resources.SampleEvery)
		meter.Sample(s.now())
		s.options.ReportProgress("delivering", int(s.delivered.Load()), pairs)
	}
	for deadline := s.Plan.End(); ctx.Err() == nil && (s.now() <= deadline || s.waiting > 0 && s.now() < deadline+experiment.CallTimeout); {
		before := s.returned
		if step(); s.returned != before {
			deadline = max(deadline, s.now()-1)
		}
	}
	for _, p := range s.players {
		p.giveUp()
	}
	ending := oracle.NewEndDetector(s.Experiment, m, s.now(), func() bool {
		o, err := s.oracle(m, nil)
		return err == nil && o.AnyMissing()
	})
	for ctx.Err() == nil && !ending.Over(s.now(), s.delivered.Load()) {
		step()
	}
	s.recording.Collect(s.network.Now())
	return ctx.Err()
}

func (s *simulation) record() {
	if s.recording != nil {
		s.recording.Collect(s.network.Now())
		s.network.After(s.recording.Interval(), s.record)
	}
}

func (s *simulation) applyFault(f plan.Fault) {
	var side []*sim.Node
	for _, node := range f.Nodes {
		switch p := s.players[node]; f.Kind {
		case plan.Crash:
			p.crash()
		case plan.Start:
			p.bootInMidStream()
		default:
			side = append(side, p.node)
		}
	}
	switch f.Kind {
	case plan.Partition:
		s.network.Partition(side)
	case plan.Heal:
		s.network.Heal()
	}
}

func (s *simulation) oracle(m *oracle.Matches, usage *resources.Usage) (*oracle.Oracle, error) {
	logs := make([]*nodelog.Log, len(s.players))
	for node, p := range s.players {
		logs[node] = p.journal.Snapshot()
	}
	logs[0].Usage = usage
	o, err := oracle.New(s.Experiment, m, logs)
	if err != nil {
		return nil, err
	}
	o.LinkLatency = func(from, to int) time.Duration {
		if from == to {
			return 0
		}
		return s.network.Latency(s.players[from].node, s.players[to].node)
	}
	return o, nil
}

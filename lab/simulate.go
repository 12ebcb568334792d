package lab

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"sync/atomic"
	"time"

	"github.com/smartpubsub/smartpubsub/internal/sim"
)

// subscribeSpread is the time over which simulated nodes make their first
// subscriptions, as real ones would never all act in one instant.
const subscribeSpread = time.Second

// simulation is a run in the simulator.
type simulation struct {
	*Experiment
	options   Options
	recording *Recording
	network   *sim.Network
	players   []*simPlayer
	notes     Notes
	delivered atomic.Int64

	streaming bool
	start     time.Time
	waiting   int   // calls that have not returned, on nodes that are up
	returned  int   // calls that have
	err       error // the first failure before the stream
}

func (x *Experiment) newNetwork() *sim.Network {
	return sim.New(sim.Config{
		Seed: x.Seed, Bucket: x.Bucket, Regions: x.regions, Delay: x.Delay, Jitter: x.Jitter, BlockRetention: x.RetentionAge,
	})
}

func (x *Experiment) simulate(ctx context.Context, options Options, recording *Recording) (*Report, error) {
	s := &simulation{Experiment: x, options: options, recording: recording, network: x.newNetwork(), notes: Notes{}}
	for node := range x.Nodes {
		s.players = append(s.players, s.newPlayer(node))
	}
	if err := s.setUp(ctx); err != nil {
		return nil, err
	}
	m := newMatches(x.Plan)
	defer options.openWindow()()
	meter := newMeter(s.network.BytesSent)
	if err := s.stream(ctx, m, meter); err != nil {
		return nil, err
	}
	o, err := s.oracle(m, meter.usage())
	if err != nil {
		return nil, err
	}
	recording.owe(o)
	return o.report(), nil
}

// now is negative before the stream.
func (s *simulation) now() time.Duration {
	if !s.streaming {
		return -1
	}
	return s.network.Now().Sub(s.start)
}

func (s *simulation) setUp(ctx context.Context) error {
	present := slices.DeleteFunc(slices.Clone(s.players), func(p *simPlayer) bool { return p.part.absent })
	for _, p := range present {
		p.boot()
	}
	if s.err != nil {
		return s.err
	}
	for _, p := range present {
		p.node.Do(func() { p.life.prepare(func(notes Notes) { maps.Copy(s.notes, notes) }) })
	}
	if err := s.await(ctx, "preparing", 0); err != nil {
		return err
	}
	for i, p := range present {
		s.network.After(subscribeSpread*time.Duration(i)/time.Duration(len(present)), func() { p.node.Do(p.life.subscribeDue) })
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
		if passed > least+callTimeout {
			return fmt.Errorf("%s: %d calls had no answer within %v of simulated time", phase, s.waiting, callTimeout)
		}
		s.network.RunFor(step)
		if s.returned+s.waiting > 0 {
			s.options.progress(phase, s.returned, s.returned+s.waiting)
		} else {
			s.options.progress(phase, int(passed.Seconds()), int(least.Seconds()))
		}
	}
	return s.err
}

func (s *simulation) stream(ctx context.Context, m *matches, meter *meter) error {
	s.streaming, s.start = true, s.network.Now()
	s.record()
	for _, f := range s.Plan.Faults {
		s.network.After(f.At, func() { s.strike(f) })
	}
	for _, p := range s.players {
		p.node.Do(func() { p.life.play(0) })
	}
	pairs := m.pairs()
	step := func() {
		s.network.RunFor(sampleEvery)
		meter.sample(s.now())
		s.options.progress("delivering", int(s.delivered.Load()), pairs)
	}
	for deadline := s.Plan.End(); ctx.Err() == nil && (s.now() <= deadline || s.waiting > 0 && s.now() < deadline+callTimeout); {
		before := s.returned
		if step(); s.returned != before {
			deadline = max(deadline, s.now()-1)
		}
	}
	for _, p := range s.players {
		p.giveUp()
	}
	ending := s.newEnding(m, s.now(), func() bool {
		o, err := s.oracle(m, nil)
		return err == nil && o.anyMissing()
	})
	for ctx.Err() == nil && !ending.over(s.now(), s.delivered.Load()) {
		step()
	}
	s.recording.collect(s.network.Now())
	return ctx.Err()
}

func (s *simulation) record() {
	if s.recording != nil {
		s.recording.collect(s.network.Now())
		s.network.After(s.recording.interval, s.record)
	}
}

func (s *simulation) strike(f Fault) {
	var side []*sim.Node
	for _, node := range f.Nodes {
		switch p := s.players[node]; f.Kind {
		case Crash:
			p.crash()
		case Start:
			p.bootInMidStream()
		default:
			side = append(side, p.node)
		}
	}
	switch f.Kind {
	case Partition:
		s.network.Partition(side)
	case Heal:
		s.network.Heal()
	}
}

func (s *simulation) oracle(m *matches, usage *Usage) (*oracle, error) {
	logs := make([]*Log, len(s.players))
	for node, p := range s.players {
		logs[node] = p.snapshot()
	}
	logs[0].Usage = usage
	o, err := s.newOracle(m, logs)
	if err != nil {
		return nil, err
	}
	o.link = func(from, to int) time.Duration {
		if from == to {
			return 0
		}
		return s.network.Latency(s.players[from].node, s.players[to].node)
	}
	return o, nil
}

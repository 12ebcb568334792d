package lab

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/smartpubsub/smartpubsub/internal/sim"
	"github.com/smartpubsub/smartpubsub/predicate"
)

// Experiment is settings that have been checked, and the plan that follows
// from them. It doesn't change once it is made.
type Experiment struct {
	// Settings has the defaults of the scenario or workload filled in.
	Settings
	Plan *Plan
	IDs  []peer.ID

	variant  Variant
	promises Promises
	parts    []part
	planEnd  time.Duration
	payloads payloads
	regions  *sim.Regions
}

// New checks the settings and makes the plan. Every error is the caller's: a
// bad flag or a bad file.
func New(s Settings) (*Experiment, error) {
	if err := s.check(); err != nil {
		return nil, err
	}
	x := &Experiment{Settings: s}
	for _, step := range []func() error{x.findVariant, x.loadRegions, x.loadWorkload, x.writeScenario} {
		if err := step(); err != nil {
			return nil, err
		}
	}
	if x.Unpaced {
		x.Plan.unpace()
		x.Rate = 0
	}
	x.Events, x.parts, x.planEnd = len(x.Plan.Events), x.Plan.split(), x.Plan.End()
	x.payloads = newPayloads(x.Payload, x.Events, x.Seed)
	if err := x.checkFit(); err != nil {
		return nil, fmt.Errorf("variant %s can't run %s: %w", x.Variant, x.source(), err)
	}
	if x.variant.Promises != nil {
		x.promises = x.variant.Promises(x)
	}
	return x, nil
}

func names[T any](table map[string]T) string {
	return strings.Join(slices.Sorted(maps.Keys(table)), ", ")
}

func (x *Experiment) findVariant() error {
	var known bool
	switch x.variant, known = variants[x.Variant]; {
	case !known:
		return fmt.Errorf("unknown variant %q; the variants are %s", x.Variant, names(variants))
	case x.Net == Sim && x.variant.Sim == nil:
		return fmt.Errorf("variant %s runs only on a real network: use --net tcp", x.Variant)
	case x.Net == TCP && x.variant.Real == nil:
		return fmt.Errorf("variant %s runs only in the simulator: use --net sim", x.Variant)
	}
	return nil
}

func (x *Experiment) loadRegions() error {
	if x.Regions == "" {
		return nil
	}
	file, err := os.Open(x.Regions)
	if err != nil {
		return fmt.Errorf("--regions: %w", err)
	}
	defer func() { _ = file.Close() }() // it was only read
	if x.regions, err = sim.ParseRegions(file); err != nil {
		return fmt.Errorf("regions %s: %w", x.Regions, err)
	}
	return nil
}

func (x *Experiment) loadWorkload() error {
	if x.Workload == "" {
		return nil
	}
	plan, err := loadWorkload(x.Workload)
	if err != nil {
		return err
	}
	if x.Events != 0 && x.Events < len(plan.Events) {
		plan.Events = slices.Clone(plan.Events[:x.Events])
	}
	x.Plan, x.Nodes, x.Events, x.Rate = plan, plan.Nodes, len(plan.Events), cmp.Or(x.Rate, workloadRate)
	for i := range plan.Events {
		plan.Events[i].At = pace(i, x.Rate)
	}
	return x.makeIDs()
}

func (x *Experiment) writeScenario() error {
	if x.Scenario == "" {
		return nil
	}
	s, known := scenarios[x.Scenario]
	if !known {
		return fmt.Errorf("unknown scenario %q; the scenarios are %s", x.Scenario, names(scenarios))
	}
	if s.Subs == 0 && x.Subs != 0 {
		return fmt.Errorf("--subs: scenario %s has its own subscriptions", s.Name)
	}
	x.Nodes, x.Subs = cmp.Or(x.Nodes, s.Nodes), cmp.Or(x.Subs, s.Subs)
	x.Events, x.Rate = cmp.Or(x.Events, s.Events), cmp.Or(x.Rate, s.Rate)
	if x.Nodes < s.MinNodes {
		return fmt.Errorf("--nodes %d: scenario %s needs at least %d", x.Nodes, s.Name, s.MinNodes)
	}
	if x.Nodes*x.Subs > MaxSubs {
		return fmt.Errorf("--nodes %d with --subs %d is over the limit of %d subscriptions", x.Nodes, x.Subs, MaxSubs)
	}
	if err := x.makeIDs(); err != nil {
		return err
	}
	d := &Draft{
		Plan: Plan{Nodes: x.Nodes}, IDs: x.IDs, Rand: rand.New(rand.NewPCG(x.Seed, 0)),
		SubsEach: x.Subs, EventCount: x.Events, Rate: x.Rate, parsed: map[string]predicate.Predicate{},
	}
	s.Write(d)
	x.Plan = new(d.Plan)
	return nil
}

// makeIDs is called once the size of the experiment is known.
func (x *Experiment) makeIDs() error {
	if float64(x.Events)/x.Rate > longestStream.Seconds() {
		return fmt.Errorf("--rate %v: %d events would take more than 30 days", x.Rate, x.Events)
	}
	x.IDs = make([]peer.ID, x.Nodes)
	if x.Net == Sim {
		network := x.newNetwork()
		for node := range x.IDs {
			x.IDs[node] = network.Add(sim.NodeConfig{}).ID()
		}
		return nil
	}
	for node := range x.IDs {
		key, err := x.key(node)
		if err != nil {
			return err
		}
		if x.IDs[node], err = peer.IDFromPrivateKey(key); err != nil {
			return err
		}
	}
	return nil
}

func (x *Experiment) checkFit() error {
	if x.variant.ByTopic {
		for _, s := range x.Plan.Subs {
			if _, ok := s.Filter.FirstTopic(); !ok {
				return fmt.Errorf("it routes on topics, and node %d's subscription %s has none", s.Node, s.Filter)
			}
		}
		for _, e := range x.Plan.Events {
			if _, ok := e.Attributes.FirstTopic(); !ok {
				return fmt.Errorf("it routes on topics, and node %d's event %s has none", e.Node, e.Attributes)
			}
		}
	}
	if x.variant.Check == nil {
		return nil
	}
	return x.variant.Check(x)
}

// source names the scenario or the workload.
func (x *Experiment) source() string {
	if x.Scenario != "" {
		return x.Scenario
	}
	return filepath.Base(x.Workload)
}

// SettleTime is how long to wait between the subscriptions and the first event.
func (x *Experiment) SettleTime() time.Duration {
	if x.variant.Settle == nil {
		return 0
	}
	return x.variant.Settle(x)
}

// Options are what a run does besides measuring.
type Options struct {
	// Record, if set, is written a VizPub recording.
	Record io.Writer
	// Progress, if set, is told often what the run is doing.
	Progress func(phase string, done, total int)
	// Window, if set, is called just before the first event, and the function
	// that it returns just after the last delivery is judged, with all nodes up.
	Window func() (end func())
}

func (o Options) progress(phase string, done, total int) {
	if o.Progress != nil {
		o.Progress(phase, done, total)
	}
}

func (o Options) openWindow() (end func()) {
	if o.Window == nil {
		return func() {}
	}
	return o.Window()
}

// CheckRun says why Run can't hold the experiment in one process.
func (x *Experiment) CheckRun() error {
	if x.Net == TCP && x.Nodes > maxHosts {
		return fmt.Errorf("%s has %d nodes, and one process runs at most %d real hosts: add --net sim", x.source(), x.Nodes, maxHosts)
	}
	return nil
}

// Run plays the experiment in this process. A broken promise is no error: see
// Report.Broken.
func (x *Experiment) Run(ctx context.Context, options Options) (*Report, error) {
	if err := x.CheckRun(); err != nil {
		return nil, err
	}
	recording, err := x.NewRecording(options.Record)
	if err != nil {
		return nil, err
	}
	run := x.runOnHosts
	if x.Net == Sim {
		run = x.simulate
	}
	report, err := run(ctx, options, recording)
	if closeErr := recording.Close(); err == nil && closeErr != nil {
		return nil, fmt.Errorf("recording: %w", closeErr)
	}
	return report, err
}

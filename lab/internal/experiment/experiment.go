package experiment

import (
	"cmp"
	"fmt"
	"maps"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/smartpubsub/smartpubsub/internal/sim"
	"github.com/smartpubsub/smartpubsub/lab/internal/plan"
	"github.com/smartpubsub/smartpubsub/lab/internal/scenario"
	"github.com/smartpubsub/smartpubsub/lab/internal/workload"
)

// Experiment is settings that have been checked, and the plan that follows
// from them. It doesn't change once it is made.
type Experiment struct {
	// Settings has the defaults of the scenario or workload filled in.
	Settings
	Plan *plan.Plan
	IDs  []peer.ID

	// ScenarioAbout is empty for a workload.
	ScenarioAbout string
	// Adapter is the variant that Settings.Variant names.
	Adapter  Variant
	Promises Promises
	// Parts holds each node's share of the plan, by node.
	Parts []plan.Part
	// PlanEnd is Plan.End, which is costly to work out.
	PlanEnd  time.Duration
	Payloads plan.Payloads
	// Links is nil in the simulator, and on bare sockets.
	Links   *Links
	regions *sim.Regions
	// twins are the simulated nodes that real hosts stand in for.
	twins []*sim.Node
}

// New checks the settings and makes the plan. Every error is the caller's: a
// bad flag or a bad file.
func New(s Settings, variants map[string]Variant, scenarios map[string]scenario.Scenario) (*Experiment, error) {
	if err := s.check(); err != nil {
		return nil, err
	}
	x := &Experiment{Settings: s}
	x.Crash = cmp.Or(x.Crash, DefaultCrash(x.Net))
	if err := x.findVariant(variants); err != nil {
		return nil, err
	}
	if err := x.loadRegions(); err != nil {
		return nil, err
	}
	if err := x.loadWorkload(); err != nil {
		return nil, err
	}
	if err := x.generateScenario(scenarios); err != nil {
		return nil, err
	}
	if x.Unpaced {
		x.Plan.Unpace()
		x.Rate = 0
	}
	x.Events, x.Parts, x.PlanEnd = len(x.Plan.Events), x.Plan.Split(), x.Plan.End()
	x.Payloads = plan.NewPayloads(x.Payload, x.Events, x.Seed)
	if err := x.checkFit(); err != nil {
		return nil, fmt.Errorf("variant %s can't run %s: %w", x.Variant, x.Source(), err)
	}
	if x.Adapter.Promises != nil {
		x.Promises = x.Adapter.Promises(x)
	}
	return x, nil
}

func names[T any](table map[string]T) string {
	return strings.Join(slices.Sorted(maps.Keys(table)), ", ")
}

func (x *Experiment) findVariant(variants map[string]Variant) error {
	var known bool
	switch x.Adapter, known = variants[x.Variant]; {
	case !known:
		return fmt.Errorf("unknown variant %q; the variants are %s", x.Variant, names(variants))
	case x.Adapter.Sim == nil && x.Adapter.Real == nil:
		return fmt.Errorf("variant %s has no Start function", x.Variant)
	case x.Net == Sim && x.Adapter.Sim == nil:
		return fmt.Errorf("variant %s runs only on a real network: use --net tcp", x.Variant)
	case x.Net == TCP && x.Adapter.Real == nil:
		return fmt.Errorf("variant %s runs only in the simulator: use --net sim", x.Variant)
	}
	return nil
}

func (x *Experiment) loadWorkload() error {
	if x.Workload == "" {
		return nil
	}
	p, err := workload.Load(x.Workload)
	if err != nil {
		return err
	}
	if x.Events != 0 && x.Events < len(p.Events) {
		p.Events = slices.Clone(p.Events[:x.Events])
	}
	x.Plan, x.Nodes, x.Events, x.Rate = p, p.Nodes, len(p.Events), cmp.Or(x.Rate, workload.DefaultRate)
	for i := range p.Events {
		p.Events[i].At = plan.Pace(i, x.Rate)
	}
	return x.makeIDs()
}

func (x *Experiment) generateScenario(scenarios map[string]scenario.Scenario) error {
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
	if s.Write == nil || min(x.Nodes, x.Events) < 1 || !(x.Rate > 0) {
		return fmt.Errorf("scenario %s needs a Write function, and Nodes, Events and Rate above zero", s.Name)
	}
	if x.Nodes < s.MinNodes {
		return fmt.Errorf("--nodes %d: scenario %s needs at least %d", x.Nodes, s.Name, s.MinNodes)
	}
	if x.Nodes*x.Subs > plan.MaxSubs {
		return fmt.Errorf("--nodes %d with --subs %d is over the limit of %d subscriptions", x.Nodes, x.Subs, plan.MaxSubs)
	}
	if err := x.makeIDs(); err != nil {
		return err
	}
	p, err := s.Generate(x.IDs, x.Seed, x.Subs, x.Events, x.Rate)
	if err != nil {
		return fmt.Errorf("scenario %s: %w", s.Name, err)
	}
	x.Plan, x.ScenarioAbout = p, s.About
	return nil
}

func (x *Experiment) checkFit() error {
	if x.Adapter.ByTopic {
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
	if x.Adapter.Check == nil {
		return nil
	}
	return x.Adapter.Check(x)
}

// Source names the scenario or the workload.
func (x *Experiment) Source() string {
	if x.Scenario != "" {
		return x.Scenario
	}
	return filepath.Base(x.Workload)
}

// SettleTime is how long to wait between the subscriptions and the first event.
func (x *Experiment) SettleTime() time.Duration {
	if x.Adapter.Settle == nil {
		return 0
	}
	return x.Adapter.Settle(x)
}

// CheckRun says why Run can't hold the experiment in one process.
func (x *Experiment) CheckRun() error {
	if x.Net == TCP && x.Nodes > maxHosts {
		return fmt.Errorf("%s has %d nodes, and one process runs at most %d real hosts: add --net sim", x.Source(), x.Nodes, maxHosts)
	}
	return nil
}

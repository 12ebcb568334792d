package lab

import (
	"maps"
	"slices"

	"github.com/smartpubsub/smartpubsub/lab/internal/baseline"
	"github.com/smartpubsub/smartpubsub/lab/internal/experiment"
	"github.com/smartpubsub/smartpubsub/lab/internal/scenario"
	"github.com/smartpubsub/smartpubsub/lab/internal/variant"
)

// Catalog is the variants and scenarios that settings can name. It never changes
// once it is made.
type Catalog struct {
	variants  map[string]experiment.Variant
	scenarios map[string]scenario.Scenario
}

// Entry describes a variant or a scenario.
type Entry struct {
	Name string
	// About is a few words for a command's help.
	About string
}

// Builtin returns this module's variants and scenarios, with the GossipSub and
// FloodSub baselines.
func Builtin() Catalog {
	c := Catalog{scenarios: map[string]scenario.Scenario{}}
	for _, s := range scenario.All() {
		c.scenarios[s.Name] = s
	}
	return c.with(slices.Concat(variant.All(), baseline.Variants())...)
}

// WithLossy returns the catalog with one more variant, "lossy", which throws one
// event away on real hosts. It serves to check that a broken promise fails a run.
func (c Catalog) WithLossy() Catalog { return c.with(variant.Lossy()) }

// WithVariant returns the catalog with one more variant, which replaces any of its name.
func (c Catalog) WithVariant(v Variant) Catalog { return c.with(v.adapter()) }

// WithScenario returns the catalog with one more scenario, which replaces any of its name.
func (c Catalog) WithScenario(s Scenario) Catalog {
	scenarios := map[string]scenario.Scenario{}
	maps.Copy(scenarios, c.scenarios)
	scenarios[s.Name] = s.generator()
	return Catalog{c.variants, scenarios}
}

func (c Catalog) with(more ...experiment.Variant) Catalog {
	variants := map[string]experiment.Variant{}
	maps.Copy(variants, c.variants)
	for _, v := range more {
		variants[v.Name] = v
	}
	return Catalog{variants, c.scenarios}
}

// Variants lists the variants in the order of their names.
func (c Catalog) Variants() []Entry {
	return entries(c.variants, func(v experiment.Variant) string { return v.About })
}

// Scenarios lists the scenarios in the order of their names.
func (c Catalog) Scenarios() []Entry {
	return entries(c.scenarios, func(s scenario.Scenario) string { return s.About })
}

func entries[T any](table map[string]T, about func(T) string) []Entry {
	var all []Entry
	for _, name := range slices.Sorted(maps.Keys(table)) {
		all = append(all, Entry{name, about(table[name])})
	}
	return all
}

// New checks the settings and makes the experiment's plan. Every error is the
// caller's: a bad setting or a bad file.
func (c Catalog) New(s Settings) (*Experiment, error) {
	x, err := experiment.New(s, c.variants, c.scenarios)
	if err != nil {
		return nil, err
	}
	return &Experiment{x}, nil
}

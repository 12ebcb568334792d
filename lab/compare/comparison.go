package compare

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/smartpubsub/smartpubsub/lab"
	"github.com/smartpubsub/smartpubsub/lab/internal/experiment"
	"github.com/smartpubsub/smartpubsub/lab/internal/oracle"
)

// Comparison is reports, sorted into experiments and cases.
type Comparison struct {
	sections []*section
}

// section is one experiment: a scenario on a network.
type section struct {
	setting  setting
	cases    []*runs
	baseline string
}

// setting is what all the cases of a section share.
type setting struct {
	scenario, net  string
	nodes, payload int
	rate           float64
	events, bucket int
	conditions     oracle.Conditions
}

// runs are the repeats of one case.
type runs struct {
	key
	label   string
	reports []*lab.Report
}

// key is what tells the cases of a section apart.
type key struct {
	variant        string
	replicas, subs int
}

// New keeps the reports' order. Ratios are to the baseline variant; if that is
// empty, to gossipsub where it ran, and otherwise to the last variant.
func New(reports []*lab.Report, baseline string) *Comparison {
	c := &Comparison{}
	for _, r := range reports {
		at := setting{r.Scenario, r.Net, r.Nodes, r.Payload, r.Rate, r.Events, r.Bucket, r.Conditions}
		// The reports of earlier releases don't name the kind of crash, which was then fixed.
		at.conditions.Crash = cmp.Or(r.Crash, experiment.DefaultCrash(r.Net))
		i := slices.IndexFunc(c.sections, func(s *section) bool { return s.setting == at })
		if i < 0 {
			i, c.sections = len(c.sections), append(c.sections, &section{setting: at, baseline: baseline})
		}
		c.sections[i].add(r)
	}
	for _, s := range c.sections {
		s.label()
		if baseline == "" {
			s.baseline = s.cases[len(s.cases)-1].variant
			if slices.ContainsFunc(s.cases, func(r *runs) bool { return r.variant == "gossipsub" }) {
				s.baseline = "gossipsub"
			}
		}
	}
	return c
}

func (s *section) add(r *lab.Report) {
	k := key{r.Variant, r.Replicas, r.SubsEach}
	if s.find(k) == nil {
		s.cases = append(s.cases, &runs{key: k})
	}
	found := s.find(k)
	found.reports = append(found.reports, r)
}

func (s *section) find(k key) *runs {
	if i := slices.IndexFunc(s.cases, func(r *runs) bool { return r.key == k }); i >= 0 {
		return s.cases[i]
	}
	return nil
}

// sweep is a setting that cases may differ in.
type sweep struct {
	short, long string
	of          func(*key) *int
}

var sweeps = []sweep{
	{"f", "backups (f)", func(k *key) *int { return &k.replicas }},
	{"subs", "subscriptions per node", func(k *key) *int { return &k.subs }},
}

// swept returns the settings that this section's cases do differ in.
func (s *section) swept() []sweep {
	return slices.DeleteFunc(slices.Clone(sweeps), func(w sweep) bool {
		return !slices.ContainsFunc(s.cases, func(r *runs) bool { return *w.of(&r.key) != *w.of(&s.cases[0].key) })
	})
}

func (k key) describe(by []sweep) string {
	label := k.variant
	for _, w := range by {
		label += fmt.Sprintf(" %s=%d", w.short, *w.of(&k))
	}
	return label
}

func (s *section) label() {
	for _, r := range s.cases {
		r.label = r.describe(s.swept())
	}
}

// against returns the baseline's case with the same settings as r, if r is not it.
func (s *section) against(r *runs) *runs {
	if r.variant == s.baseline {
		return nil
	}
	return s.find(key{s.baseline, r.replicas, r.subs})
}

func (s *section) title() string {
	network, rate := "real TCP", "as fast as accepted"
	if s.setting.net == lab.Sim {
		network = "simulated"
	}
	if s.setting.rate > 0 {
		rate = fmt.Sprintf("%g events a second", s.setting.rate)
	}
	return fmt.Sprintf("%s: %d nodes, %s%s, %s, %d-byte payloads", s.setting.scenario, s.setting.nodes, network, s.links(), rate, s.setting.payload)
}

// links describes the links, if the settings changed them, and crashes that are not the network's usual ones.
func (s *section) links() string {
	c, text := s.setting.conditions, ""
	switch {
	case c.Regions != "" && c.LinkDelay > 0:
		text = fmt.Sprintf(", links as in %s plus %s ms", c.Regions, number(c.LinkDelay))
	case c.Regions != "":
		text = ", links as in " + c.Regions
	case c.LinkLatency > 0:
		text = fmt.Sprintf(", links of %s ms", number(c.LinkLatency+c.LinkDelay))
	case c.LinkDelay+c.LinkJitter > 0:
		const usualLatency = 20
		text = fmt.Sprintf(", links of about %s ms", number(usualLatency+c.LinkDelay))
	}
	if c.LinkJitter > 0 {
		text += fmt.Sprintf(" ± %s ms", number(c.LinkJitter))
	}
	if c.Crash != experiment.DefaultCrash(s.setting.net) {
		text += ", " + c.Crash + " crashes"
	}
	return text
}

// remarks returns a line for every run that broke a promise, and notes that
// explain the figures.
func (s *section) remarks() (broken, notes []string) {
	most := 1
	for _, r := range s.cases {
		most = max(most, len(r.reports))
		for _, report := range r.reports {
			if len(report.Broken) > 0 {
				broken = append(broken, fmt.Sprintf("%s broke a promise with seed %d: %s", r.label, report.Seed, strings.Join(report.Broken, "; ")))
			}
		}
	}
	if most > 1 {
		notes = append(notes, fmt.Sprintf("Medians of %d runs, with the least and the most in brackets. A difference is clear only if those ranges don't overlap.", most))
	} else if len(s.cases) > 1 {
		notes = append(notes, "One run each, so only a difference of over a quarter counts as clear; --repeat shows the spread.")
	}
	if s.setting.net == lab.Sim {
		notes = append(notes, "Times are simulated. CPU and memory are the simulator's own.")
	}
	return broken, notes
}

// spread is a figure over the repeats that measured it.
type spread struct {
	median, least, most float64
	known               bool
	values              []float64
}

func (r *runs) spread(of func(*lab.Report) *float64) spread {
	var values []float64
	for _, report := range r.reports {
		if v := of(report); v != nil {
			values = append(values, *v)
		}
	}
	n := len(values)
	if n == 0 {
		return spread{}
	}
	slices.Sort(values)
	return spread{(values[(n-1)/2] + values[n/2]) / 2, values[0], values[n-1], true, values}
}

package compare

import (
	"fmt"
	"slices"
	"strings"

	"github.com/smartpubsub/smartpubsub/lab"
)

// A verdict says how a figure stands against the baseline's.
type verdict int

const (
	// unclear is a difference that may be chance.
	unclear verdict = iota
	lower
	higher
)

// leastDifference stands in for the spread where a case ran only once.
const leastDifference = 1.25

// against calls a difference only if every run of one case beats every run of the other.
func (s spread) against(base spread) verdict {
	margin := 1.0
	if min(len(s.values), len(base.values)) == 1 {
		margin = leastDifference
	}
	switch {
	case !s.known || !base.known:
	case s.most*margin < base.least:
		return lower
	case s.least > base.most*margin:
		return higher
	}
	return unclear
}

// list joins words as a sentence does.
func list(items []string) string {
	if len(items) < 2 {
		return strings.Join(items, "")
	}
	return strings.Join(items[:len(items)-1], ", ") + " and " + items[len(items)-1]
}

func plural(count int, noun string) string {
	if count == 1 {
		return "1 " + noun
	}
	return number(float64(count)) + " " + noun + "s"
}

// lossyRuns counts the repeats in which something owed never arrived.
func (r *runs) lossyRuns() (count int) {
	for _, report := range r.reports {
		if report.Missing > 0 {
			count++
		}
	}
	return count
}

// loss says what a case that lost something lost.
func (r *runs) loss() string {
	missing, share := r.spread(missingCount.of), r.spread(missingShare.of)
	switch lossy := r.lossyRuns(); {
	case len(r.reports) == 1:
		return fmt.Sprintf("%s lost %s of %s deliveries (%s%%)", r.label, missing, r.spread(expectedCount.of), share)
	case lossy == len(r.reports):
		return fmt.Sprintf("%s lost deliveries in each of %d runs, a median of %s%%", r.label, lossy, number(share.median))
	default:
		return fmt.Sprintf("%s lost deliveries in %d of %d runs, at most %s%%", r.label, lossy, len(r.reports), number(share.most))
	}
}

// mostNamed is how many cases a sentence lists by name.
const mostNamed = 3

// headline says who lost what, which comes before all costs.
func (s *section) headline() string { return s.losses() + s.failures() }

// failures qualifies the losses, since a variant that refuses its calls has nothing to lose.
func (s *section) failures() string {
	var failed []string
	for _, r := range s.cases {
		if r.spread(failedCount.of).most > 0 {
			failed = append(failed, r.label)
		}
	}
	switch {
	case len(failed) == 0:
		return ""
	case len(failed) > mostNamed:
		failed = []string{fmt.Sprintf("%d cases", len(failed))}
	}
	return fmt.Sprintf(" But calls failed with %s, and nothing is owed for those.", list(failed))
}

func (s *section) losses() string {
	var whole, losses []string
	for _, r := range s.cases {
		if r.lossyRuns() == 0 {
			whole = append(whole, r.label)
		} else {
			losses = append(losses, r.loss())
		}
	}
	if len(whole) > mostNamed {
		whole = []string{fmt.Sprintf("%d cases", len(whole))}
	}
	switch {
	case !slices.ContainsFunc(s.cases, func(r *runs) bool { return r.spread(expectedCount.of).most > 0 }):
		return "No delivery was owed."
	case len(losses) == 0:
		return list(whole) + " lost nothing."
	case len(losses) > mostNamed:
		losses = []string{fmt.Sprintf("%d cases lost deliveries", len(losses))}
	}
	if len(whole) > 0 {
		losses = append(losses, list(whole)+" lost none")
	}
	return strings.Join(losses, "; ") + "."
}

// costs has a sentence for each case that has a baseline. In a sweep of one variant
// it sets the last case against the first.
func (s *section) costs() []string {
	var sentences []string
	for _, r := range s.cases {
		if base := s.against(r); base != nil {
			sentences = append(sentences, s.cost(r, base))
		}
	}
	if len(sentences) == 0 && len(s.cases) > 1 {
		sentences = append(sentences, s.cost(s.cases[len(s.cases)-1], s.cases[0]))
	}
	return slices.DeleteFunc(sentences, func(sentence string) bool { return sentence == "" })
}

func (s *section) cost(r, base *runs) string {
	var differences, alike, sentences []string
	for _, m := range s.metrics() {
		a, b := r.spread(m.of), base.spread(m.of)
		switch {
		case m.noun == "" || !a.known || b.median <= 0:
		case a.against(b) == unclear:
			alike = append(alike, m.noun)
		default:
			differences = append(differences, fmt.Sprintf("%s× the %s", rounded(a.median/b.median, 2), m.noun))
		}
	}
	if len(differences) > 0 {
		sentences = append(sentences, fmt.Sprintf("%s had %s of %s.", r.label, list(differences), base.label))
	}
	var owed string
	// A variant that is slow to acknowledge owes less, which its losses alone would hide.
	const notable = 0.95
	if a, b := r.spread(publishedCount.of), base.spread(publishedCount.of); min(a.median, b.median) < notable*max(a.median, b.median) {
		owed = fmt.Sprintf("Only acknowledged events are owed: %s with %s, and %s with %s.", a, r.label, b, base.label)
	}
	if len(alike) > 0 {
		pair := "They"
		if len(differences) == 0 {
			pair = r.label + " and " + base.label
		}
		sentences = append(sentences, fmt.Sprintf("%s showed no clear difference in %s.", pair, list(alike)))
	}
	return strings.TrimSpace(strings.Join(append(sentences, owed), " "))
}

// metrics keeps the simulator's own CPU and memory out of charts, ratios and sentences.
func (s *section) metrics() []metric {
	all := slices.Clone(metrics)
	for i, m := range all {
		if m.show&ofProcess != 0 && s.setting.net == lab.Sim {
			all[i].show, all[i].noun, all[i].better = 0, "", unclear
		}
	}
	return all
}

package plan

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"
)

// Check says what is wrong with a plan that a scenario wrote, which may be anybody's.
func (p *Plan) Check() error {
	if len(p.Events) == 0 {
		return errors.New("it publishes no event")
	}
	for _, s := range p.Subs {
		if err := p.checkStep(s.At, s.Node); err != nil || s.Filter.IsZero() {
			return fmt.Errorf("the subscription %q: %w", s.Filter, cmp.Or(err, errNoAttribute))
		}
	}
	for i, e := range p.Events {
		if err := p.checkStep(e.At, e.Node); err != nil || e.Attributes.IsZero() {
			return fmt.Errorf("event %d: %w", i+1, cmp.Or(err, errNoAttribute))
		}
	}
	partitioned := false
	for _, f := range slices.SortedStableFunc(slices.Values(p.Faults), func(a, b Fault) int { return cmp.Compare(a.At, b.At) }) {
		if err := p.checkStep(f.At, f.Nodes...); err != nil {
			return fmt.Errorf("a fault: %w", err)
		}
		if f.Kind < Partition {
			continue
		}
		if partitioned == (f.Kind == Partition) {
			return fmt.Errorf("at %v: a partition must end after it begins, and before the next begins", f.At)
		}
		partitioned = !partitioned
	}
	return nil
}

var errNoAttribute = errors.New("its predicate is empty")

func (p *Plan) checkStep(at time.Duration, nodes ...int) error {
	for _, node := range nodes {
		if node < 0 || node >= p.Nodes {
			return fmt.Errorf("there is no node %d among %d, numbered from 0", node, p.Nodes)
		}
	}
	if at < 0 {
		return fmt.Errorf("its time, %v, is before the first event", at)
	}
	return nil
}

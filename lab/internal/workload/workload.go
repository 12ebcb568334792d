package workload

import (
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/smartpubsub/smartpubsub/internal/textfile"
	"github.com/smartpubsub/smartpubsub/lab/internal/plan"
	"github.com/smartpubsub/smartpubsub/predicate"
)

// DefaultRate is the rate of a workload that is given none.
const DefaultRate = 200

// Load reads a workload file into a plan whose events have no times yet.
func Load(path string) (*plan.Plan, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, fmt.Errorf("--workload: %w", err)
	}
	defer func() { _ = file.Close() }() // it was only read
	p, err := Read(file)
	if err != nil {
		return nil, fmt.Errorf("workload %s: %w", path, err)
	}
	return p, nil
}

// Read returns a plan whose events have no times yet.
func Read(in io.Reader) (*plan.Plan, error) {
	w := parser{parsed: map[string]predicate.Predicate{}}
	for lines := textfile.NewReader(in); ; {
		line, err := lines.Next()
		if err == io.EOF {
			break
		}
		if err != nil {
			return nil, err
		}
		if err := w.add(line.Text); err != nil {
			return nil, &textfile.LineError{Line: line.Number, Err: err}
		}
	}
	if len(w.plan.Events) == 0 {
		return nil, errors.New(`it has no event; add a line such as {"node":0,"publish":"surf/price=1050"}`)
	}
	return &w.plan, nil
}

type parser struct {
	plan   plan.Plan
	parsed map[string]predicate.Predicate // so that equal lines share memory
}

func (w *parser) add(line []byte) error {
	var (
		node      *int
		publish   *string
		subscribe []string
	)
	if err := textfile.DecodeObject(line, textfile.Fields{"node": &node, "publish": &publish, "subscribe": &subscribe}); err != nil {
		return err
	}
	switch {
	case node == nil:
		return errors.New(`the key "node" is missing`)
	case *node < 0 || *node >= plan.MaxNodes:
		return fmt.Errorf("node %d: nodes are numbered from 0 to %d", *node, plan.MaxNodes-1)
	case (publish == nil) == (subscribe == nil):
		return errors.New(`a line has either "subscribe" or "publish"`)
	case len(w.plan.Events) >= plan.MaxEvents || len(w.plan.Subs)+len(subscribe) > plan.MaxSubs:
		return fmt.Errorf("over the limit of %d events or %d subscriptions", plan.MaxEvents, plan.MaxSubs)
	}
	w.plan.Nodes = max(w.plan.Nodes, *node+1)
	if publish != nil {
		attributes, err := w.parse(*publish)
		if err != nil {
			return fmt.Errorf("publish: %w", err)
		}
		w.plan.Events = append(w.plan.Events, plan.Event{Node: *node, Attributes: attributes})
	}
	for i, text := range subscribe {
		filter, err := w.parse(text)
		if err != nil {
			return fmt.Errorf("subscription %d: %w", i+1, err)
		}
		w.plan.Subs = append(w.plan.Subs, plan.Sub{Node: *node, Filter: filter})
	}
	return nil
}

func (w *parser) parse(text string) (predicate.Predicate, error) {
	if p, ok := w.parsed[text]; ok {
		return p, nil
	}
	p, err := predicate.Parse(text)
	if err == nil {
		w.parsed[text] = p
	}
	return p, err
}

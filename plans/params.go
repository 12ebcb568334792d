package main

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/smartpubsub/smartpubsub/lab"
)

// cases are the test cases of manifest.toml.
var cases = map[string]struct{ scenario, variant string }{
	"normal":        {"normal", "tracked"},
	"sub-burst":     {"sub-burst", "tracked"},
	"event-burst":   {"event-burst", "tracked"},
	"fault":         {"fault", "tracked"},
	"long-run":      {"long-run", "tracked"},
	"fast-delivery": {"normal", "fastdelivery"},
	"replication":   {"normal", "tracked"},
	"churn":         {"churn", "tracked"},
	"partition":     {"partition", "tracked"},
	"topics":        {"reddit", "pulsarcast"},
	"vitis":         {"high-correlation", "vitis"},
}

// params are what a composition asks of an instance.
type params struct {
	// Settings must be the same in all instances. The rest may differ by group.
	lab.Settings
	record          bool
	latency, jitter time.Duration
	timeout         time.Duration
}

// setters has an entry for each parameter of manifest.toml.
func (p *params) setters() map[string]func(string) error {
	return map[string]func(string) error{
		"variant": func(text string) error { p.Variant = text; return nil },
		"crash":   func(text string) error { p.Crash = text; return nil },
		"regions": func(text string) error { p.Regions = text; return nil },
		"f":       into(&p.Replicas, strconv.Atoi),
		"seed":    into(&p.Seed, func(text string) (uint64, error) { return strconv.ParseUint(text, 10, 64) }),
		"events":  into(&p.Events, parseCount),
		"subs":    into(&p.Subs, parseCount),
		"payload": into(&p.Payload, parseCount),
		"bucket":  into(&p.Bucket, parseCount),
		"record":  into(&p.record, strconv.ParseBool),
		"latency": into(&p.latency, parseDuration),
		"jitter":  into(&p.jitter, parseDuration),
		"timeout": into(&p.timeout, parseDuration),
		"rate": func(text string) (err error) {
			p.Rate, err = strconv.ParseFloat(text, 64)
			p.Unpaced = p.Rate == 0
			return err
		},
	}
}

// settings returns the lab's settings for this instance. With no sidecar to delay
// what it sends, its own host does. A table of regions takes the place of latency.
func (p *params) settings(sidecar bool) lab.Settings {
	s := p.Settings
	if sidecar && s.Regions == "" {
		return s
	}
	if s.Jitter = p.jitter; s.Regions != "" || p.latency+p.jitter == 0 {
		return s
	}
	// The lab varies only the delay that it adds, so the jitter's width goes there.
	s.Delay = min(p.jitter, p.latency)
	s.Latency = max(p.latency-s.Delay, time.Microsecond)
	return s
}

func into[T any](field *T, parse func(string) (T, error)) func(string) error {
	return func(text string) (err error) {
		*field, err = parse(text)
		return err
	}
}

// parseCount refuses zero, which to the lab would mean the default.
func parseCount(text string) (int, error) {
	n, err := strconv.Atoi(text)
	if err == nil && n < 1 {
		err = errors.New("the least is 1")
	}
	return n, err
}

func parseDuration(text string) (time.Duration, error) {
	d, err := time.ParseDuration(text)
	if err == nil && d < 0 {
		err = errors.New("it must not be negative")
	}
	return d, err
}

// parseParams leaves an empty parameter at its default, and refuses an unknown
// one, which Testground would pass on in silence.
func parseParams(testCase string, instances int, given map[string]string) (*params, error) {
	c, known := cases[testCase]
	if !known {
		return nil, fmt.Errorf("unknown case %q; the cases are %s", testCase, names(cases))
	}
	// The timeout comes before the daemon's, so that it can name the phase.
	p := &params{Settings: lab.Defaults(), timeout: 8 * time.Minute}
	p.Scenario, p.Variant, p.Nodes = c.scenario, c.variant, instances
	setters := p.setters()
	for _, name := range slices.Sorted(maps.Keys(given)) {
		set, known := setters[name]
		if !known {
			return nil, fmt.Errorf("unknown parameter %q; the parameters are %s", name, names(setters))
		}
		if text := strings.TrimSpace(given[name]); text != "" {
			if err := set(text); err != nil {
				return nil, fmt.Errorf("parameter %s = %q: %w", name, text, err)
			}
		}
	}
	return p, nil
}

func names[T any](table map[string]T) string {
	return strings.Join(slices.Sorted(maps.Keys(table)), ", ")
}

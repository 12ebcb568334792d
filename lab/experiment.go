package lab

import (
	"context"
	"fmt"

	"github.com/smartpubsub/smartpubsub/lab/internal/experiment"
	"github.com/smartpubsub/smartpubsub/lab/internal/journal"
	"github.com/smartpubsub/smartpubsub/lab/internal/oracle"
	"github.com/smartpubsub/smartpubsub/lab/internal/realnet"
	"github.com/smartpubsub/smartpubsub/lab/internal/simnet"
)

// The networks that an experiment runs on.
const (
	TCP = experiment.TCP
	Sim = experiment.Sim
)

// The ways in which a peer crashes: with its connections reset, or in silence.
const (
	Reset  = experiment.Reset
	Silent = experiment.Silent
)

type (
	// Settings has a field for each flag of an experiment; docs/experiments.md
	// describes them. Start from [Defaults].
	Settings = experiment.Settings
	// Options are what a run does besides measuring: it can write a recording,
	// tell its progress, and mark the window that it measures.
	Options = experiment.Options
	// Report is the outcome of a run. A figure that the run could not measure is
	// nil. docs/experiments.md defines each under its JSON key.
	Report = oracle.Report
)

// Defaults returns the settings of a run that is told nothing.
func Defaults() Settings { return experiment.Defaults() }

// Experiment is settings that have been checked, and the plan that follows from
// them. It doesn't change once it is made.
type Experiment struct{ x *experiment.Experiment }

// Settings returns the settings, with the defaults of the scenario or workload
// filled in.
func (e *Experiment) Settings() Settings { return e.x.Settings }

// CheckRun says why Run can't hold the experiment in one process, or returns nil.
func (e *Experiment) CheckRun() error { return e.x.CheckRun() }

// Run plays the experiment in this process, and blocks until it is over or ctx
// ends. A broken promise is no error: see Report.Broken.
func (e *Experiment) Run(ctx context.Context, options Options) (*Report, error) {
	if err := e.CheckRun(); err != nil {
		return nil, err
	}
	recording, err := journal.NewRecording(e.x, options.Record)
	if err != nil {
		return nil, err
	}
	run := realnet.Run
	if e.x.Net == Sim {
		run = simnet.Run
	}
	report, err := run(ctx, e.x, options, recording)
	if closeErr := recording.Close(); err == nil && closeErr != nil {
		return nil, fmt.Errorf("recording: %w", closeErr)
	}
	return report, err
}

package experiment

import (
	"errors"
	"fmt"
	"os"
	"runtime"
	"runtime/pprof"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/smartpubsub/smartpubsub/cmd/smartpubsub/internal/cli"
	"github.com/smartpubsub/smartpubsub/lab"
	"github.com/smartpubsub/smartpubsub/lab/compare"
)

// NewRunCommand returns the command run, which plays one experiment.
func NewRunCommand(catalog lab.Catalog) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "run (--scenario NAME | --workload FILE)",
		Short: "Run one experiment, and check every delivery",
		Long: `Run one experiment, on real hosts or in the simulator, and check every delivery.
The exit status is 1 if the variant broke a promise of its own.`,
		Example: `  smartpubsub run --scenario fault
  smartpubsub run --scenario normal --net sim --nodes 1000 --json`,
		Args: cli.Args(),
	}
	f, flags := addExperimentFlags(cmd, catalog), cmd.Flags()
	flags.StringVar(&f.settings.Variant, "variant", f.settings.Variant, "how events are delivered")
	flags.StringVar(&f.settings.Scenario, "scenario", "", "generate this scenario")
	flags.IntVar(&f.settings.Replicas, "replicas", f.settings.Replicas, "f, the number of backups")
	flags.IntVar(&f.settings.Subs, "subs", 0, "subscriptions of each node (default: the scenario's)")
	flags.String("record", "", "write a recording for viz to this `file`")
	flags.String("cpuprofile", "", "write a CPU profile, from the first event on, to this `file`")
	flags.String("memprofile", "", "write a heap profile, taken after the last delivery, to this `file`")
	f.describeCatalog(cmd, "variant")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error { return runExperiment(cmd, f) }
	return cmd
}

func runExperiment(cmd *cobra.Command, f *experimentFlags) error {
	settings, err := f.read(cmd)
	if err != nil {
		return err
	}
	x, err := f.newExperiment(settings)
	if err != nil {
		return err
	}
	files, err := openResultFiles(cmd, "record", "cpuprofile", "memprofile")
	if err != nil {
		return err
	}
	progress, profiles := newRunProgress(cmd), &runProfiles{cpu: files["cpuprofile"], heap: files["memprofile"]}
	options := lab.Options{Progress: progress.show, Window: profiles.start}
	if file := files["record"]; file != nil {
		options.Record = file
	}
	report, err := x.Run(cmd.Context(), options)
	progress.clear()
	if err == nil {
		err = printRunReport(cmd, report, f.json)
	}
	return errors.Join(err, profiles.err, files.close())
}

func printRunReport(cmd *cobra.Command, report *lab.Report, asJSON bool) error {
	var err error
	if asJSON {
		err = cli.WriteJSON(cmd.OutOrStdout(), report)
	} else {
		err = compare.New([]*lab.Report{report}, "").WriteTable(cmd.OutOrStdout())
		for _, note := range report.Notes {
			cmd.PrintErrln("Note:", cli.Printable(note))
		}
	}
	if err == nil && len(report.Broken) > 0 {
		return fmt.Errorf("%s broke a promise: %s", report.Variant, strings.Join(report.Broken, "; "))
	}
	return err
}

// runProfiles covers the window that the report measures.
type runProfiles struct {
	cpu, heap *os.File
	err       error
}

func (p *runProfiles) start() (end func()) {
	if p.cpu != nil {
		p.err = pprof.StartCPUProfile(p.cpu)
	}
	return func() {
		if p.cpu != nil {
			pprof.StopCPUProfile()
		}
		if p.heap != nil {
			runtime.GC() // the profile is as of the last collection
			p.err = errors.Join(p.err, pprof.WriteHeapProfile(p.heap))
		}
	}
}

// runProgress keeps one line up to date on a terminal, and is silent elsewhere.
type runProgress struct {
	terminal *os.File
	shown    time.Time
	width    int
}

func newRunProgress(cmd *cobra.Command) *runProgress {
	if file, ok := cmd.ErrOrStderr().(*os.File); ok && term.IsTerminal(int(file.Fd())) {
		return &runProgress{terminal: file}
	}
	return &runProgress{}
}

func (p *runProgress) show(phase string, done, total int) {
	if p.terminal != nil && time.Since(p.shown) >= 200*time.Millisecond {
		line := fmt.Sprintf("%s: %d of %d", phase, done, total)
		p.shown, p.width = time.Now(), max(p.width, len(line))
		_, _ = fmt.Fprintf(p.terminal, "%-*s\r", p.width, line) // no result depends on it
	}
}

func (p *runProgress) clear() {
	if p.terminal != nil {
		_, _ = fmt.Fprintf(p.terminal, "%*s\r", p.width, "") // no result depends on it
	}
}

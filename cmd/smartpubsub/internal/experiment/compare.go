package experiment

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/smartpubsub/smartpubsub/cmd/smartpubsub/internal/cli"
	"github.com/smartpubsub/smartpubsub/lab"
	"github.com/smartpubsub/smartpubsub/lab/compare"
	"github.com/smartpubsub/smartpubsub/vizpub/viewer"
)

const maxRepeats = 1000

type compareFlags struct {
	*experimentFlags
	variants, scenarios []string
	replicas, subs      []int
	repeat              int
	baseline            string
}

// NewCompareCommand returns the command compare, which plays an experiment for several variants.
func NewCompareCommand(catalog lab.Catalog) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "compare --variants A,B (--scenario NAME | --workload FILE)",
		Short: "Run the same experiment for several variants",
		Long: `Run the same experiment for each variant, each in a fresh process, and set the
results side by side. --scenario, --replicas and --subs take lists, and every
combination is run. The exit status is 1 if a variant broke a promise of its own.`,
		Example: `  smartpubsub compare --scenario churn --nodes 30 --crash silent --latency 25ms --html churn.html
  smartpubsub compare --scenario reddit --events 4000 --rate 0 --variants tracked,gossipsub --repeat 3
  smartpubsub compare --scenario normal --nodes 75 --variants tracked --replicas 1,2,3,5 --html f.html`,
		Args: cli.Args(),
	}
	f, flags := &compareFlags{experimentFlags: addExperimentFlags(cmd, catalog)}, cmd.Flags()
	flags.StringSliceVar(&f.variants, "variants", []string{"tracked", "untracked"}, "the variants to compare")
	flags.StringSliceVar(&f.scenarios, "scenario", nil, "generate these scenarios")
	flags.IntSliceVar(&f.replicas, "replicas", []int{f.settings.Replicas}, "values of f, the number of backups")
	flags.IntSliceVar(&f.subs, "subs", nil, "numbers of subscriptions of each node (default: the scenario's)")
	flags.IntVar(&f.repeat, "repeat", 1, "run everything `N` times, each round with the next seed, and show medians")
	flags.StringVar(&f.baseline, "baseline", "", "the `variant` that ratios are to (default: gossipsub, or the last)")
	flags.String("html", "", "write a page with charts to this `file`")
	flags.String("viz", "", "write a page that plays two variants' overlays side by side to this `file`")
	f.describeCatalog(cmd, "variants")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error { return f.run(cmd) }
	return cmd
}

func (f *compareFlags) run(cmd *cobra.Command) (err error) {
	cases, err := f.cases(cmd)
	if err != nil {
		return err
	}
	files, err := openResultFiles(cmd, "html", "viz")
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, files.close()) }()
	var recordings [][]string
	if files["viz"] != nil {
		dir, err := os.MkdirTemp("", "smartpubsub-compare-")
		if err != nil {
			return err
		}
		defer func() { _ = os.RemoveAll(dir) }() // at worst it stays in the temporary directory
		for i := range cases {
			recordings = append(recordings, []string{filepath.Join(dir, fmt.Sprintf("%d.vizpub", i))})
		}
	}
	// What has finished is shown even if a later run fails or is interrupted.
	reports, err := f.runRounds(cmd, cases, recordings)
	if len(reports) > 0 {
		err = errors.Join(err, f.print(cmd, reports, files["html"]))
	}
	if err == nil && recordings != nil {
		_, err = viewer.WritePage(cmd.Context(), files["viz"], viewer.Options{}, recordings...)
	}
	if err == nil && slices.ContainsFunc(reports, func(r *lab.Report) bool { return len(r.Broken) > 0 }) {
		return cli.ErrNo
	}
	return err
}

func (f *compareFlags) check() error {
	for i := range f.variants {
		f.variants[i] = strings.TrimSpace(f.variants[i])
	}
	for i := range f.scenarios {
		f.scenarios[i] = strings.TrimSpace(f.scenarios[i])
	}
	for _, path := range []string{f.settings.Workload, f.settings.Regions} {
		if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
			return cli.BadInputf("%s is not a regular file, and each run reads it anew", path)
		}
	}
	switch {
	case len(f.variants) == 0:
		return cli.BadInputf("--variants is empty; give names, as in tracked,untracked")
	case f.repeat < 1 || f.repeat > maxRepeats:
		return cli.BadInputf("--repeat %d: it must be from 1 to %d", f.repeat, maxRepeats)
	case f.baseline != "" && !slices.Contains(f.variants, f.baseline):
		return cli.BadInputf("--baseline %q is not one of --variants", f.baseline)
	case slices.Contains(f.subs, 0):
		return cli.BadInputf("--subs 0: the least is 1")
	}
	return nil
}

// cases returns every combination, and refuses a bad one before any is run.
func (f *compareFlags) cases(cmd *cobra.Command) ([]lab.Settings, error) {
	base, err := f.read(cmd)
	if err = errors.Join(err, f.check()); err != nil {
		return nil, err
	}
	cases := []lab.Settings{base}
	cases = varied(cases, f.scenarios, func(s *lab.Settings, v string) { s.Scenario = v })
	cases = varied(cases, f.subs, func(s *lab.Settings, v int) { s.Subs = v })
	cases = varied(cases, f.replicas, func(s *lab.Settings, v int) { s.Replicas = v })
	cases = varied(cases, f.variants, func(s *lab.Settings, v string) { s.Variant = v })
	if cmd.Flag("viz").Value.String() != "" && len(cases) > 2 {
		return nil, cli.BadInputf("--viz sets two runs side by side, and these flags make %d", len(cases))
	}
	for _, s := range cases {
		if _, err := f.newExperiment(s); err != nil {
			return nil, err
		}
	}
	return cases, nil
}

// varied returns each case with each value, or as it is if there are none.
func varied[T any](cases []lab.Settings, values []T, set func(*lab.Settings, T)) []lab.Settings {
	if len(values) == 0 {
		return cases
	}
	var all []lab.Settings
	for _, s := range cases {
		for _, v := range values {
			set(&s, v)
			all = append(all, s)
		}
	}
	return all
}

// runRounds takes the cases in turn, so that a machine that slows down over
// time slows all alike. Recordings are of extra runs, as recording costs
// some variants more than others.
func (f *compareFlags) runRounds(cmd *cobra.Command, cases []lab.Settings, recordings [][]string) ([]*lab.Report, error) {
	var reports []*lab.Report
	for round := range f.repeat {
		for _, s := range cases {
			s.Seed += uint64(round)
			args := runArguments(cmd, s)
			cmd.PrintErrf("run %d of %d: %s\n", len(reports)+1, f.repeat*len(cases), s.Variant)
			report, err := runInFreshProcess(cmd, args)
			if err != nil {
				return reports, fmt.Errorf("%s: %w", strings.Join(args, " "), err)
			}
			reports = append(reports, report)
		}
	}
	for i, paths := range recordings {
		cmd.PrintErrf("recording %s\n", cases[i].Variant)
		if _, err := runInFreshProcess(cmd, append(runArguments(cmd, cases[i]), "--record="+paths[0])); err != nil {
			return reports, fmt.Errorf("recording %s: %w", cases[i].Variant, err)
		}
	}
	return reports, nil
}

func runArguments(cmd *cobra.Command, s lab.Settings) []string {
	args := []string{"run", "--json", "--variant=" + s.Variant, fmt.Sprint("--replicas=", s.Replicas), fmt.Sprint("--seed=", s.Seed)}
	if s.Scenario != "" {
		args = append(args, "--scenario="+s.Scenario)
	}
	if s.Subs != 0 {
		args = append(args, fmt.Sprint("--subs=", s.Subs))
	}
	for _, name := range []string{"workload", "net", "nodes", "events", "rate", "payload", "bucket", "capacity", "retention", "latency", "regions", "delay", "jitter", "crash"} {
		if flag := cmd.Flag(name); flag.Changed {
			args = append(args, "--"+name+"="+flag.Value.String())
		}
	}
	return args
}

// runInFreshProcess keeps one run's heap and peak memory out of the next.
func runInFreshProcess(cmd *cobra.Command, args []string) (*lab.Report, error) {
	self, err := os.Executable()
	if err != nil {
		return nil, err
	}
	child := exec.CommandContext(cmd.Context(), self, args...)
	child.Stderr, child.WaitDelay = cmd.ErrOrStderr(), time.Second
	out, runErr := child.Output()
	if err := cmd.Context().Err(); err != nil {
		return nil, err
	}
	report := new(lab.Report)
	if err := json.Unmarshal(out, report); runErr == nil || err == nil && len(report.Broken) > 0 {
		return report, err
	}
	return nil, runErr
}

func (f *compareFlags) print(cmd *cobra.Command, reports []*lab.Report, page *os.File) error {
	comparison := compare.New(reports, f.baseline)
	if page != nil {
		if err := comparison.WriteHTML(page); err != nil {
			return err
		}
	}
	if f.json {
		return cli.WriteJSON(cmd.OutOrStdout(), reports)
	}
	return comparison.WriteTable(cmd.OutOrStdout())
}

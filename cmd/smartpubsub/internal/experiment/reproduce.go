package experiment

import (
	"bytes"
	"cmp"
	"encoding/csv"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"gonum.org/v1/gonum/stat"

	"github.com/smartpubsub/smartpubsub/cmd/smartpubsub/internal/cli"
	"github.com/smartpubsub/smartpubsub/cmd/smartpubsub/internal/papers"
	"github.com/smartpubsub/smartpubsub/vizpub/viewer"
)

type reproduceFlags struct{ json, full bool }

// NewReproduceCommand returns the command reproduce, which runs the papers' experiments.
func NewReproduceCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "reproduce [PAPER...]",
		Short: "Run the papers' experiments, and set our figures beside theirs",
		Long: `Run the headline experiments of the papers, or of those named: smartpubsub,
pulsarcast, vitis and vizpub. Each figure is set beside the paper's, with its place
there and how the set-ups differ. Falling short of a paper is no failure: the exit
status is 1 if a run failed or broke a promise.`,
		Example: `  smartpubsub reproduce
  smartpubsub reproduce vitis --full --html vitis.html`,
	}
	for _, p := range papers.All(false) {
		cmd.ValidArgs = append(cmd.ValidArgs, p.Name)
	}
	f, flags := &reproduceFlags{}, cmd.Flags()
	flags.String("html", "reproduce.html", "write the page to this `file`, or to none if it is empty")
	flags.BoolVar(&f.json, "json", false, "print JSON instead of a table")
	flags.BoolVar(&f.full, "full", false, "use the papers' own sizes, which takes much longer and about 5 GiB")
	cmd.RunE = f.run
	return cmd
}

func (f *reproduceFlags) run(cmd *cobra.Command, names []string) (err error) {
	for _, name := range names {
		if !slices.Contains(cmd.ValidArgs, name) {
			return cli.BadInputf("unknown paper %q; the papers are %s", name, strings.Join(cmd.ValidArgs, ", "))
		}
	}
	chosen := slices.DeleteFunc(papers.All(f.full), func(p papers.Paper) bool { return len(names) > 0 && !slices.Contains(names, p.Name) })
	files, err := openResultFiles(cmd, "html")
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, files.close()) }()
	// What has finished is shown even if another run fails or is interrupted.
	outcomes, err := reproduce(cmd, chosen)
	if page := files["html"]; page != nil {
		if err := papers.WriteHTML(page, outcomes); err != nil {
			return err
		}
		cmd.PrintErrln("wrote", cli.Printable(page.Name()))
	}
	if f.json {
		err = errors.Join(err, cli.WriteJSON(cmd.OutOrStdout(), outcomes))
	} else {
		err = errors.Join(err, papers.WriteTable(cmd.OutOrStdout(), outcomes))
	}
	if err == nil && slices.ContainsFunc(outcomes, func(o papers.Outcome) bool { return len(o.Broken) > 0 }) {
		return cli.ErrNo
	}
	return err
}

func reproduce(cmd *cobra.Command, chosen []papers.Paper) (outcomes []papers.Outcome, failures error) {
	began, started, total := time.Now(), 0, 0
	for _, p := range chosen {
		total += len(p.Runs())
	}
	for _, p := range chosen {
		results := map[papers.Run]papers.Result{}
		for _, run := range p.Runs() {
			if cmd.Context().Err() != nil {
				break
			}
			started++
			cmd.PrintErrf("run %d of %d, after %v: %s: %s\n", started, total, time.Since(began).Round(time.Second), p.Name, run.Flags)
			if result, err := measure(cmd, run); err != nil {
				failures = errors.Join(failures, fmt.Errorf("run %s: %w", run.Flags, err))
			} else {
				results[run] = result
			}
		}
		outcomes = append(outcomes, p.Judge(results))
	}
	return outcomes, cmp.Or(failures, cmd.Context().Err())
}

func measure(cmd *cobra.Command, run papers.Run) (result papers.Result, err error) {
	args := append([]string{"run", "--json"}, strings.Fields(run.Flags)...)
	if !run.Overlay {
		result.Report, err = runInFreshProcess(cmd, args)
		return result, err
	}
	dir, err := os.MkdirTemp("", "smartpubsub-reproduce-")
	if err != nil {
		return result, err
	}
	defer func() { _ = os.RemoveAll(dir) }() // at worst it stays in the temporary directory
	recording := filepath.Join(dir, "run.vizpub")
	if result.Report, err = runInFreshProcess(cmd, append(args, "--record="+recording)); err != nil {
		return result, err
	}
	if _, err := viewer.Export(cmd.Context(), []string{recording}, dir, viewer.Options{}); err != nil {
		return result, err
	}
	result.Overlay, err = columnMeans(filepath.Join(dir, "metrics.csv"))
	return result, err
}

// columnMeans gives the mean of the numbers in each column of a table that has any.
func columnMeans(path string) (map[string]float64, error) {
	text, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	rows, err := csv.NewReader(bytes.NewReader(text)).ReadAll()
	if err != nil {
		return nil, err
	}
	means := map[string]float64{}
	for column, name := range rows[0] {
		var values []float64
		for _, row := range rows[1:] {
			if v, err := strconv.ParseFloat(row[column], 64); err == nil {
				values = append(values, v)
			}
		}
		if len(values) > 0 {
			means[name] = stat.Mean(values, nil)
		}
	}
	return means, nil
}

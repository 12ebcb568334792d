package experiment

import (
	"bytes"
	"os"
	"slices"

	"github.com/spf13/cobra"

	"github.com/smartpubsub/smartpubsub/cmd/smartpubsub/internal/cli"
	"github.com/smartpubsub/smartpubsub/lab"
	"github.com/smartpubsub/smartpubsub/lab/compare"
	"github.com/smartpubsub/smartpubsub/lab/outputs"
)

type collectFlags struct {
	baseline, html string
	json           bool
}

// NewCollectCommand returns the command collect, which compares Testground's outputs.
func NewCollectCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "collect OUTPUTS...",
		Short: "Compare the outputs of Testground runs",
		Long: `Turn the outputs of Testground runs into the comparison that compare makes.
OUTPUTS are archives from 'testground collect', or directories of archives or of
unpacked outputs. The exit status is 1 if a variant broke a promise of its own.`,
		Example: `  smartpubsub collect tracked.tgz untracked.tgz
  smartpubsub collect plans/outputs --html runs.html`,
		Args: cli.Args("OUTPUTS..."),
	}
	f, flags := &collectFlags{}, cmd.Flags()
	flags.StringVar(&f.baseline, "baseline", "", "the `variant` that ratios are to (default: gossipsub, or the last)")
	flags.StringVar(&f.html, "html", "", "write a page with charts to this `file`")
	flags.BoolVar(&f.json, "json", false, "print JSON instead of a table")
	cmd.RunE = f.run
	return cmd
}

func (f *collectFlags) run(cmd *cobra.Command, paths []string) error {
	reports, err := outputs.Find(paths...)
	if err != nil {
		return cli.BadInput(err)
	}
	if f.baseline != "" && !slices.ContainsFunc(reports, func(r *lab.Report) bool { return r.Variant == f.baseline }) {
		return cli.BadInputf("--baseline %q: no run is of that variant", f.baseline)
	}
	comparison := compare.New(reports, f.baseline)
	if err := f.writePage(comparison); err != nil {
		return err
	}
	if f.json {
		err = cli.WriteJSON(cmd.OutOrStdout(), reports)
	} else {
		err = comparison.WriteTable(cmd.OutOrStdout())
	}
	if err == nil && slices.ContainsFunc(reports, func(r *lab.Report) bool { return len(r.Broken) > 0 }) {
		return cli.ErrNo
	}
	return err
}

func (f *collectFlags) writePage(comparison *compare.Comparison) error {
	if f.html == "" {
		return nil
	}
	// After `--html *.tgz`, the first archive would be the page.
	if outputs.IsOutput(f.html) {
		return cli.BadInputf("--html %s: that is the name of a run's output; give one such as runs.html", f.html)
	}
	var page bytes.Buffer
	if err := comparison.WriteHTML(&page); err != nil {
		return err
	}
	if err := os.WriteFile(f.html, page.Bytes(), 0o666); err != nil {
		return cli.BadInputf("--html: %w", err)
	}
	return nil
}

package experiment

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/smartpubsub/smartpubsub/cmd/smartpubsub/internal/cli"
	"github.com/smartpubsub/smartpubsub/vizpub/viewer"
)

// NewVizCommand returns the command viz, which exports a recording.
func NewVizCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "viz RECORDING... --out DIR",
		Short: "Turn a recording into a page, graphs and metrics",
		Long: `Write index.html, metrics.csv, overlay.gexf and event.gexf for a recording made
with --record. Several recordings of one network are merged, and a directory
stands for those in it.`,
		Example: "  smartpubsub viz run.vizpub --out pictures",
		Args:    cli.Args("RECORDING..."),
	}
	var options viewer.Options
	out := cmd.Flags().String("out", "", "`DIR` to write to")
	cmd.Flags().StringVar(&options.Event, "event", "", "`ID` or number of the event for event.gexf (default: the one with most misses)")
	cmd.Flags().BoolVar(&options.Exact, "exact", false, "measure a large graph from every node, not from a sample")
	cobra.CheckErr(cmd.MarkFlagDirname("out"))
	cmd.RunE = func(cmd *cobra.Command, recordings []string) error {
		if *out == "" {
			return cli.BadInputf("--out is missing; name the directory to write to")
		}
		options.Progress = showProgress(cmd.ErrOrStderr(), "measuring intervals")
		summary, err := viewer.Export(cmd.Context(), recordings, *out, options)
		if err != nil {
			return classifyExportError(cmd, err, *out)
		}
		for _, warning := range summary.Warnings {
			cmd.PrintErrln("warning:", cli.Printable(warning))
		}
		for _, note := range summary.Notes {
			cmd.PrintErrln("note:", cli.Printable(note))
		}
		_, err = fmt.Fprintf(cmd.OutOrStdout(), "%s\n%s\n", summarise(summary), cli.Printable(filepath.Join(*out, "index.html")))
		return err
	}
	return cmd
}

// classifyExportError takes a failed export for bad input, unless it was
// interrupted or a file that it writes is at fault.
func classifyExportError(cmd *cobra.Command, err error, out string) error {
	failed, ok := errors.AsType[*fs.PathError](err)
	writing := ok && (failed.Op == "write" || failed.Op == "mkdir" || strings.HasPrefix(failed.Path, filepath.Clean(out)) && !errors.Is(err, fs.ErrNotExist))
	if writing || cmd.Context().Err() != nil {
		return err
	}
	return cli.BadInput(err)
}

func summarise(s viewer.Summary) string {
	text := fmt.Sprintf("%s, %s, %s", cli.Count(s.Nodes, "node"), cli.Count(s.Intervals, "interval"), cli.Count(s.Events, "event"))
	if ratio, ok := s.HitRatio(); ok {
		text += fmt.Sprintf("; delivered %d of %d (hit ratio %.4f)", s.Delivered, s.Expected, ratio)
	}
	return text
}

// showProgress returns what keeps a percentage up to date on a terminal, or nil.
func showProgress(w io.Writer, what string) func(done, total int) {
	file, ok := w.(*os.File)
	if !ok || !term.IsTerminal(int(file.Fd())) {
		return nil
	}
	shown := -1
	return func(done, total int) {
		if done >= total {
			_, _ = fmt.Fprintf(w, "\r%*s\r", len(what)+len(": 100%"), "")
		} else if percent := 100 * done / total; percent != shown {
			shown = percent
			_, _ = fmt.Fprintf(w, "\r%s: %d%%", what, percent)
		}
	}
}

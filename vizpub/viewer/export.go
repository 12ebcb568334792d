package viewer

import (
	"context"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
)

// Options adjusts an export. The zero value is the default.
type Options struct {
	// Event chooses the event of event.gexf, which the page then holds too:
	// its ID as printed, or its number on the page. If set, the page opens on it. By
	// default it is the one with the most misses, and then the widest spread.
	Event string
	// Exact measures large graphs from every node instead of from a sample.
	Exact bool
	// Progress, if set, is called after each interval is measured.
	Progress func(done, total int)
}

// Summary tells what one run's recordings hold.
type Summary struct {
	Title                    string
	Nodes, Intervals, Events int
	// Expected counts the pairs of subscription and event that were owed, and
	// Delivered those of them that the application saw.
	Expected, Delivered int
	// Duplicates counts copies that came to a node which had the event. The page calls
	// them spare copies, since the application sees none of them.
	Duplicates int
	// Event is the chosen event's ID, or empty if there is no event.
	Event string
	// Warnings say what is missing from the recordings, and Notes what was
	// sampled or derived. Show both to the user.
	Warnings, Notes []string
}

// HitRatio is Delivered over Expected. It is false if nothing was owed.
func (s Summary) HitRatio() (float64, bool) {
	if s.Expected == 0 {
		return 0, false
	}
	return float64(s.Delivered) / float64(s.Expected), true
}

// Export merges the recordings of one run and writes metrics.csv,
// overlay.gexf, index.html and, if there is an event, event.gexf to outDir,
// which it creates. A recording may be a directory, which is searched for
// them. An earlier export is replaced only once all files are written.
func Export(ctx context.Context, recordings []string, outDir string, options Options) (Summary, error) {
	out := output{dir: outDir}
	defer out.discard()
	var a *analysis
	err := out.write("metrics.csv", func(w io.Writer) (err error) {
		table := metricsTable{w: csv.NewWriter(w)}
		if a, err = analyse(ctx, recordings, options, table.add); err != nil {
			return err
		}
		table.w.Flush()
		return table.w.Error()
	})
	if a != nil {
		defer a.close()
	}
	if err == nil {
		err = out.write("overlay.gexf", func(w io.Writer) error { return a.writeOverlay(ctx, w) })
	}
	if err == nil && a.chosen != nil {
		err = out.write("event.gexf", a.writeEvent)
	}
	if err == nil {
		err = out.write("index.html", func(w io.Writer) error { return writePage(w, a) })
	}
	if err == nil {
		err = out.commit(a.chosen == nil)
	}
	if err != nil {
		return Summary{}, err
	}
	return a.summary, nil
}

// WritePage writes only the page, for one run or for two side by side. Each
// run is a list of recordings, as for [Export]. Options.Event applies to the
// first. Nothing is written unless all runs could be read.
func WritePage(ctx context.Context, w io.Writer, options Options, runs ...[]string) ([]Summary, error) {
	if len(runs) < 1 || len(runs) > 2 {
		return nil, fmt.Errorf("a page shows one run or two, not %d", len(runs))
	}
	var (
		analyses  []*analysis
		summaries []Summary
	)
	for _, recordings := range runs {
		a, err := analyse(ctx, recordings, options, nil)
		if err != nil {
			return nil, err
		}
		a.close()
		analyses, summaries, options.Event = append(analyses, a), append(summaries, a.summary), ""
	}
	if err := writePage(w, analyses...); err != nil {
		return nil, fmt.Errorf("write the page: %w", err)
	}
	return summaries, nil
}

// output writes files under temporary names, and renames them together.
type output struct {
	dir     string
	created bool
	paths   []string
}

const partial = ".partial"

func (o *output) write(name string, fill func(io.Writer) error) error {
	if _, err := os.Stat(o.dir); errors.Is(err, fs.ErrNotExist) {
		o.created = true
	}
	if err := os.MkdirAll(o.dir, 0o777); err != nil {
		return fmt.Errorf("create the output directory: %w", err)
	}
	path := filepath.Join(o.dir, name)
	f, err := os.Create(path + partial)
	if err != nil {
		return fmt.Errorf("write %s: %w", name, err)
	}
	o.paths = append(o.paths, path)
	return errors.Join(fill(f), f.Close())
}

func (o *output) commit(noEvent bool) error {
	for _, path := range o.paths {
		if err := os.Rename(path+partial, path); err != nil {
			return err
		}
	}
	o.paths, o.created = nil, false
	if noEvent { // one left by an earlier export would pass for this run's
		if err := os.Remove(filepath.Join(o.dir, "event.gexf")); !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	return nil
}

// discard cleans up after a failure, whose own error is the one to report.
func (o *output) discard() {
	for _, path := range o.paths {
		_ = os.Remove(path + partial)
	}
	if o.created {
		_ = os.Remove(o.dir)
	}
}

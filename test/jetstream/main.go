package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"
	"runtime"
	"slices"
	"syscall"
)

const (
	oursName      = "ours"
	jetStreamName = "jetstream"
	bothNames     = "both"
)

// settings are the flags, checked and read.
type settings struct {
	loads                    []load
	repeat                   int
	side, binary, cpuProfile string
	fastIngest, asJSON       bool
}

func main() {
	s, err := parseFlags(os.Args[1:])
	if err != nil {
		fmt.Fprintln(os.Stderr, "jetstream:", err)
		os.Exit(2)
	}
	// The signals stay caught to the end, so that a second one can't cut the cleaning short.
	ctx, _ := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	// A closed standard output must fail the write, and not end the process before it has cleaned up.
	signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE)
	if err := compare(ctx, s, os.Stdout, os.Stderr); err != nil {
		if ctx.Err() != nil {
			err = context.Cause(ctx)
		}
		fmt.Fprintln(os.Stderr, "jetstream:", err)
		os.Exit(1)
	}
}

func parseFlags(args []string) (s settings, err error) {
	flags := flag.NewFlagSet("jetstream", flag.ExitOnError)
	rows := flags.String("rows", "1,2,3,4,5", "the `numbers` of the rows to run, with commas between")
	scale := flags.Float64("scale", 1, "multiply each row's number of events by this `factor`")
	flags.IntVar(&s.repeat, "repeat", 3, "take the median of `N` runs")
	flags.StringVar(&s.side, "side", bothNames, "the `side` to run: ours, jetstream or both")
	flags.StringVar(&s.binary, "binary", "", "run this `file` as our nodes, and not one built from the checkout")
	flags.StringVar(&s.cpuProfile, "cpuprofile", "", "write a profile of our publisher and subscribers, over all timed runs, to this `file`")
	flags.BoolVar(&s.fastIngest, "fast-ingest", true, "publish to JetStream with fast ingest; if false, with PublishAsync")
	flags.BoolVar(&s.asJSON, "json", false, "print JSON, with every run, in place of the table")
	_ = flags.Parse(args) // It exits on an error.
	switch {
	case flags.NArg() > 0:
		return s, fmt.Errorf("%q is not a flag: see -help", flags.Arg(0))
	case s.repeat < 1:
		return s, fmt.Errorf("-repeat %d: the least is 1", s.repeat)
	case !slices.Contains([]string{oursName, jetStreamName, bothNames}, s.side):
		return s, fmt.Errorf("-side %q: give ours, jetstream or both", s.side)
	case s.side == jetStreamName && (s.binary != "" || s.cpuProfile != ""):
		return s, errors.New("-binary and -cpuprofile are about our side, which -side jetstream leaves out")
	}
	s.loads, err = chooseLoads(*rows, *scale)
	return s, err
}

// compare runs the table, and prints it to out. It tells progress of each run.
func compare(ctx context.Context, s settings, out, progress io.Writer) (err error) {
	dir, err := os.MkdirTemp("", "smartpubsub-jetstream")
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(dir)) }()
	_, _ = fmt.Fprintln(progress, "building the servers")
	sides, jetStream, err := buildSides(ctx, s, dir)
	if err != nil {
		return err
	}
	r := report{
		Platform: fmt.Sprintf("%s, %s/%s", runtime.Version(), runtime.GOOS, runtime.GOARCH),
		Cores:    runtime.GOMAXPROCS(0), JetStream: jetStream, Repeat: s.repeat,
	}
	for _, l := range s.loads {
		samples := map[string][]sample{}
		for i := range s.repeat {
			for _, side := range sides {
				run := fmt.Sprintf("row %d, run %d, %s", l.Row, i+1, side.name)
				measured, err := side.measure(ctx, l, dir)
				if err != nil {
					return fmt.Errorf("%s: %w", run, err)
				}
				_, _ = fmt.Fprintf(progress, "%s: %s events a second for %.1f s\n", run, thousands(measured.Rate), measured.Seconds)
				samples[side.name] = append(samples[side.name], measured)
			}
		}
		r.Rows = append(r.Rows, newRow(l, samples[oursName], samples[jetStreamName]))
	}
	if s.asJSON {
		return r.writeJSON(out)
	}
	return r.writeMarkdown(out)
}

// buildSides builds the chosen sides' servers in dir, and describes JetStream's if it is one.
func buildSides(ctx context.Context, s settings, dir string) (sides []side, jetStream string, err error) {
	if s.side != jetStreamName {
		if s.binary == "" {
			if s.binary, err = buildOurs(ctx, dir); err != nil {
				return nil, "", err
			}
		}
		our := side{name: oursName, newSystem: func(l load) system { return &ours{load: l, binary: s.binary} }}
		if s.cpuProfile != "" {
			our.profile = &cpuProfile{file: s.cpuProfile}
		}
		sides = append(sides, our)
	}
	if s.side == oursName {
		return sides, "", nil
	}
	binary, versions, err := buildNATS(ctx, dir)
	their := side{name: jetStreamName, newSystem: func(l load) system {
		return &broker{load: l, binary: binary, fastIngest: s.fastIngest && l.InFlight > 1}
	}}
	if s.fastIngest {
		return append(sides, their), versions + ", publishing with fast ingest, or PublishAsync where each publish is awaited", err
	}
	return append(sides, their), versions + ", publishing with PublishAsync", err
}

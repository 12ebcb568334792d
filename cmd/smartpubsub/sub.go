package main

import (
	"cmp"
	"errors"
	"time"

	"github.com/spf13/cobra"

	"github.com/smartpubsub/smartpubsub"
	"github.com/smartpubsub/smartpubsub/predicate"
)

func init() { register(newSubCommand) }

type subFlags struct {
	network *networkFlags
	output  *outputFlags
	since   sinceFlag
	resume  string
}

func newSubCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "sub --bootstrap ADDR PREDICATE",
		Short: "Print the events that match a predicate",
		Long: `Print the events that match a predicate, one a line: attributes, a tab, and the
payload. The line 'ready' on standard error says that every matching event
published from then on will arrive. Events that can't be had are reported there
too, in a line that starts with 'gap:'.`,
		Example: `  smartpubsub sub --bootstrap $ADDR 'surf/price<=1500'
  smartpubsub sub --bootstrap $ADDR surf --since 1h --resume surf.cursor --json`,
		Args: takes("PREDICATE"),
	}
	f := &subFlags{network: addClientFlags(cmd), output: addOutputFlags(cmd)}
	cmd.Flags().Var(&f.since, "since", "start this `DURATION` ago, such as 10m or 2d, or at an RFC 3339 time")
	cmd.Flags().StringVar(&f.resume, "resume", "", "keep the cursor in `FILE`, and start after the one that it has")
	cmd.RunE = f.run
	return cmd
}

func (f *subFlags) run(cmd *cobra.Command, args []string) error {
	filter, err := predicate.Parse(args[0])
	if err != nil {
		return err
	}
	if vitis, _ := cmd.Flags().GetBool("vitis"); vitis {
		if err := f.checkForVitis(filter); err != nil {
			return err
		}
	}
	start, err := f.start(filter)
	if err != nil {
		return err
	}
	c, err := f.network.connect(cmd)
	if err != nil {
		return err
	}
	defer c.close()
	sub, err := c.Subscribe(cmd.Context(), filter, smartpubsub.After(start.cursor), smartpubsub.Since(start.since))
	if err != nil {
		return err
	}
	if f.resume == "" {
		return f.output.follow(cmd, sub, nil)
	}
	file, err := keepCursor(f.resume, bookmark{sub.Cursor(), start.since})
	if err != nil {
		return err
	}
	err = f.output.follow(cmd, sub, func() error { return file.advance(sub.Cursor()) })
	return cmp.Or(err, file.close())
}

// checkForVitis finds what the library would refuse only after joining.
func (f *subFlags) checkForVitis(filter predicate.Predicate) error {
	if _, ok := filter.FirstTopic(); !ok {
		return badInputf("Vitis routes on topics, and %q has only ranges: add a topic, or leave out --vitis", filter)
	}
	if f.resume != "" || !f.since.IsZero() {
		return badInputf("--since and --resume need a log, and Vitis keeps none")
	}
	return nil
}

// start prefers a stored cursor to --since, so that one command line serves for
// the first run and for all later ones.
func (f *subFlags) start(filter predicate.Predicate) (bookmark, error) {
	if !f.network.tracking && (f.resume != "" || !f.since.IsZero()) {
		return bookmark{}, badInputf("--since and --resume need tracking: without it no node keeps events")
	}
	if f.resume != "" {
		stored, err := readBookmark(f.resume, filter)
		if err != nil {
			return bookmark{}, badInputf("--resume %s: %w", f.resume, err)
		}
		if !stored.isZero() {
			return stored, nil
		}
	}
	return bookmark{since: f.since.Time}, nil
}

// sinceFlag is a time in the past.
type sinceFlag struct{ time.Time }

func (s *sinceFlag) Type() string { return "duration" }

func (s *sinceFlag) String() string {
	if s.IsZero() {
		return ""
	}
	return s.Format(time.RFC3339)
}

func (s *sinceFlag) Set(text string) error {
	if at, err := time.Parse(time.RFC3339, text); err == nil {
		if at.After(time.Now()) {
			return errors.New("that is in the future")
		}
		s.Time = at
		return nil
	}
	var age ageFlag
	if err := age.Set(text); err != nil {
		return errors.New(err.Error() + ", or a time such as 2026-01-31T10:00:00Z")
	}
	s.Time = time.Now().Add(-time.Duration(age))
	return nil
}

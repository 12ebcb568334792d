package client

import (
	"fmt"
	"slices"

	"github.com/spf13/cobra"

	"github.com/smartpubsub/smartpubsub"
	"github.com/smartpubsub/smartpubsub/cmd/smartpubsub/internal/cli"
	"github.com/smartpubsub/smartpubsub/cmd/smartpubsub/internal/peering"
	"github.com/smartpubsub/smartpubsub/predicate"
)

type subFlags struct {
	network  *peering.Flags
	output   *outputFlags
	where    *whereFlag
	since    sinceFlag
	last     int
	untilNow bool
	resume   *resumeFlag
}

// NewSubCommand returns the command sub, which prints matching events.
func NewSubCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "sub --bootstrap ADDR PREDICATE...",
		Short: "Print the events that match any of the predicates",
		Long: `Print the events that match any of the predicates, once each and one a line:
attributes, a tab, and the payload. The line 'ready' on standard error says that
every matching event published from then on will arrive. Events that can't be had
are reported there too, in a line that starts with 'gap:'.`,
		Example: `  smartpubsub sub --bootstrap $ADDR 'surf/price<=1500'
  smartpubsub sub --bootstrap $ADDR orders refunds --where "total > 100 and customer.country in ('PT','ES')" --raw
  smartpubsub sub --bootstrap $ADDR order:1002 --last 1 --until-now
  smartpubsub sub --bootstrap $ADDR surf --since 1h --resume surf.cursor --json`,
		Args: cli.Args("PREDICATE..."),
	}
	f := &subFlags{network: addClientFlags(cmd), output: addOutputFlags(cmd), where: addWhereFlag(cmd)}
	cmd.Flags().Var(&f.since, "since", "start this `DURATION` ago, such as 10m or 2d, at an RFC 3339 time, or at 'start', the oldest event that is retained")
	cmd.Flags().IntVar(&f.last, "last", 0, "start with the last `N` matching events, of each predicate")
	cmd.Flags().BoolVar(&f.untilNow, "until-now", false, "exit after the events that were published before sub began")
	f.resume = addResumeFlag(cmd)
	cmd.Flags().StringVar(&f.output.exec, "exec", "", "run `COMMAND` in a shell for each event, with the payload on its standard input; a failure ends sub")
	cmd.RunE = f.run
	return cmd
}

func (f *subFlags) run(cmd *cobra.Command, args []string) error {
	filters, err := f.parseFilters(cmd, args)
	if err != nil {
		return err
	}
	where, err := f.where.parse()
	if err != nil {
		return err
	}
	start, err := f.start(cmd)
	if err != nil {
		return err
	}
	if err := smartpubsub.CheckCursor(start.cursor, filters...); err != nil {
		return f.resume.badInput(fmt.Errorf("%w; use one file for each predicate, or set of them", err))
	}
	c, err := connect(cmd, f.network)
	if err != nil {
		return err
	}
	defer c.close()
	options := []smartpubsub.SubscribeOption{start.option(), smartpubsub.Where(where)}
	if f.untilNow {
		options = append(options, smartpubsub.UntilNow())
	}
	sub, err := c.SubscribeAny(cmd.Context(), filters, options...)
	if err != nil {
		return err
	}
	return f.resume.follow(cmd, f.output, c, sub, start)
}

func (f *subFlags) parseFilters(cmd *cobra.Command, args []string) (filters []predicate.Predicate, err error) {
	if len(args) > smartpubsub.MaxPredicates {
		return nil, cli.BadInputf("%d predicates, and the limit is %d", len(args), smartpubsub.MaxPredicates)
	}
	if slices.ContainsFunc(args, func(arg string) bool { return len(args) > 1 && foreignWord.MatchString(arg) }) {
		warn(cmd, `each argument is a predicate, and an event may match any: join attributes with / for "and", and put quotes around a name with spaces`)
	}
	filters = make([]predicate.Predicate, len(args))
	for i := 0; i < len(args) && err == nil; i++ {
		if filters[i], err = parseFilter(cmd, args[i]); err == nil && f.network.Vitis {
			err = f.checkForVitis(filters[i])
		}
	}
	return filters, err
}

// checkForVitis finds what the library would refuse only after joining.
func (f *subFlags) checkForVitis(filter predicate.Predicate) error {
	if _, ok := filter.FirstTopic(); !ok {
		return cli.BadInputf("Vitis routes on topics, and %q has only ranges: add a topic, or leave out --vitis", filter)
	}
	if f.needsLog() {
		return cli.BadInputf("%s need a log, and Vitis keeps none", logFlags)
	}
	return nil
}

const logFlags = "--since, --last, --until-now and --resume"

func (f *subFlags) needsLog() bool {
	return f.since.given || f.last > 0 || f.untilNow || f.resume.given()
}

// start prefers a stored cursor to --since and --last, so that one command line serves for
// the first run and for all later ones.
func (f *subFlags) start(cmd *cobra.Command) (startPoint, error) {
	switch {
	case cmd.Flags().Changed("last") && f.last < 1:
		return startPoint{}, cli.BadInputf("--last %d: give a number of events, 1 or more", f.last)
	case f.last > 0 && f.since.given:
		return startPoint{}, cli.BadInputf("use only one of --since and --last")
	case !f.network.Tracking && f.needsLog():
		return startPoint{}, cli.BadInputf("%s need tracking: without it no node keeps events", logFlags)
	case f.untilNow && !f.since.given && f.last == 0 && !f.resume.given():
		warn(cmd, "from now until now there is nothing to print; add --since start, or --last N")
	}
	if stored, err := f.resume.stored(); err != nil || !stored.isZero() {
		return stored, err
	}
	return startPoint{since: f.since, last: f.last}, nil
}

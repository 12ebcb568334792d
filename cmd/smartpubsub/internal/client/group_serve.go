package client

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/smartpubsub/smartpubsub"
	"github.com/smartpubsub/smartpubsub/cmd/smartpubsub/internal/cli"
	"github.com/smartpubsub/smartpubsub/cmd/smartpubsub/internal/peering"
	"github.com/smartpubsub/smartpubsub/fastdelivery"
	"github.com/smartpubsub/smartpubsub/internal/notation"
	"github.com/smartpubsub/smartpubsub/predicate"
)

type groupServeFlags struct {
	network     *peering.Flags
	listen      []string
	file        string
	private     bool
	waitFor     uint
	regionLimit int
}

func newGroupServeCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "serve [--bootstrap ADDR] PREDICATE",
		Short: "Open a group, and publish standard input or a file to it",
		Long: `Open a group for the predicate, and print the publisher's addresses, one a line,
and 'ready' on standard error. Then publish each line of the input, JSON as
'sub --json' prints, and print its ID. At the end of the input, close the group
once the subscribers have everything, or after ten seconds.

Without --bootstrap the publisher starts a network of its own.`,
		Example: `  tail -f offers.jsonl | smartpubsub group serve --bootstrap $ADDR 'surf/price[0,5000]'
  smartpubsub group serve --private --wait-for 3 --file offers.jsonl surf`,
		Args: cli.Args("PREDICATE"),
	}
	f, set := &groupServeFlags{network: peering.AddFlags(cmd, "warn")}, cmd.Flags()
	set.StringArrayVar(&f.listen, "listen", []string{"/ip4/127.0.0.1/tcp/0"}, "`MULTIADDR` for subscribers to dial; may be repeated")
	set.StringVar(&f.file, "file", "-", "publish each line of `FILE`, JSON with attributes and payload; - is standard input")
	set.BoolVar(&f.private, "private", false, "don't advertise the group; it is joined with 'group sub --publisher'")
	set.UintVar(&f.waitFor, "wait-for", 0, "publish nothing until `N` subscribers have joined")
	set.IntVar(&f.regionLimit, "region-limit", fastdelivery.DefaultRegionLimit, "recruit a helper in a region with more than `N` subscribers")
	cmd.RunE = f.run
	return cmd
}

func (f *groupServeFlags) run(cmd *cobra.Command, args []string) error {
	p, err := predicate.Parse(args[0])
	if err != nil {
		return err
	}
	if err := fastdelivery.Admits(p, p); err != nil {
		return cli.BadInput(err)
	}
	if p.HasText() {
		return cli.BadInputf("a group's predicate can't have a text value, though its events can; use a topic, as in status:paid")
	}
	if most := fastdelivery.MaxMembers; f.regionLimit < 1 || f.regionLimit > most || f.waitFor > uint(most) {
		return cli.BadInputf("--region-limit %d and --wait-for %d: neither can be over %d, nor the limit under 1", f.regionLimit, f.waitFor, most)
	}
	events, err := openEventFile(f.file, cmd.InOrStdin())
	if err != nil {
		return err
	}
	defer events.close()
	c, err := connectDialable(cmd, f.network, f.listen, smartpubsub.WithRegionLimit(f.regionLimit))
	if err != nil {
		return err
	}
	defer c.close()
	var options []smartpubsub.GroupOption
	if f.private {
		options = append(options, smartpubsub.PrivateGroup())
	}
	group, err := c.OpenGroup(cmd.Context(), p, options...)
	if err != nil {
		return err
	}
	if err = f.serve(cmd, peering.FullAddresses(c.host), group, events); cmd.Context().Err() != nil {
		return nil // Closing the node closes the group, with a shorter wait.
	}
	if closeErr := group.Close(); err == nil {
		return closeErr
	}
	return outsideIsBadInput(err)
}

func (f *groupServeFlags) serve(cmd *cobra.Command, addresses []string, group *smartpubsub.Group, events *eventSource) error {
	if _, err := fmt.Fprintln(cmd.OutOrStdout(), strings.Join(addresses, "\n")); err != nil {
		return err
	}
	cmd.PrintErrln("ready")
	if err := awaitSubscribers(cmd.Context(), group, int(f.waitFor)); err != nil {
		return err
	}
	return publishAll(cmd, events, func(ctx context.Context, d notation.Draft) (*smartpubsub.Pending, error) {
		return group.PublishAsync(ctx, d.Attributes, d.Payload)
	})
}

func awaitSubscribers(ctx context.Context, group *smartpubsub.Group, count int) error {
	for poll := time.Tick(50 * time.Millisecond); ; <-poll {
		if stats, err := group.Stats(ctx); err != nil || stats.Subscribers >= count {
			return err
		}
	}
}

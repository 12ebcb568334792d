package client

import (
	"errors"

	"github.com/spf13/cobra"

	"github.com/smartpubsub/smartpubsub"
	"github.com/smartpubsub/smartpubsub/cmd/smartpubsub/internal/cli"
	"github.com/smartpubsub/smartpubsub/cmd/smartpubsub/internal/peering"
	"github.com/smartpubsub/smartpubsub/fastdelivery"
	"github.com/smartpubsub/smartpubsub/predicate"
)

type groupSubFlags struct {
	network   *peering.Flags
	output    *outputFlags
	where     *whereFlag
	publisher []string
	group     string
	region    string
	capacity  int
	listen    []string
}

func newGroupSubCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "sub {--bootstrap ADDR | --publisher ADDR [--group PREDICATE]} PREDICATE",
		Short: "Join groups, and print their matching events",
		Long: `Join every advertised group for the predicate, or with --publisher one group,
which may be private. Print 'ready' on standard error, and then a line per event.

Exits 0 when the groups have closed, and 1 if a publisher is lost, or if they
close before --count is reached.`,
		Example: `  smartpubsub group sub --bootstrap $ADDR 'surf/price<=1500'
  smartpubsub group sub --publisher $SHOP --group 'surf/price[0,5000]' 'price<=1500'
  smartpubsub group sub --bootstrap $ADDR --region Lisbon --capacity 50 --listen /ip4/0.0.0.0/tcp/4002 surf`,
		Args: cli.Args("PREDICATE"),
	}
	f, set := &groupSubFlags{network: addClientFlags(cmd), output: addOutputFlags(cmd), where: addWhereFlag(cmd)}, cmd.Flags()
	set.StringArrayVar(&f.publisher, "publisher", nil, "`ADDR` of the one publisher to join, as 'group serve' or 'group find' printed it")
	set.StringVar(&f.group, "group", "", "`PREDICATE` of that publisher's group, if it is not the subscription's")
	set.StringVar(&f.region, "region", "", "`NAME` of where this subscriber is; helpers serve their own region")
	set.IntVar(&f.capacity, "capacity", 0, "offer to forward events to `N` other subscribers; needs --listen")
	set.StringArrayVar(&f.listen, "listen", nil, "`MULTIADDR` for other subscribers to dial; may be repeated")
	cmd.RunE = f.run
	return cmd
}

func (f *groupSubFlags) run(cmd *cobra.Command, args []string) error {
	filter, err := parseFilter(cmd, args[0])
	if err != nil {
		return err
	}
	where, err := f.where.parse()
	if err != nil {
		return err
	}
	group, err := f.namedGroup(filter)
	if err != nil {
		return err
	}
	c, err := f.connect(cmd)
	if err != nil {
		return err
	}
	defer c.close()
	var sub *smartpubsub.Subscription
	if group != nil {
		sub, err = c.JoinGroupWhere(cmd.Context(), *group, filter, where)
	} else {
		sub, err = c.JoinGroupsWhere(cmd.Context(), filter, where)
	}
	if err != nil {
		return err
	}
	if err = f.output.follow(cmd, sub, nil); errors.Is(err, smartpubsub.ErrGroupClosed) && f.output.count == 0 {
		cmd.PrintErrln(err)
		return nil
	}
	return err
}

// namedGroup returns the group that the flags name, or nil for a search.
func (f *groupSubFlags) namedGroup(filter predicate.Predicate) (*smartpubsub.GroupInfo, error) {
	publishers, err := peering.ParsePeers("--publisher", f.publisher)
	switch {
	case err != nil:
		return nil, err
	case len(publishers) > 1:
		return nil, cli.BadInputf("--publisher names %d peers, and a group has one", len(publishers))
	case len(publishers) == 0 && f.group != "":
		return nil, cli.BadInputf("--group needs --publisher")
	case len(publishers) == 0:
		return nil, cli.BadInput(fastdelivery.Admits(filter, filter))
	}
	group := &smartpubsub.GroupInfo{Publisher: publishers[0], Predicate: filter}
	if f.group != "" {
		if group.Predicate, err = predicate.Parse(f.group); err != nil {
			return nil, cli.BadInputf("--group: %w", err)
		}
	}
	return group, cli.BadInput(fastdelivery.Admits(group.Predicate, filter))
}

func (f *groupSubFlags) connect(cmd *cobra.Command) (*client, error) {
	if len(f.network.Bootstrap) == 0 {
		f.network.Bootstrap = f.publisher
	}
	switch err := fastdelivery.CheckRegion(f.region); {
	case err != nil:
		return nil, cli.BadInputf("--region: %w", err)
	case f.capacity < 0:
		return nil, cli.BadInputf("--capacity %d: it can't be negative", f.capacity)
	case f.capacity > 0 && len(f.listen) == 0:
		return nil, cli.BadInputf("--capacity needs --listen, since other subscribers must dial this one")
	case len(f.network.Bootstrap) == 0:
		return nil, cli.BadInputf("give --bootstrap to search for groups, or --publisher to join one")
	}
	options := []smartpubsub.Option{smartpubsub.WithRegion(f.region), smartpubsub.WithCapacity(f.capacity)}
	if len(f.listen) == 0 {
		return connect(cmd, f.network, options...)
	}
	return connectDialable(cmd, f.network, f.listen, options...)
}

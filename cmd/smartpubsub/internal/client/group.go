package client

import (
	"errors"
	"fmt"
	"strings"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/spf13/cobra"

	"github.com/smartpubsub/smartpubsub"
	"github.com/smartpubsub/smartpubsub/cmd/smartpubsub/internal/cli"
)

// NewGroupCommand returns the command group, with the commands for FastDelivery.
func NewGroupCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "group",
		Short: "Serve, find and join FastDelivery groups",
		Long: `A group is one publisher's events within a predicate. The publisher sends each
event to the subscribers directly, or through one of them that helps it.`,
	}
	cmd.AddCommand(newGroupServeCommand(), newGroupFindCommand(), newGroupSubCommand())
	return cmd
}

func newGroupFindCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "find --bootstrap ADDR PREDICATE",
		Short: "List the advertised groups for a predicate",
		Long: `List the advertised groups that could be joined with the predicate: on each line
a group's predicate, a tab, and its publisher's addresses. Exits 1 if there is none.`,
		Example: `  smartpubsub group find --bootstrap $ADDR 'surf/price<=1500'`,
		Args:    cli.Args("PREDICATE"),
	}
	network := addClientFlags(cmd)
	asJSON := cmd.Flags().Bool("json", false, "print each group as a line of JSON")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		filter, err := parseFilter(cmd, args[0])
		if err != nil {
			return err
		}
		c, err := connect(cmd, network)
		if err != nil {
			return err
		}
		defer c.close()
		groups, err := c.FindGroups(cmd.Context(), filter)
		if err == nil && len(groups) == 0 {
			err = fmt.Errorf("no group is advertised for %s", filter)
		}
		for i := 0; i < len(groups) && err == nil; i++ {
			err = printGroup(cmd, groups[i], *asJSON)
		}
		return err
	}
	return cmd
}

func printGroup(cmd *cobra.Command, g smartpubsub.GroupInfo, asJSON bool) error {
	addresses := publisherAddresses(g.Publisher)
	if asJSON {
		return cli.WriteJSON(cmd.OutOrStdout(), struct {
			Predicate string   `json:"predicate"`
			Publisher string   `json:"publisher"`
			Addresses []string `json:"addresses"`
		}{g.Predicate.String(), g.Publisher.ID.String(), addresses})
	}
	_, err := fmt.Fprintf(cmd.OutOrStdout(), "%s\t%s\n", cli.Printable(g.Predicate.String()), cli.Printable(strings.Join(addresses, ",")))
	return err
}

func publisherAddresses(p peer.AddrInfo) []string {
	addresses := []string{}
	for _, addr := range p.Addrs {
		addresses = append(addresses, fmt.Sprintf("%s/p2p/%s", addr, p.ID))
	}
	return addresses
}

// outsideIsBadInput marks an event outside the group's predicate as bad input.
func outsideIsBadInput(err error) error {
	if errors.Is(err, smartpubsub.ErrOutsideGroup) {
		return cli.BadInput(err)
	}
	return err
}

package main

import (
	"errors"
	"fmt"
	"strings"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/spf13/cobra"

	"github.com/smartpubsub/smartpubsub"
	"github.com/smartpubsub/smartpubsub/predicate"
)

func init() { register(newGroupCommand) }

func newGroupCommand() *cobra.Command {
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
		Args:    takes("PREDICATE"),
	}
	network := addClientFlags(cmd)
	asJSON := cmd.Flags().Bool("json", false, "print each group as a line of JSON")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		filter, err := predicate.Parse(args[0])
		if err != nil {
			return err
		}
		c, err := network.connect(cmd)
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
		return writeJSON(cmd.OutOrStdout(), struct {
			Predicate string   `json:"predicate"`
			Publisher string   `json:"publisher"`
			Addresses []string `json:"addresses"`
		}{g.Predicate.String(), g.Publisher.ID.String(), addresses})
	}
	_, err := fmt.Fprintf(cmd.OutOrStdout(), "%s\t%s\n", printable(g.Predicate.String()), printable(strings.Join(addresses, ",")))
	return err
}

func publisherAddresses(p peer.AddrInfo) []string {
	addresses := []string{}
	for _, addr := range p.Addrs {
		addresses = append(addresses, fmt.Sprintf("%s/p2p/%s", addr, p.ID))
	}
	return addresses
}

// connectDialable is connect for a publisher or a helper, whom others must dial.
func (f *networkFlags) connectDialable(cmd *cobra.Command, listenFlag []string, more ...smartpubsub.Option) (*client, error) {
	s, err := f.read(cmd.ErrOrStderr())
	if err != nil {
		return nil, err
	}
	s.impatient = cmd.Flags().Changed("join-timeout")
	addresses, err := parseOwnAddresses("--listen", listenFlag, s.psk != nil)
	if err != nil {
		return nil, err
	}
	c := &client{cmd: cmd}
	if c.host, err = newHost(s.psk); err != nil {
		return nil, err
	}
	c.undo.add(c.host.Close)
	if _, err = listen(c.host, addresses, nil, s.logger); err == nil {
		c.Node, err = s.startNode(c.host, &c.undo, more...)
	}
	if err == nil {
		err = s.join(cmd.Context(), c.Node)
	}
	if err != nil {
		c.close()
		return nil, err
	}
	return c, nil
}

// outsideIsBadInput blames the user for what lies outside a group's predicate.
func outsideIsBadInput(err error) error {
	if errors.Is(err, smartpubsub.ErrOutsideGroup) {
		return badInput(err)
	}
	return err
}

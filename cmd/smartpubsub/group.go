package main

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/libp2p/go-libp2p"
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
func (f *networkFlags) connectDialable(cmd *cobra.Command, listen []string, more ...smartpubsub.Option) (*client, error) {
	s, err := f.read(cmd.ErrOrStderr())
	if err != nil {
		return nil, err
	}
	for _, text := range listen {
		if _, err := parseMultiaddr(text); err != nil {
			return nil, badInputf("--listen %.200q: %w; give an address such as %s", text, err, exampleAddress)
		}
	}
	h, err := newHost(s.psk, libp2p.ListenAddrStrings(listen...))
	if err != nil {
		return nil, err
	}
	node, err := smartpubsub.New(h, slices.Concat(s.options, more, []smartpubsub.Option{smartpubsub.WithBootstrap(s.bootstrap...)})...)
	if err != nil {
		return nil, errors.Join(err, h.Close())
	}
	c := &client{node, h}
	if err := s.join(cmd.Context(), node); err != nil {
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

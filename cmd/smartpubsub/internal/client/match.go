package client

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/smartpubsub/smartpubsub/cmd/smartpubsub/internal/cli"
	"github.com/smartpubsub/smartpubsub/predicate"
)

// NewMatchCommand returns the command match, which tries a subscription on an event.
func NewMatchCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "match SUBSCRIPTION EVENT",
		Short:   "Say whether an event matches a subscription, and why not",
		Long:    "Exit 0 if the event matches the subscription, and 1, naming the attribute, if not.",
		Example: "  smartpubsub match 'surf/price<=1500' surf/bali/price=1050",
		Args:    cli.Args("SUBSCRIPTION", "EVENT"),
		RunE:    runMatch,
	}
}

func runMatch(cmd *cobra.Command, args []string) error {
	subscription, err := predicate.Parse(args[0])
	if err != nil {
		return fmt.Errorf("the subscription: %w", err)
	}
	event, err := predicate.Parse(args[1])
	if err != nil {
		return fmt.Errorf("the event: %w", err)
	}
	answer, status := "match", error(nil)
	if why := subscription.Mismatch(event); why != nil {
		answer, status = "no match: "+why.Error(), cli.ErrNo
	}
	if _, err := fmt.Fprintln(cmd.OutOrStdout(), answer); err != nil {
		return err
	}
	return status
}

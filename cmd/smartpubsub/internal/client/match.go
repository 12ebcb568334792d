package client

import (
	"cmp"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/smartpubsub/smartpubsub/cmd/smartpubsub/internal/cli"
	"github.com/smartpubsub/smartpubsub/predicate"
)

type matchFlags struct {
	where   *whereFlag
	payload string
}

// NewMatchCommand returns the command match, which tries a subscription on an event.
func NewMatchCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "match SUBSCRIPTION EVENT",
		Short: "Say whether an event matches a subscription, and why not",
		Long:  "Exit 0 if the event matches the subscription, and 1, naming the attribute or field, if not.",
		Example: `  smartpubsub match 'surf/price<=1500' surf/bali/price=1050
  smartpubsub match orders orders --where 'total > 100' --payload '{"total": 120}'`,
		Args: cli.Args("SUBSCRIPTION", "EVENT"),
	}
	f := &matchFlags{where: addWhereFlag(cmd)}
	cmd.Flags().StringVar(&f.payload, "payload", "", "the event's payload, as `JSON`")
	cmd.RunE = f.run
	return cmd
}

func (f *matchFlags) run(cmd *cobra.Command, args []string) error {
	subscription, err := parseFilter(cmd, args[0])
	if err != nil {
		return fmt.Errorf("the subscription: %w", err)
	}
	event, err := predicate.Parse(args[1])
	if err != nil {
		return fmt.Errorf("the event: %w", err)
	}
	where, err := f.where.parse()
	if err != nil {
		return err
	}
	if !where.IsZero() && !cmd.Flags().Changed("payload") {
		return cli.BadInputf(`--where is about the payload; give one, as in --payload '{"total": 120}'`)
	}
	answer, status := "match", error(nil)
	if why := cmp.Or(subscription.Mismatch(event), where.Mismatch(predicate.NewPayload([]byte(f.payload)))); why != nil {
		answer, status = "no match: "+cli.Printable(why.Error()), cli.ErrNo
	}
	if _, err := fmt.Fprintln(cmd.OutOrStdout(), answer); err != nil {
		return err
	}
	return status
}

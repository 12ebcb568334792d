package client

import (
	"context"
	"time"

	"github.com/spf13/cobra"

	"github.com/smartpubsub/smartpubsub"
	"github.com/smartpubsub/smartpubsub/cmd/smartpubsub/internal/cli"
	"github.com/smartpubsub/smartpubsub/internal/notation"
)

// NewPubCommand returns the command pub, which publishes events.
func NewPubCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "pub --bootstrap ADDR {PREDICATE [PAYLOAD | --stdin | --lines FILE | --csv FILE] | --file FILE}",
		Short: "Publish an event, or a file of them",
		Long: `Publish an event, or a file of them, and print each one's ID once the network
has acknowledged it. Each line or row is sent as it is read.

With --lines or --csv, each record is a payload, and {field} in PREDICATE takes
that field's value. --file is for whole events, as 'sub --json' prints them.`,
		Example: `  smartpubsub pub --bootstrap $ADDR surf/bali/price=1050 'A week at Uluwatu'
  smartpubsub pub --bootstrap $ADDR 'orders/order:{id}/total={total}' --lines orders.jsonl
  smartpubsub pub --bootstrap $ADDR orders --lines orders.jsonl --idempotency-key 'order-{id}'
  smartpubsub pub --bootstrap $ADDR airports --csv airports.csv --text zip
  echo '{"attributes":"surf/price=990","payload":"Ericeira"}' | smartpubsub pub --bootstrap $ADDR --file -`,
		Args: cli.Args("[PREDICATE]", "[PAYLOAD]"),
	}
	identity := addIdentityFlags(cmd, "`FILE` with the key to sign with, which is made if it is absent; the default is a new one")
	file, records := addFileFlag(cmd), addRecordFlags(cmd)
	addKeyFlag(cmd)
	timeout := cmd.Flags().Duration("timeout", time.Minute, "how long to wait for an acknowledgement; 0 is for ever")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if *timeout < 0 {
			return cli.BadInputf("--timeout %v: it can't be negative", *timeout)
		}
		events, err := records.open(cmd, *file, args)
		if err != nil {
			return err
		}
		defer events.close()
		events.timeout = *timeout
		if err := addKeys(cmd, events); err != nil {
			return err
		}
		if identity.keyFile != "" {
			if _, err := identity.author(cmd, true); err != nil {
				return err
			}
		}
		c, err := identity.connect(cmd)
		if err != nil {
			return err
		}
		defer c.close()
		return publishAll(cmd, events, func(ctx context.Context, d notation.Draft) (*smartpubsub.Pending, error) {
			if d.Key != "" {
				return c.PublishOnceAsync(ctx, d.Key, d.Attributes, d.Payload)
			}
			return c.PublishAsync(ctx, d.Attributes, d.Payload)
		})
	}
	return cmd
}

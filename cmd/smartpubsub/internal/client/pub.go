package client

import (
	"time"

	"github.com/spf13/cobra"

	"github.com/smartpubsub/smartpubsub/cmd/smartpubsub/internal/cli"
)

// NewPubCommand returns the command pub, which publishes events.
func NewPubCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "pub --bootstrap ADDR {PREDICATE [PAYLOAD] | --file FILE}",
		Short: "Publish an event, or a file of them",
		Long: `Publish an event, or a file of them, and print each one's ID once the network
has acknowledged it. A file is JSON Lines, as 'sub --json' prints; each line is
sent as it is read.`,
		Example: `  smartpubsub pub --bootstrap $ADDR surf/bali/price=1050 'A week at Uluwatu'
  echo '{"attributes":"surf/price=990","payload":"Ericeira"}' | smartpubsub pub --bootstrap $ADDR --file -`,
		Args: cli.Args("[PREDICATE]", "[PAYLOAD]"),
	}
	network, file := addClientFlags(cmd), addFileFlag(cmd)
	timeout := cmd.Flags().Duration("timeout", time.Minute, "how long to wait for an acknowledgement; 0 is for ever")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if *timeout < 0 {
			return cli.BadInputf("--timeout %v: it can't be negative", *timeout)
		}
		events, err := openEvents(cmd, *file, args)
		if err != nil {
			return err
		}
		defer events.close()
		events.timeout = *timeout
		c, err := connect(cmd, network)
		if err != nil {
			return err
		}
		defer c.close()
		return publishAll(cmd, events, c.PublishAsync)
	}
	return cmd
}

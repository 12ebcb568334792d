package main

import "github.com/spf13/cobra"

func init() { register(newPubCommand) }

func newPubCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "pub --bootstrap ADDR {PREDICATE [PAYLOAD] | --file FILE}",
		Short: "Publish an event, or a file of them",
		Long: `Publish an event, or a file of them, and print each one's ID once the network
has acknowledged it. A file is JSON Lines, as 'sub --json' prints; each line is
sent as it is read.`,
		Example: `  smartpubsub pub --bootstrap $ADDR surf/bali/price=1050 'A week at Uluwatu'
  echo '{"attributes":"surf/price=990","payload":"Ericeira"}' | smartpubsub pub --bootstrap $ADDR --file -`,
		Args: takes("[PREDICATE]", "[PAYLOAD]"),
	}
	network, file := addClientFlags(cmd), addFileFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		events, err := openEvents(cmd, *file, args)
		if err != nil {
			return err
		}
		defer events.close()
		c, err := network.connect(cmd)
		if err != nil {
			return err
		}
		defer c.close()
		return publishAll(cmd, events, c.PublishAsync)
	}
	return cmd
}

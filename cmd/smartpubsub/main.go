// Command smartpubsub runs nodes, publishes and subscribes, and runs experiments.
//
// Results go to standard output and everything else to standard error. The exit
// status is 0 for success, 1 for a failure or "no", and 2 for a wrong call or
// bad input.
//
// The subcommands are in the packages under internal: node, client, experiment
// and demo. They share cli (errors, exit statuses and safe output), peering (the
// flags and steps of joining a network), lifecycle and statefile.
package main

import (
	"context"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/smartpubsub/smartpubsub/cmd/smartpubsub/internal/cli"
	"github.com/smartpubsub/smartpubsub/cmd/smartpubsub/internal/client"
	"github.com/smartpubsub/smartpubsub/cmd/smartpubsub/internal/demo"
	"github.com/smartpubsub/smartpubsub/cmd/smartpubsub/internal/experiment"
	"github.com/smartpubsub/smartpubsub/cmd/smartpubsub/internal/node"
	"github.com/smartpubsub/smartpubsub/lab"
)

// subcommands lists every command. Each works in RunE, stops when cmd.Context()
// ends, and uses cmd's streams, not those of os.
func subcommands(catalog lab.Catalog) []*cobra.Command {
	return []*cobra.Command{
		node.NewCommand(),
		node.NewStatusCommand(),

		client.NewPubCommand(),
		client.NewSubCommand(),
		client.NewMatchCommand(),
		client.NewTopicCommand(),
		client.NewGroupCommand(),

		experiment.NewRunCommand(catalog),
		experiment.NewCompareCommand(catalog),
		experiment.NewReproduceCommand(),
		experiment.NewCollectCommand(),
		experiment.NewVizCommand(),

		demo.NewCommand(),
		cli.NewVersionCommand(),
	}
}

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // a second signal ends the process at once
	os.Exit(cli.Execute(ctx, newRootCommand(lab.Builtin()), os.Args[1:], os.Stdin, os.Stdout, os.Stderr))
}

func newRootCommand(catalog lab.Catalog) *cobra.Command {
	root := &cobra.Command{
		Use:   "smartpubsub",
		Short: "Broker-free publish/subscribe by content, on libp2p",
		Long: `Broker-free publish/subscribe by content, on libp2p.

A subscriber asks for 'surf/price<=1500'. Only matching events cross its link,
and none is lost when peers crash. To see it work, run: smartpubsub demo`,
		Version: cli.Version(),
	}
	root.SetVersionTemplate("{{.Name}} {{.Version}}\n")
	root.AddCommand(subcommands(catalog)...)
	return root
}

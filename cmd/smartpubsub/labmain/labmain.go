// Package labmain makes a command of a catalog with your own variants and scenarios.
package labmain

import (
	"context"
	"os"
	"os/signal"
	"path/filepath"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/smartpubsub/smartpubsub/cmd/smartpubsub/internal/cli"
	"github.com/smartpubsub/smartpubsub/cmd/smartpubsub/internal/experiment"
	"github.com/smartpubsub/smartpubsub/lab"
)

// Main runs smartpubsub's commands run, compare and viz on the program's arguments,
// and exits. Since compare starts the program anew for each run, call it from main
// with the same catalog every time.
func Main(catalog lab.Catalog) {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // a second signal ends the process at once
	root := &cobra.Command{Use: filepath.Base(os.Args[0]), Short: "Run and compare publish/subscribe experiments"}
	root.AddCommand(experiment.NewRunCommand(catalog), experiment.NewCompareCommand(catalog), experiment.NewVizCommand())
	os.Exit(cli.Execute(ctx, root, os.Args[1:], os.Stdin, os.Stdout, os.Stderr))
}

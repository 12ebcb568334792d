// Command smartpubsub runs nodes, publishes and subscribes, and runs experiments.
//
// Results go to standard output and everything else to standard error. The exit
// status is 0 for success, 1 for a failure or "no", and 2 for a wrong call or
// bad input.
package main

import (
	"context"
	"fmt"
	"io"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/spf13/cobra"
)

var commands []func() *cobra.Command

// register adds a command; each file calls it from init. A command works in
// RunE, stops when cmd.Context() ends, and uses cmd's streams, not those of os.
func register(build func() *cobra.Command) { commands = append(commands, build) }

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // a second signal ends the process at once
	os.Exit(execute(ctx, os.Args[1:], os.Stdin, os.Stdout, os.Stderr))
}

// execute runs a command line, and returns its exit status.
func execute(ctx context.Context, args []string, in io.Reader, out, errOut io.Writer) int {
	root := newRootCommand(out)
	root.SetArgs(append([]string{}, args...)) // given nil, cobra reads os.Args
	root.SetIn(in)
	root.SetErr(errOut)
	cmd, err := root.ExecuteContextC(ctx)
	return reportExit(cmd, err)
}

func newRootCommand(out io.Writer) *cobra.Command {
	root := &cobra.Command{
		Use:   "smartpubsub",
		Short: "Broker-free publish/subscribe by content, on libp2p",
		Long: `Broker-free publish/subscribe by content, on libp2p.

A subscriber asks for 'surf/price<=1500'. Only matching events cross its link,
and none is lost when peers crash. To see it work, run: smartpubsub demo`,
		Version:       versionText(),
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	root.SetVersionTemplate("{{.Name}} {{.Version}}\n")
	for _, build := range commands {
		root.AddCommand(build())
	}
	root.SetOut(out) // before the completion command takes hold of it
	root.InitDefaultCompletionCmd()
	for _, cmd := range root.Commands() {
		markFailures(cmd)
	}
	return root
}

// takes checks for the named arguments. A name in square brackets is optional,
// and a last one with "..." may repeat.
func takes(names ...string) cobra.PositionalArgs {
	return func(_ *cobra.Command, args []string) error {
		if n := len(args); n < len(names) && !strings.HasPrefix(names[n], "[") {
			return fmt.Errorf("%s is missing", strings.TrimSuffix(names[n], "..."))
		}
		switch last := len(names) - 1; {
		case len(args) <= len(names), last >= 0 && strings.Contains(names[last], "..."):
			return nil
		case last < 0:
			return fmt.Errorf("unexpected argument %.80q", args[0])
		}
		return fmt.Errorf("unexpected argument %.80q; put quotes around one that has spaces", args[len(names)])
	}
}

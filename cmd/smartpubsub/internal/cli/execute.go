package cli

import (
	"context"
	"io"

	"github.com/spf13/cobra"
)

// Execute runs a command line, prints its error if it has one, and returns the
// exit status.
func Execute(ctx context.Context, root *cobra.Command, args []string, in io.Reader, out, errOut io.Writer) int {
	root.SilenceErrors, root.SilenceUsage = true, true
	root.SetOut(out) // first, because the completion command keeps the writer that it finds
	root.InitDefaultCompletionCmd()
	for _, cmd := range root.Commands() {
		markFailures(cmd)
	}
	root.SetArgs(append([]string{}, args...)) // given nil, cobra reads os.Args
	root.SetIn(in)
	root.SetErr(errOut)
	cmd, err := root.ExecuteContextC(ctx)
	return reportExit(cmd, err)
}

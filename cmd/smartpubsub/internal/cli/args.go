package cli

import (
	"fmt"
	"strings"

	"github.com/spf13/cobra"
)

// Args checks for the named arguments. A name in square brackets is optional,
// and a last one with "..." may repeat.
func Args(names ...string) cobra.PositionalArgs {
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

// CompleteWith has the shell offer the values of a flag.
func CompleteWith(cmd *cobra.Command, flag string, values ...string) {
	cobra.CheckErr(cmd.RegisterFlagCompletionFunc(flag, cobra.FixedCompletions(values, cobra.ShellCompDirectiveNoFileComp)))
}

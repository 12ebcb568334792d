package cli

import (
	"fmt"
	"runtime"
	"runtime/debug"

	"github.com/spf13/cobra"

	"github.com/smartpubsub/smartpubsub/internal/wire"
)

// NewVersionCommand returns the command version.
func NewVersionCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "version",
		Short: "Print the version",
		Args:  Args(),
		RunE: func(cmd *cobra.Command, _ []string) error {
			_, err := fmt.Fprintln(cmd.OutOrStdout(), "smartpubsub", Version())
			return err
		},
	}
}

// Version has the module's version, which Go derives from the commit.
func Version() string {
	version := "(devel)"
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" {
		version = info.Main.Version
	}
	return fmt.Sprintf("%s, protocol %d, %s %s/%s", version, wire.Version, runtime.Version(), runtime.GOOS, runtime.GOARCH)
}

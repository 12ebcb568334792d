package main

import (
	"github.com/spf13/cobra"

	"github.com/smartpubsub/smartpubsub"
)

func init() {
	registerOptionFlag(func(cmd *cobra.Command) func() ([]smartpubsub.Option, error) {
		on := cmd.Flags().Bool("vitis", false, "route by topic over Vitis, which has few relays and no log; all nodes and clients need it")
		return func() ([]smartpubsub.Option, error) {
			if !*on {
				return nil, nil
			}
			return []smartpubsub.Option{smartpubsub.WithVitis()}, nil
		}
	})
}

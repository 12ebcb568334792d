package client

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/smartpubsub/smartpubsub/cmd/smartpubsub/internal/cli"
	"github.com/smartpubsub/smartpubsub/predicate"
)

// whereFlag is --where, as often as it was given.
type whereFlag struct{ texts []string }

func addWhereFlag(cmd *cobra.Command) *whereFlag {
	f := &whereFlag{}
	cmd.Flags().StringArrayVar(&f.texts, "where", nil, "take only events whose JSON payload satisfies `EXPR`, written as SQL's WHERE")
	return f
}

// parse returns the zero Where if the flag is absent. An empty one is a mistake, such
// as an unset variable, and must not let everything through.
func (f *whereFlag) parse() (predicate.Where, error) {
	switch len(f.texts) {
	case 0:
		return predicate.Where{}, nil
	case 1:
		where, err := predicate.ParseWhere(f.texts[0])
		if err != nil {
			err = fmt.Errorf("--where: %w", err)
		}
		return where, err
	}
	return predicate.Where{}, cli.BadInputf("--where is given %d times; join the expressions with AND or OR", len(f.texts))
}

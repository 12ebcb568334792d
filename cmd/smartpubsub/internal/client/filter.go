package client

import (
	"regexp"

	"github.com/spf13/cobra"

	"github.com/smartpubsub/smartpubsub/internal/notation"
	"github.com/smartpubsub/smartpubsub/predicate"
)

// foreignWord is an argument that another system would read as an operator.
var foreignWord = regexp.MustCompile(`(?i)^(and|or|not|where|&&|\|\|)$`)

// parseFilter reads a subscription's predicate, and warns if it looks like another system's.
func parseFilter(cmd *cobra.Command, text string) (predicate.Predicate, error) {
	filter, warning, err := notation.ParseFilter(text, "--where")
	if warning != "" {
		warn(cmd, warning)
	}
	return filter, err
}

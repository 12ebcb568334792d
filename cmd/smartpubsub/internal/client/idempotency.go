package client

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/smartpubsub/smartpubsub/cmd/smartpubsub/internal/cli"
	"github.com/smartpubsub/smartpubsub/internal/notation"
	"github.com/smartpubsub/smartpubsub/internal/textfile"
	"github.com/smartpubsub/smartpubsub/predicate"
)

const keyFlag = "idempotency-key"

func addKeyFlag(cmd *cobra.Command) {
	cmd.Flags().String(keyFlag, "", "make a repeat within 10 minutes harmless: one with this `KEY`, the same attributes and the same payload is not delivered; takes {field}")
}

// addKeys gives the key of the flag, if there is one, to each event that has none of its own.
func addKeys(cmd *cobra.Command, source *eventSource) error {
	source.keyed = true
	flag := cmd.Flag(keyFlag)
	if !flag.Changed {
		return nil
	}
	if flag.Value.String() == "" {
		return cli.BadInputf("--%s is empty; give a key, or leave the flag out", keyFlag)
	}
	template, err := predicate.ParseTextTemplate(flag.Value.String())
	if syntax, ok := errors.AsType[*predicate.SyntaxError](err); ok {
		return cli.BadInputf("--%s: position %d: %s", keyFlag, syntax.Position, syntax.Cause)
	}
	next := source.next
	source.next = func() (notation.Draft, error) {
		d, err := next()
		if err != nil || d.Key != "" {
			return d, err
		}
		if d.Key, err = template.Fill(predicate.NewPayload(d.Payload)); err == nil && d.Key == "" {
			err = errors.New("the field is empty, and so is the key")
		}
		if err == nil {
			return d, nil
		}
		if err = fmt.Errorf("--%s: %w", keyFlag, err); d.Line > 0 {
			err = &textfile.LineError{Line: d.Line, Err: err}
		}
		return d, cli.BadInput(err)
	}
	return nil
}

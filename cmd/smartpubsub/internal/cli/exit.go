package cli

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/smartpubsub/smartpubsub"
	"github.com/smartpubsub/smartpubsub/internal/textfile"
	"github.com/smartpubsub/smartpubsub/predicate"
)

// The exit statuses.
const (
	ExitSuccess  = 0
	ExitFailure  = 1
	ExitBadInput = 2
)

// ErrNo ends a command with ExitFailure and no message, because it has already
// printed its negative answer.
var ErrNo = errors.New("no")

type (
	// inputError is a mistake in what the user gave, such as a flag's value or a file.
	inputError struct{ error }
	// commandError was returned by a command's RunE. Any other error is cobra's,
	// about the command line.
	commandError struct{ error }
)

func (e inputError) Unwrap() error   { return e.error }
func (e commandError) Unwrap() error { return e.error }

// BadInput makes err end the process with ExitBadInput. Errors in a predicate,
// a line of text or a payload's size do so by themselves. Nil stays nil.
func BadInput(err error) error {
	if err == nil {
		return nil
	}
	return inputError{err}
}

// BadInputf is BadInput for an error that fmt.Errorf makes.
func BadInputf(format string, args ...any) error { return BadInput(fmt.Errorf(format, args...)) }

func isBadInput(err error) bool {
	_, marked := errors.AsType[inputError](err)
	_, syntax := errors.AsType[*predicate.SyntaxError](err)
	_, line := errors.AsType[*textfile.LineError](err)
	return marked || syntax || line || errors.Is(err, smartpubsub.ErrTooLarge)
}

// markFailures has cmd and those below it return their errors as commandErrors.
func markFailures(cmd *cobra.Command) {
	if run := cmd.RunE; run != nil {
		cmd.RunE = func(cmd *cobra.Command, args []string) error {
			if err := run(cmd, args); err != nil {
				return commandError{err}
			}
			return nil
		}
	} else if cmd.Run == nil {
		// Left alone, cobra answers a mistyped subcommand with help and success.
		cmd.Args = cobra.NoArgs
		cmd.RunE = func(cmd *cobra.Command, _ []string) error {
			var names []string
			for _, sub := range cmd.Commands() {
				names = append(names, sub.Name())
			}
			return fmt.Errorf("choose one of: %s", strings.Join(names, ", "))
		}
	}
	for _, sub := range cmd.Commands() {
		markFailures(sub)
	}
}

// reportExit prints err, and returns the exit status for it.
func reportExit(cmd *cobra.Command, err error) int {
	if err == nil {
		return ExitSuccess
	}
	if errors.Is(err, ErrNo) {
		return ExitFailure
	}
	text := strings.TrimSpace(err.Error())
	if errors.Is(err, context.Canceled) {
		text = strings.ReplaceAll(text, context.Canceled.Error(), "interrupted")
	}
	cmd.PrintErrf("%s: %s\n", cmd.CommandPath(), printableLines(text))
	if _, fromCommand := errors.AsType[commandError](err); !fromCommand {
		cmd.PrintErrf("See '%s --help'.\n", cmd.CommandPath())
		return ExitBadInput
	}
	if isBadInput(err) {
		return ExitBadInput
	}
	return ExitFailure
}

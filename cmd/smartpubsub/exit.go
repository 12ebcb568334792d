package main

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
	exitSuccess  = 0
	exitFailure  = 1
	exitBadInput = 2
)

// errNo ends a command that has already given its answer, with exitFailure.
var errNo = errors.New("no")

type (
	// inputError is the user's to mend.
	inputError struct{ error }
	// commandError came from a command at work. Any other is from cobra, about
	// the command line.
	commandError struct{ error }
)

func (e inputError) Unwrap() error   { return e.error }
func (e commandError) Unwrap() error { return e.error }

// badInput makes err end the process with exitBadInput. Errors in a predicate,
// a line of text or a payload's size do so by themselves. Nil stays nil.
func badInput(err error) error {
	if err == nil {
		return nil
	}
	return inputError{err}
}

func badInputf(format string, args ...any) error { return badInput(fmt.Errorf(format, args...)) }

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
		return exitSuccess
	}
	if errors.Is(err, errNo) {
		return exitFailure
	}
	text := strings.TrimSpace(err.Error())
	if errors.Is(err, context.Canceled) {
		text = strings.ReplaceAll(text, context.Canceled.Error(), "interrupted")
	}
	cmd.PrintErrf("%s: %s\n", cmd.CommandPath(), printableLines(text))
	if _, atWork := errors.AsType[commandError](err); !atWork {
		cmd.PrintErrf("See '%s --help'.\n", cmd.CommandPath())
		return exitBadInput
	}
	if isBadInput(err) {
		return exitBadInput
	}
	return exitFailure
}

package client

import (
	"cmp"
	"errors"
	"io"
	"os"
	"time"

	"github.com/spf13/cobra"

	"github.com/smartpubsub/smartpubsub/cmd/smartpubsub/internal/cli"
	"github.com/smartpubsub/smartpubsub/internal/notation"
	"github.com/smartpubsub/smartpubsub/internal/textfile"
	"github.com/smartpubsub/smartpubsub/predicate"
	"github.com/smartpubsub/smartpubsub/pulsarcast/event"
)

// eventSource gives the events of a file or of a command line.
type eventSource struct {
	name string // of the file; empty for the command line
	// optionalAttributes is set for authored topics, whose events need no attributes.
	optionalAttributes bool
	// keyed is set if events may have idempotency keys.
	keyed bool
	next  func() (notation.Draft, error) // io.EOF after the last
	close func()
	// timeout bounds the wait for each acknowledgement; zero is none.
	timeout time.Duration
	input   *meter // nil for the command line
}

// addFileFlag adds --file, whose value is for openEvents.
func addFileFlag(cmd *cobra.Command) *string {
	return cmd.Flags().String("file", "", "publish each line of `FILE`, JSON with attributes and payload; - is standard input")
}

// openEvents opens the file if there is one, and otherwise reads args as
// PREDICATE [PAYLOAD]. Call it before connecting, so that mistakes show at once.
func openEvents(cmd *cobra.Command, file string, args []string) (*eventSource, error) {
	switch {
	case file != "" && len(args) > 0:
		return nil, cli.BadInputf("give either --file or an event, not both")
	case file != "":
		return openEventFile(file, cmd.InOrStdin())
	case len(args) == 0:
		return nil, cli.BadInputf("nothing to publish: give a predicate and a payload, or --file")
	}
	attributes, err := predicate.Parse(args[0])
	if err != nil {
		return nil, err
	}
	event := notation.Draft{Attributes: attributes}
	if len(args) > 1 {
		event.Payload = []byte(args[1])
	}
	return oneEvent(event), nil
}

func oneEvent(event notation.Draft) *eventSource {
	var end error
	return &eventSource{close: func() {}, next: func() (notation.Draft, error) {
		err := end
		end = io.EOF
		return event, err
	}}
}

// openInput returns a source that lacks only next, and what that is to read.
func openInput(flag, path string, stdin io.Reader) (*eventSource, io.Reader, error) {
	s := &eventSource{name: "standard input", close: func() {}, input: &meter{in: stdin}}
	if path != "-" {
		if info, err := os.Stat(path); err == nil && info.IsDir() {
			return nil, nil, cli.BadInputf("%s %s: it is a directory", flag, path)
		} else if err == nil && info.Mode().IsRegular() {
			s.input.size = info.Size()
		}
		file, err := os.Open(path)
		if err != nil {
			return nil, nil, cli.BadInputf("%s: %w", flag, err)
		}
		s.input.in, s.name, s.close = file, path, func() { _ = file.Close() }
	}
	return s, s.input, nil
}

func openEventFile(path string, stdin io.Reader) (*eventSource, error) {
	s, in, err := openInput("--file", path, stdin)
	if err != nil {
		return nil, err
	}
	lines := textfile.NewReader(in)
	s.next = func() (notation.Draft, error) {
		line, err := lines.Next()
		if err != nil {
			return notation.Draft{}, err
		}
		d, err := notation.DecodeDraft(line.Text, s.optionalAttributes)
		if err == nil && d.Key != "" && !s.keyed {
			err = errors.New(`"idempotency_key" is for pub; topics and groups take none`)
		}
		if err = cmp.Or(err, event.CheckPayload(d.Payload)); err != nil {
			return notation.Draft{}, &textfile.LineError{Line: line.Number, Err: err}
		}
		d.Line = line.Number
		return d, nil
	}
	return s, nil
}

package client

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/smartpubsub/smartpubsub"
	"github.com/smartpubsub/smartpubsub/cmd/smartpubsub/internal/cli"
	"github.com/smartpubsub/smartpubsub/internal/notation"
)

// outputFlags are those of a command that prints events.
type outputFlags struct {
	count uint
	json  bool
	raw   bool
	exec  string // the command that takes the events instead; only sub has it
}

func addOutputFlags(cmd *cobra.Command) *outputFlags {
	f := &outputFlags{}
	cmd.Flags().UintVar(&f.count, "count", 0, "exit after `N` events; 0 is never")
	cmd.Flags().BoolVar(&f.json, "json", false, "print each event as a line of JSON")
	cmd.Flags().BoolVar(&f.raw, "raw", false, "print the payloads alone, one a line")
	cmd.PreRunE = func(cmd *cobra.Command, _ []string) error {
		switch {
		case f.json && f.raw, f.exec != "" && (f.json || f.raw):
			return errors.New("use only one of --json, --raw and --exec")
		case cmd.Flags().Changed("exec") && strings.TrimSpace(f.exec) == "":
			return errors.New("--exec is empty; give a command")
		}
		return nil
	}
	return f
}

// printRaw writes a payload as it is, but keeps JSON to one line and a terminal safe.
func printRaw(w io.Writer, payload []byte) error {
	var line bytes.Buffer
	if !bytes.ContainsAny(payload, "\r\n") || json.Compact(&line, payload) != nil {
		line.Write(bytes.TrimSuffix(payload, []byte("\n")))
	}
	text := line.String()
	if isTerminal(w) {
		text = cli.Printable(text)
	}
	_, err := io.WriteString(w, text+"\n")
	return err
}

// print writes an event as one line, in one write.
func (f *outputFlags) print(w io.Writer, e *smartpubsub.Event) error {
	if f.raw {
		return printRaw(w, e.Payload)
	}
	if f.json {
		return cli.WriteJSON(w, newEventLine(e))
	}
	payload := cli.Printable(strings.ReplaceAll(string(e.Payload), `\`, `\\`))
	_, err := fmt.Fprintf(w, "%s\t%s\n", cli.Printable(e.Attributes.String()), payload)
	return err
}

func newEventLine(e *smartpubsub.Event) notation.Event {
	line := notation.NewEvent(e.ID, e.Author, e.Attributes, e.Payload, e.Time)
	if e.Scope.Defined() {
		line.Scope = e.Scope.String()
	}
	if e.Publisher != e.Author {
		line.Publisher = e.Publisher.String()
	}
	for _, parent := range e.Parents {
		line.Parents = append(line.Parents, parent.String())
	}
	return line
}

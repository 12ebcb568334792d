package client

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/spf13/cobra"

	"github.com/smartpubsub/smartpubsub"
	"github.com/smartpubsub/smartpubsub/cmd/smartpubsub/internal/cli"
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

// EventLine is an event in JSON. It has exactly one of the two payloads.
type EventLine struct {
	ID            string    `json:"id"`
	Author        string    `json:"author"`
	Attributes    string    `json:"attributes"`
	Payload       *string   `json:"payload,omitempty"`
	PayloadBase64 []byte    `json:"payload_base64,omitempty"`
	Time          time.Time `json:"time"`
	// Only events of an authored topic or a group have these.
	Scope     string   `json:"scope,omitempty"`
	Publisher string   `json:"publisher,omitempty"`
	Parents   []string `json:"parents,omitempty"`
}

func newEventLine(e *smartpubsub.Event) EventLine {
	line := EventLine{ID: e.ID.String(), Author: e.Author.String(), Attributes: e.Attributes.String(), Time: e.Time.UTC()}
	if utf8.Valid(e.Payload) {
		line.Payload = new(string(e.Payload))
	} else {
		line.PayloadBase64 = e.Payload
	}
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

package client

import (
	"context"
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
}

func addOutputFlags(cmd *cobra.Command) *outputFlags {
	f := &outputFlags{}
	cmd.Flags().UintVar(&f.count, "count", 0, "exit after `N` events; 0 is never")
	cmd.Flags().BoolVar(&f.json, "json", false, "print each event as a line of JSON")
	return f
}

// follow says "ready", and prints events until the count is reached or the user
// interrupts. If printed is not nil, it is called when all that the subscription
// has returned is written: after each event, and once a second if there is none.
func (f *outputFlags) follow(cmd *cobra.Command, sub *smartpubsub.Subscription, printed func() error) error {
	cmd.PrintErrln("ready")
	for n := uint(0); (f.count == 0 || n < f.count) && cmd.Context().Err() == nil; {
		brief, cancel := context.WithTimeout(cmd.Context(), time.Second)
		event, err := sub.Next(brief)
		switch {
		case err == nil:
			n++
			err = f.print(cmd.OutOrStdout(), event)
		case errors.Is(err, smartpubsub.ErrGap):
			cmd.PrintErrln("gap:", cli.Printable(err.Error()))
			err = nil
		case err == brief.Err():
			err = nil
		}
		cancel()
		if err == nil && printed != nil {
			err = printed()
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// print writes an event as one line, in one write.
func (f *outputFlags) print(w io.Writer, e *smartpubsub.Event) error {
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

package client

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strings"
	"unicode/utf8"

	"github.com/spf13/cobra"
	"golang.org/x/text/encoding/htmlindex"

	"github.com/smartpubsub/smartpubsub"
	"github.com/smartpubsub/smartpubsub/cmd/smartpubsub/internal/cli"
	"github.com/smartpubsub/smartpubsub/internal/notation"
	"github.com/smartpubsub/smartpubsub/internal/textfile"
	"github.com/smartpubsub/smartpubsub/predicate"
	"github.com/smartpubsub/smartpubsub/pulsarcast/event"
)

// recordFlags are those with which pub takes payloads from the data that people have.
type recordFlags struct {
	stdin      bool
	lines, csv string

	textColumns         []string
	decimalComma        bool
	separator, encoding string
	headerLine          uint
}

func addRecordFlags(cmd *cobra.Command) *recordFlags {
	f, set := &recordFlags{}, cmd.Flags()
	set.BoolVar(&f.stdin, "stdin", false, "take all of standard input as the payload")
	set.StringVar(&f.lines, "lines", "", "publish each line of `FILE`, or each element of its JSON array; - is standard input")
	set.StringVar(&f.csv, "csv", "", "publish each row of `FILE` as a JSON object; - is standard input")
	set.StringArrayVar(&f.textColumns, "text", nil, "with --csv, keep this `COLUMN` text even where it looks like a number; may be repeated")
	set.BoolVar(&f.decimalComma, "decimal-comma", false, "with --csv, read numbers written as in 1.234,5")
	set.StringVar(&f.separator, "separator", "", "with --csv, the `CHARACTER` between cells, or tab; by default it is detected")
	set.StringVar(&f.encoding, "encoding", "", "with --csv, the `NAME` of a code page other than windows-1252, such as windows-1250")
	set.UintVar(&f.headerLine, "header-line", 0, "with --csv, the `NUMBER` of the line with the columns' names; by default it is detected")
	return f
}

// open is openEvents for a command that has these flags beside --file.
func (f *recordFlags) open(cmd *cobra.Command, file string, args []string) (*eventSource, error) {
	for _, name := range []string{"text", "decimal-comma", "separator", "encoding", "header-line"} {
		if cmd.Flags().Changed(name) && f.csv == "" {
			return nil, cli.BadInputf("--%s needs --csv", name)
		}
	}
	var given []string
	for _, name := range []string{"lines", "csv"} {
		if flag := cmd.Flag(name); flag.Changed && flag.Value.String() == "" {
			return nil, cli.BadInputf("--%s is empty; give a file, or - for standard input", name)
		} else if flag.Changed {
			given = append(given, "--"+name)
		}
	}
	if f.stdin {
		given = append(given, "--stdin")
	}
	switch {
	case len(given) == 0:
		return openEvents(cmd, file, args)
	case len(given) > 1 || file != "" || len(args) > 1:
		return nil, cli.BadInputf("%s gives the payloads: use only one of PAYLOAD, --file, --stdin, --lines and --csv", given[0])
	case len(args) == 0:
		return nil, cli.BadInputf("PREDICATE is missing; with %s it gives the attributes, as in pub orders %[1]s", given[0])
	case f.stdin:
		return openPipedEvent(cmd.InOrStdin(), args[0])
	}
	template, err := predicate.ParseTemplate(args[0])
	if err != nil {
		return nil, err
	}
	if f.csv != "" {
		return f.openTable(cmd, template)
	}
	s, in, err := openInput("--lines", f.lines, cmd.InOrStdin())
	if err == nil {
		s.next = draftsOf(warnOfBrokenJSON(cmd, textfile.NewRecords(in).Next), template)
	}
	return s, err
}

func openPipedEvent(in io.Reader, text string) (*eventSource, error) {
	attributes, err := predicate.Parse(text)
	if err != nil {
		return nil, err
	}
	s := oneEvent(notation.Draft{Attributes: attributes})
	once := s.next
	s.next = func() (d notation.Draft, err error) {
		if d, err = once(); err == nil {
			d.Payload, err = io.ReadAll(io.LimitReader(in, event.MaxPayload+1))
		}
		if len(d.Payload) > event.MaxPayload {
			err = fmt.Errorf("%w: standard input has more than %d MiB; --lines - publishes each line", smartpubsub.ErrTooLarge, event.MaxPayload>>20)
		}
		return d, err
	}
	return s, nil
}

// draftsOf makes each record the payload of an event. That lasts until the next is read.
func draftsOf(next func() (textfile.Line, error), template predicate.Template) func() (notation.Draft, error) {
	return func() (notation.Draft, error) {
		record, err := next()
		if err != nil {
			return notation.Draft{}, err
		}
		d := notation.Draft{Payload: record.Text, Line: record.Number}
		if err = event.CheckPayload(d.Payload); err == nil {
			d.Attributes, err = template.Fill(predicate.NewPayload(d.Payload))
		}
		if err != nil {
			return notation.Draft{}, &textfile.LineError{Line: record.Number, Err: err}
		}
		return d, nil
	}
}

// warnOfBrokenJSON names the first line that looks like an object and is none. Any text
// may be published, but that one would slip past every expression in silence.
func warnOfBrokenJSON(cmd *cobra.Command, next func() (textfile.Line, error)) func() (textfile.Line, error) {
	warned := false
	return func() (textfile.Line, error) {
		line, err := next()
		if err == nil && !warned && line.Text[0] == '{' && !json.Valid(line.Text) {
			warned = true
			warn(cmd, fmt.Sprintf("line %d is not valid JSON, so it matches no --where", line.Number))
		}
		return line, err
	}
}

func (f *recordFlags) openTable(cmd *cobra.Command, template predicate.Template) (*eventSource, error) {
	options := textfile.TableOptions{HeaderLine: int(f.headerLine), Note: func(note string) { warn(cmd, note) }}
	if separator := strings.NewReplacer("tab", "\t", `\t`, "\t").Replace(f.separator); separator != "" {
		if options.Separator, _ = utf8.DecodeRuneInString(separator); string(options.Separator) != separator || !textfile.CanSeparate(options.Separator) {
			return nil, cli.BadInputf("--separator %q: give one character other than a quote, or tab", f.separator)
		}
	}
	if f.encoding != "" {
		codePage, err := htmlindex.Get(f.encoding)
		if err != nil {
			return nil, cli.BadInputf("--encoding %q: use a name such as windows-1250, macintosh or shift_jis", f.encoding)
		}
		options.CodePage = codePage
	}
	s, in, err := openInput("--csv", f.csv, cmd.InOrStdin())
	if err != nil {
		return nil, err
	}
	rows := &textfile.Objects{Table: textfile.NewTable(in, options), TextColumns: f.textColumns, DecimalComma: f.decimalComma}
	s.next = draftsOf(func() (textfile.Line, error) {
		row, err := rows.Next()
		return row, withRemedy(err)
	}, template)
	return s, nil
}

// withRemedy names the flags that settle a fault of a table.
func withRemedy(err error) error {
	switch {
	case errors.Is(err, textfile.ErrCommaInNumber):
		return fmt.Errorf("%w; add --decimal-comma, keep the column text with --text, or save numbers without separators", err)
	case errors.Is(err, textfile.ErrTwoSeparators):
		return fmt.Errorf("%w; choose one with --separator", err)
	case errors.Is(err, textfile.ErrNotTheHeader):
		return fmt.Errorf("%w; if the header is misread, give --header-line or --separator", err)
	}
	return err
}

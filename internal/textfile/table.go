package textfile

import (
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"golang.org/x/text/encoding"
)

// TableOptions settle what a file leaves open. With the zero value it is worked out.
type TableOptions struct {
	Separator  rune
	HeaderLine int               // counted from 1
	CodePage   encoding.Encoding // of a file that is neither UTF-8 nor UTF-16
	// Note is told when a title is skipped, a code page is assumed, or a cell that
	// may be meant as a number stays text.
	Note func(string)
}

// A Table gives the rows of a CSV file as they arrive, the header first.
//
// Commas, semicolons, tabs or bars may separate the cells, and a first line such as
// "sep=;" may say which. Empty rows and a title above the header are skipped. Beyond
// what a Reader takes, the text may be in Windows-1252.
type Table struct {
	source csvSource
	rows   *csv.Reader
	above  int // how many lines come before the first that rows reads
	err    error
}

// A Row is a row that has something in it.
type Row struct {
	Line  int      // on which it starts
	Cells []string // trimmed, unless they were in quotes
}

// Width leaves out the empty cells at the end, with which spreadsheets pad a row.
func (r Row) Width() int {
	for i, cell := range slices.Backward(r.Cells) {
		if strings.Trim(cell, blank) != "" {
			return i + 1
		}
	}
	return 0
}

// NewTable returns the Table of in. It reads nothing until Next is called.
func NewTable(in io.Reader, options TableOptions) *Table {
	if options.Note == nil {
		options.Note = func(string) {}
	}
	return &Table{source: csvSource{lines: NewReader(in), TableOptions: options}}
}

// Next returns the next row. Errors are as a Reader's.
func (t *Table) Next() (Row, error) {
	if t.rows == nil && t.err == nil {
		var found layout
		if found, t.err = t.source.findLayout(); t.err == nil {
			t.above = found.headerLine - 1
			t.source.forget(found.headerLine)
			t.rows = newCSVReader(&t.source, found.separator)
		}
	}
	for t.err == nil {
		var row Row
		if row, t.err = t.read(); t.err == nil && row.Width() > 0 {
			return row, nil
		}
	}
	return Row{}, t.err
}

func newCSVReader(in io.Reader, separator rune) *csv.Reader {
	rows := csv.NewReader(in)
	rows.Comma, rows.FieldsPerRecord, rows.TrimLeadingSpace = separator, -1, separator != '\t' && separator != ' '
	return rows
}

func (t *Table) read() (Row, error) {
	cells, err := t.rows.Read()
	if fault, ok := errors.AsType[*csv.ParseError](err); ok {
		if t.source.err != nil && t.source.err != io.EOF && t.source.given == len(t.source.held) {
			return Row{}, t.source.err
		}
		return Row{}, &LineError{t.above + fault.StartLine, fmt.Errorf(`%w; put a cell that has a quote in quotes, and write that quote twice`, fault.Err)}
	}
	if err != nil {
		return Row{}, err
	}
	for i, cell := range cells {
		line, column := t.rows.FieldPos(i)
		if text := t.source.line(t.above + line).text; strings.HasPrefix(text[min(column-1, len(text)):], `"`) {
			cells[i] = t.source.restoreEnds(cell, t.above+line)
		} else {
			cells[i] = strings.Trim(cell, blank)
		}
	}
	line, _ := t.rows.FieldPos(0)
	t.source.forget(t.source.forgotten + t.source.given + 1)
	return Row{t.above + line, cells}, nil
}

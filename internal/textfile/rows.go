package textfile

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/go-json-experiment/json/jsontext"
)

// Faults of a table that the user can settle, for errors.Is.
var (
	ErrCommaInNumber = errors.New("a number with a comma is ambiguous")
	ErrNotTheHeader  = errors.New("the row doesn't fit the header")
)

// Objects gives each row of a table as a JSON object, whose keys are the header's
// cells. A cell is a number if JSON would read it as one, except that an exponent
// needs a point or a sign, so that a code such as 0E8 stays text. An empty one is null.
type Objects struct {
	Table *Table
	// TextColumns names the columns whose cells are never numbers.
	TextColumns []string
	// DecimalComma says that numbers are written as in 1.234,5.
	DecimalComma bool

	header  Row
	columns []column
	object  []byte
}

// A column remembers enough to say, once, that its numbers are mixed with text.
type column struct{ isText, hasNumber, hasText, noted bool }

var (
	// oddNegative is a negative number as accountants and typesetters write it.
	oddNegative = regexp.MustCompile(`^(−[\d.]+|\([\d.]+\)|[\d.]+-)$`)
	jsonNumber  = regexp.MustCompile(`^-?(0|[1-9]\d*)(\.\d+([eE][+-]?\d+)?|[eE][+-]\d+)?$`)
	// commaNumber has a decimal comma or none, and perhaps points or spaces between thousands.
	commaNumber = regexp.MustCompile(`^-?(0|[1-9]\d*|[1-9]\d{0,2}([. \x{a0}\x{202f}]\d{3})+)(,\d+([eE][+-]?\d+)?)?$`)
	// groupedNumber has commas between thousands.
	groupedNumber  = regexp.MustCompile(`^-?[1-9]\d{0,2}(,\d{3})+(\.\d+)?$`)
	toDecimalPoint = strings.NewReplacer(",", ".", ".", "", " ", "", "\u00a0", "", "\u202f", "")
)

// Next returns the next row's object, as a Reader returns a line.
func (o *Objects) Next() (Line, error) {
	row, err := o.Table.Next()
	if err == nil && o.header.Line == 0 {
		if err := o.setHeader(row); err != nil {
			return Line{}, &LineError{row.Line, err}
		}
		row, err = o.Table.Next()
	}
	if err != nil {
		return Line{}, err
	}
	if err := o.encode(row); err != nil {
		return Line{}, &LineError{row.Line, err}
	}
	return Line{row.Line, o.object}, nil
}

func (o *Objects) setHeader(row Row) error {
	names, seen := row.Cells[:row.Width()], map[string]bool{}
	for _, name := range names {
		if seen[name] && name != "" {
			return fmt.Errorf("the header has %.40q twice; rename one", name)
		}
		seen[name] = true
	}
	o.header, o.columns = Row{row.Line, names}, make([]column, len(names))
	for _, name := range o.TextColumns {
		i := slices.Index(names, name)
		if i < 0 {
			return fmt.Errorf("no column is named %.40q; the header has %.400s", name, strings.Join(names, ", "))
		}
		o.columns[i].isText = true
	}
	return nil
}

func (o *Objects) encode(row Row) (err error) {
	names, cells := o.header.Cells, row.Cells
	if len(cells) < len(names) || row.Width() > len(names) {
		return fmt.Errorf("%w: it has %d cells, and line %d has %d", ErrNotTheHeader, len(cells), o.header.Line, len(names))
	}
	out := append(o.object[:0], '{')
	for i, name := range names {
		switch {
		case name == "" && cells[i] == "":
			continue
		case name == "" && i > 0: // Data frames leave only their first column, the index, unnamed.
			return fmt.Errorf("%w: column %d has no name in line %d", ErrNotTheHeader, i+1, o.header.Line)
		case len(out) > 1:
			out = append(out, ',')
		}
		out, _ = jsontext.AppendQuote(out, name) // a Table's text is valid UTF-8
		c := &o.columns[i]
		if out, err = o.appendCell(append(out, ':'), cells[i], c.isText); err != nil {
			return fmt.Errorf("column %.40q: %w", name, err)
		}
		if cells[i] != "" && c.turnsMixed(cells[i], out[len(out)-1] == '"') {
			o.Table.source.Note(fmt.Sprintf("line %d, at %.40q: the column %.40q has both numbers and text, and text never compares with a number", row.Line, cells[i], name))
		}
	}
	o.object = append(out, '}')
	return nil
}

func (c *column) turnsMixed(cell string, asText bool) bool {
	if c.isText || c.noted {
		return false
	}
	c.hasText, c.hasNumber = c.hasText || asText, c.hasNumber || !asText || oddNegative.MatchString(cell)
	c.noted = c.hasText && c.hasNumber
	return c.noted
}

func (o *Objects) appendCell(out []byte, cell string, isText bool) ([]byte, error) {
	switch {
	case cell == "":
		return append(out, "null"...), nil
	case isText || !strings.Contains("-0123456789", cell[:1]):
	case o.DecimalComma && commaNumber.MatchString(cell):
		return append(out, toDecimalPoint.Replace(cell)...), nil
	case o.DecimalComma && strings.Contains(cell, ".") && (jsonNumber.MatchString(cell) || groupedNumber.MatchString(cell)):
		return nil, fmt.Errorf("%.40q has a decimal point, where a comma is expected", cell)
	case jsonNumber.MatchString(cell):
		return append(out, cell...), nil
	case strings.Contains(cell, ",") && (commaNumber.MatchString(cell) || groupedNumber.MatchString(cell)):
		return nil, fmt.Errorf("%w: %.40q may have a decimal comma or a thousands separator", ErrCommaInNumber, cell)
	}
	return jsontext.AppendQuote(out, cell)
}

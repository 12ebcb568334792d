package textfile

import (
	"bytes"
	"errors"
	"fmt"
	"io"

	"github.com/go-json-experiment/json/jsontext"
)

// Records gives the records of a stream as they arrive. Each line that is not blank
// is one, unless the stream starts as a JSON array or as indented JSON. Then each
// element of an array is a record, as is each value outside one, without white space.
type Records struct {
	lines   *Reader
	started bool
	values  *jsontext.Decoder // nil while lines are records
	source  jsonSource
	err     error
}

// NewRecords returns the Records of in. It reads nothing until Next is called.
func NewRecords(in io.Reader) *Records { return &Records{lines: NewReader(in)} }

// pieceSize is how much of a line is read at once, since a whole array may be on one.
const pieceSize = 32 << 10

// Next returns the next record, with the line on which it starts. Unlike a Reader it
// keeps the white space around a line that is not a JSON object. Errors are as a Reader's.
func (r *Records) Next() (Line, error) {
	for r.values == nil && r.lines.advance(pieceSize) {
		start := bytes.TrimLeft(r.lines.line, blank)
		if !r.started && startsDocument(start) {
			r.source = jsonSource{lines: r.lines}
			r.source.hold(start)
			r.values = jsontext.NewDecoder(&r.source, jsontext.AllowDuplicateNames(true))
		} else if line, ok := r.lines.whole(); ok {
			if r.started = true; line.Text[0] != '{' {
				line.Text = bytes.TrimPrefix(r.lines.line, []byte("\ufeff"))
			}
			return line, nil
		}
	}
	if r.values == nil {
		return Line{}, r.lines.err
	}
	var record Line
	if r.err == nil {
		record, r.err = r.nextValue()
	}
	return record, r.err
}

// startsDocument tells the start of an array from a line such as "[INFO] started",
// and that of an indented object from a line of JSON.
func startsDocument(start []byte) bool {
	if !bytes.HasPrefix(start, []byte("[")) {
		return string(bytes.TrimRight(start, blank)) == "{"
	}
	if bytes.HasPrefix(bytes.TrimLeft(start[1:], blank), []byte("{")) {
		return true
	}
	for d := jsontext.NewDecoder(bytes.NewBuffer(start), jsontext.AllowDuplicateNames(true)); ; {
		if _, err := d.ReadToken(); err != nil {
			return err == io.EOF || errors.Is(err, io.ErrUnexpectedEOF)
		}
	}
}

func (r *Records) nextValue() (Line, error) {
	d := r.values
	kind := d.PeekKind()
	for ; kind == '[' && d.StackDepth() == 0 || kind == ']'; kind = d.PeekKind() {
		if _, err := d.ReadToken(); err != nil {
			return Line{}, r.explain(err)
		}
	}
	line := r.lines.number
	r.source.given = 0
	value, err := d.ReadValue()
	if err != nil {
		return Line{}, r.explain(err)
	}
	value = value.Clone()
	err = value.Compact()
	return Line{line, value}, err
}

func (r *Records) explain(err error) error {
	if fault, ok := errors.AsType[*LineError](err); ok {
		return fault
	}
	if syntax, ok := errors.AsType[*jsontext.SyntacticError](err); ok {
		return &LineError{r.lines.number, fmt.Errorf("not JSON in UTF-8: %w", syntax.Err)}
	}
	return err
}

// jsonSource reads no further than the end of a line, so that the number of the last
// line read is where its decoder stands.
type jsonSource struct {
	lines *Reader
	held  []byte
	given int // bytes since the current record started
}

func (s *jsonSource) hold(piece []byte) {
	if s.held = piece; s.lines.end != 0 {
		s.held = append(piece, '\n')
	} else if s.lines.err == io.EOF {
		s.held = bytes.TrimSuffix(piece, []byte("\x1a"))
	}
}

func (s *jsonSource) Read(p []byte) (int, error) {
	for len(s.held) == 0 {
		if s.given > MaxLine {
			return 0, &LineError{s.lines.number, fmt.Errorf("the record is %w", errTooLong)}
		}
		if !s.lines.advance(pieceSize) {
			return 0, s.lines.err
		}
		s.hold(s.lines.line)
	}
	n := copy(p, s.held)
	s.held, s.given = s.held[n:], s.given+n
	return n, nil
}

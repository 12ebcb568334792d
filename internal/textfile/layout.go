package textfile

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"
)

// ErrTwoSeparators says that a table reads equally well with either of two separators.
var ErrTwoSeparators = errors.New("the separator is ambiguous")

// The layout is decided as soon as the lines leave no doubt, so that a live stream is
// not held up, and at the latest after so many lines or bytes.
const (
	sampleLines = 64
	sampleBytes = 256 << 10
)

// A layout is one way to read the start of a table.
type layout struct {
	separator  rune
	headerLine int  // 0 if there is no header
	titled     bool // something stands above the header
	// fitting counts the rows after the header that have its width, up to the first that
	// has another.
	fitting int
}

func (s *csvSource) findLayout() (layout, error) {
	if !s.skipPreamble() {
		return layout{}, s.err
	}
	separators := []rune{',', ';', '\t', '|'}
	if s.Separator != 0 {
		separators = []rune{s.Separator}
	}
	for last := false; ; last = len(s.held) >= sampleLines || s.heldBytes >= sampleBytes || !s.hold() {
		var tried []layout
		for _, separator := range separators {
			if l := s.try(separator); l.headerLine > 0 && (l.fitting > 0 || !l.titled) {
				tried = append(tried, l)
			}
		}
		slices.SortStableFunc(tried, func(a, b layout) int {
			return cmp.Or(cmp.Compare(b.fitting, a.fitting), cmp.Compare(a.headerLine, b.headerLine))
		})
		tied := len(tried) > 1 && tried[0].fitting == tried[1].fitting && tried[0].headerLine == tried[1].headerLine
		switch {
		case !last && (len(tried) == 0 || tied || tried[0].fitting == 0):
		case len(tried) == 0:
			return layout{separator: separators[0], headerLine: s.forgotten + 1}, nil // one column
		case tied && tried[0].fitting > 0:
			return layout{}, &LineError{tried[0].headerLine, fmt.Errorf("%w: both %q and %q fit", ErrTwoSeparators, tried[0].separator, tried[1].separator)}
		default:
			if tried[0].titled {
				s.Note(fmt.Sprintf("line %d is taken as the header, and what is above it as a title", tried[0].headerLine))
			}
			return tried[0], nil
		}
	}
}

// skipPreamble holds the first line that may be the header, and reports whether there is one.
func (s *csvSource) skipPreamble() bool {
	for ; s.hold(); s.forget(s.lines.number + 1) {
		text := s.held[0].text
		declared, declares := strings.CutPrefix(strings.ToLower(strings.TrimLeft(text, ` "`)), "sep=")
		if separator, _ := utf8.DecodeRuneInString(declared); declares && CanSeparate(separator) {
			s.Separator = cmp.Or(s.Separator, separator)
		} else if strings.Trim(text, blank+",;") != "" && s.lines.number >= s.HeaderLine {
			return true
		}
	}
	return false
}

// CanSeparate reports whether a character can be a table's separator.
func CanSeparate(r rune) bool { return !strings.ContainsRune("\x00\"\r\n\ufffd", r) }

// try reads the held lines with a separator. A title has one cell, so the header is
// the first row with more.
func (s *csvSource) try(separator rune) layout {
	var sample strings.Builder
	for _, line := range s.held {
		sample.WriteString(line.text + "\n")
	}
	l, columns := layout{separator: separator}, 0
	for rows := newCSVReader(strings.NewReader(sample.String()), separator); ; {
		cells, err := rows.Read()
		switch used := (Row{Cells: cells}).Width(); {
		case err == io.EOF || err != nil && columns > 0:
			return l
		case err == nil && used == 0:
		case columns > 0 && used <= columns && len(cells) >= columns:
			l.fitting++
		case columns > 0:
			return l
		case err == nil && used > 1 && (!l.titled || strings.ContainsFunc(strings.Join(cells, ""), unicode.IsLetter)):
			line, _ := rows.FieldPos(0)
			l.headerLine, columns = s.forgotten+line, used
		case s.HeaderLine > 0:
			return l
		default:
			l.titled = true
		}
	}
}

package textfile

import (
	"bytes"
	"fmt"
	"io"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"
)

// csvSource gives encoding/csv what it can read: one line at a time, in UTF-8 and
// ending in LF. It holds on to the lines of the current row as they were.
type csvSource struct {
	TableOptions
	lines *Reader
	err   error
	// sawUnicode is set by the first character beyond ASCII that is valid UTF-8. After
	// that an invalid byte is damage, and no sign of a code page.
	sawUnicode bool

	held      []csvLine
	heldBytes int
	forgotten int    // how many lines come before held
	given     int    // how many of held Read has begun to give
	rest      string // of the last of those
}

type csvLine struct{ text, end string }

func (s *csvSource) line(number int) *csvLine { return &s.held[number-1-s.forgotten] }

// forget lets go of the lines before the one with that number.
func (s *csvSource) forget(number int) {
	n := min(number-1-s.forgotten, len(s.held))
	for _, line := range s.held[:n] {
		s.heldBytes -= len(line.text) + 1
	}
	s.held, s.forgotten, s.given = s.held[n:], s.forgotten+n, max(s.given-n, 0)
}

// hold reads one more line, and reports whether there was one.
func (s *csvSource) hold() bool {
	r := s.lines
	if s.err != nil {
		return false
	}
	if !r.advance(MaxLine) || !r.finish() || r.err == io.EOF && len(r.line) == 0 {
		s.err = r.err
		return false
	}
	text, err := s.decode(r.line)
	if s.heldBytes += len(text) + 1; err != nil {
		s.err = &LineError{r.number, err}
		return false
	} else if s.heldBytes > MaxLine {
		s.err = &LineError{s.forgotten + 1, fmt.Errorf("the row is %w; is a quote left open?", errTooLong)}
		return false
	}
	if n := len(s.held); n > 0 && r.endedCRLF {
		s.held[n-1].end = "\r\n"
	}
	s.held = append(s.held, csvLine{strings.TrimSuffix(strings.TrimPrefix(text, "\ufeff"), "\x1a"), string(r.end)})
	return true
}

func (s *csvSource) decode(line []byte) (string, error) {
	s.sawUnicode = s.sawUnicode || s.lines.order != nil || s.lines.number == 1 && bytes.HasPrefix(line, []byte("\ufeff"))
	if s.sawUnicode || bytes.IndexByte(line, 0) >= 0 {
		return string(line), checkUTF8(line)
	}
	if s.CodePage == nil && utf8.Valid(line) {
		s.sawUnicode = utf8.RuneCount(line) < len(line)
		return string(line), nil
	}
	assumed := s.CodePage == nil
	if assumed && mostlyUTF8(line) {
		return "", checkUTF8(line)
	} else if assumed {
		s.CodePage = charmap.Windows1252
	}
	text, err := s.CodePage.NewDecoder().String(string(line))
	if err != nil || strings.ContainsRune(text, utf8.RuneError) {
		return "", fmt.Errorf("the text is neither UTF-8 nor %v; save the file as UTF-8", s.CodePage)
	}
	if assumed {
		s.Note(fmt.Sprintf("line %d is not UTF-8, so the file is read as Windows-1252: %.80q", s.lines.number, text))
	}
	return text, nil
}

// mostlyUTF8 tells a damaged line from one in a code page, whose bytes beyond ASCII
// rarely happen to form a character.
func mostlyUTF8(line []byte) bool {
	valid := bytes.ToValidUTF8(line, nil)
	return len(valid)-utf8.RuneCount(valid) >= len(line)-len(valid)
}

func (s *csvSource) Read(p []byte) (int, error) {
	if s.rest == "" {
		if s.given == len(s.held) && !s.hold() {
			return 0, s.err
		}
		s.rest = s.held[s.given].text + "\n"
		s.given++
	}
	n := copy(p, s.rest)
	s.rest = s.rest[n:]
	return n, nil
}

// restoreEnds gives a cell that starts on a line the line ends that it was written with.
func (s *csvSource) restoreEnds(cell string, line int) string {
	if !strings.Contains(cell, "\n") {
		return cell
	}
	var restored strings.Builder
	for part := range strings.Lines(cell) {
		part, ended := strings.CutSuffix(part, "\n")
		if restored.WriteString(part); ended {
			restored.WriteString(s.line(line).end)
			line++
		}
	}
	return restored.String()
}

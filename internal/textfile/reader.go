package textfile

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"unicode/utf16"
	"unicode/utf8"
)

// MaxLine bounds a line, in bytes. It leaves room for a payload of 1 MiB in
// which JSON escapes every byte.
const MaxLine = 16 << 20

// LineError is a fault in the text itself, as opposed to a failure to read it.
type LineError struct {
	Line int // counted from 1
	Err  error
}

func (e *LineError) Error() string { return fmt.Sprintf("line %d: %v", e.Line, e.Err) }
func (e *LineError) Unwrap() error { return e.Err }

// Line is a line that is not blank.
type Line struct {
	Number int    // counted from 1, blank lines included
	Text   []byte // valid UTF-8, trimmed; overwritten by the next call of Next
}

// Reader splits a stream into lines.
type Reader struct {
	in      *bufio.Reader
	sniffed bool
	order   binary.ByteOrder // the byte order of UTF-16 input, or nil for UTF-8
	afterCR bool             // the last character was CR, so an LF now is part of CRLF
	number  int
	line    []byte
	err     error
	// end is the CR or LF that ended line, or 0 if it has no end yet. endedCRLF says that
	// the line before it ended in both, which shows only once that LF has been read.
	end       byte
	endedCRLF bool
}

// NewReader returns a Reader of in. It reads nothing until Next is called.
func NewReader(in io.Reader) *Reader {
	return &Reader{in: bufio.NewReaderSize(in, 64<<10)}
}

// Next returns the next line that is not blank, without waiting for any input
// beyond its end. The error is io.EOF after the last line, a *LineError for
// bad text, or the stream's own; it is returned again by every later call.
func (r *Reader) Next() (Line, error) {
	for r.advance(MaxLine) {
		if line, ok := r.whole(); ok {
			return line, nil
		}
	}
	return Line{}, r.err
}

// blank is what may surround a line's text. A byte-order mark can start any line of
// files that were concatenated, and old tools end a file with Ctrl-Z.
const blank = " \t\f\u00a0\ufeff\x1a"

// advance replaces line with the next one or, if that is longer, with a little over
// limit bytes of it. It reports false if the text has ended or failed.
func (r *Reader) advance(limit int) bool {
	if !r.sniffed {
		r.sniffed, r.end = true, '\n'
		r.err = r.sniff()
	}
	if r.err != nil {
		return false
	}
	if r.end != 0 {
		r.number++
	}
	r.line, r.end, r.endedCRLF = r.line[:0], 0, false
	return r.extend(limit)
}

// finish reads the rest of the line.
func (r *Reader) finish() bool {
	if r.extend(MaxLine) && len(r.line) > MaxLine {
		r.err = &LineError{r.number, errTooLong}
	}
	return r.err == nil || r.err == io.EOF
}

var errTooLong = fmt.Errorf("longer than the limit of %d MiB", MaxLine>>20)

// whole finishes the line, and reports false if it is blank or bad.
func (r *Reader) whole() (Line, bool) {
	if !r.finish() {
		return Line{}, false
	}
	if err := checkUTF8(r.line); err != nil {
		r.err = &LineError{r.number, err}
		return Line{}, false
	}
	text := bytes.Trim(r.line, blank)
	return Line{r.number, text}, len(text) > 0
}

// sniff detects UTF-16 by its byte-order mark or, failing that, by the zero byte
// beside the ASCII character that the input is expected to start with.
func (r *Reader) sniff() error {
	head, err := r.in.Peek(2)
	switch {
	case len(head) < 2 && err != io.EOF:
		return err
	case len(head) < 2:
	case string(head) == "\xff\xfe", head[0] != 0 && head[1] == 0:
		r.order = binary.LittleEndian
	case string(head) == "\xfe\xff", head[0] == 0 && head[1] != 0:
		r.order = binary.BigEndian
	}
	return nil
}

// extend reads until the line ends or is over the limit.
func (r *Reader) extend(limit int) bool {
	for r.err == nil && r.end == 0 && len(r.line) <= limit {
		var last rune
		last, r.err = r.appendChar()
		afterCR := r.afterCR
		if r.afterCR = last == '\r'; last != '\r' && last != '\n' {
			continue
		}
		if r.line = r.line[:len(r.line)-1]; last == '\n' && afterCR {
			r.endedCRLF = true
		} else {
			r.end = byte(last)
		}
	}
	return r.err == nil || r.err == io.EOF
}

// appendChar adds a byte of UTF-8, or a character of UTF-16, to the line, and
// returns it.
func (r *Reader) appendChar() (rune, error) {
	if r.order == nil {
		b, err := r.in.ReadByte()
		if err == nil {
			r.line = append(r.line, b)
		}
		return rune(b), err
	}
	c, err := r.readUnit()
	if err != nil {
		return 0, err
	}
	if utf16.IsSurrogate(c) {
		low, err := r.readUnit()
		if err != nil && err != io.EOF {
			return 0, err
		}
		if c = utf16.DecodeRune(c, low); c == utf8.RuneError {
			return 0, &LineError{r.number, errors.New("half of a UTF-16 surrogate pair; save the file as UTF-8")}
		}
	}
	r.line = utf8.AppendRune(r.line, c)
	return c, nil
}

func (r *Reader) readUnit() (rune, error) {
	unit, err := r.in.Peek(2)
	if len(unit) == 1 && err == io.EOF {
		return 0, &LineError{r.number, errors.New("the UTF-16 text ends in the middle of a character")}
	}
	if err != nil {
		return 0, err
	}
	c := rune(r.order.Uint16(unit))
	_, err = r.in.Discard(2)
	return c, err
}

func checkUTF8(text []byte) error {
	if bytes.IndexByte(text, 0) >= 0 {
		return errors.New("a zero byte: this is not UTF-8 or UTF-16 text; save the file as UTF-8")
	}
	if utf8.Valid(text) {
		return nil
	}
	for at, column := 0, 1; ; column++ {
		c, size := utf8.DecodeRune(text[at:])
		if c == utf8.RuneError && size == 1 {
			return fmt.Errorf("byte 0x%02X at column %d is not UTF-8; save the file as UTF-8", text[at], column)
		}
		at += size
	}
}

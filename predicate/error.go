package predicate

import (
	"fmt"
	"unicode/utf8"
)

// A SyntaxError says where and why a text is not a predicate.
type SyntaxError struct {
	Input    string // the whole text
	Offset   int    // where in Input the fault is, in bytes from 0
	Position int    // the same place, in characters from 1
	Cause    string // what is wrong, and what to write instead
}

// Error returns one line, with no control character and a long input shortened.
func (e *SyntaxError) Error() string {
	return fmt.Sprintf("predicate %s: position %d: %s", excerpt(e.Input), e.Position, e.Cause)
}

func (p *parser) errorf(offset int, format string, args ...any) error {
	return &SyntaxError{
		Input:    p.text,
		Offset:   offset,
		Position: utf8.RuneCountInString(p.text[:offset]) + 1,
		Cause:    fmt.Sprintf(format, args...),
	}
}

// excerpt quotes the start of s for a message.
func excerpt(s string) string {
	const maxRunes = 80
	if utf8.RuneCountInString(s) > maxRunes {
		return fmt.Sprintf("%.*q...", maxRunes, s)
	}
	return fmt.Sprintf("%q", s)
}

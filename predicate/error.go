package predicate

import (
	"fmt"
	"unicode/utf8"
)

// A SyntaxError says where and why a text is not a predicate, or not an expression.
type SyntaxError struct {
	Input    string // the whole text
	Offset   int    // where in Input the fault is, in bytes from 0
	Position int    // the same place, in characters from 1
	Cause    string // what is wrong, and what to write instead

	inExpression bool
}

// Error returns one line, with no control character and a long input shortened.
func (e *SyntaxError) Error() string {
	language := "predicate"
	if e.inExpression {
		language = "expression"
	}
	return fmt.Sprintf("%s %s: position %d: %s", language, excerpt(e.Input), e.Position, e.Cause)
}

func (p *parser) errorf(offset int, format string, args ...any) error {
	return &SyntaxError{
		Input:    p.text,
		Offset:   offset,
		Position: utf8.RuneCountInString(p.text[:offset]) + 1,
		Cause:    fmt.Sprintf(format, args...),

		inExpression: p.inExpression,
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

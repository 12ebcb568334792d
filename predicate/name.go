package predicate

import (
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/cases"
	"golang.org/x/text/unicode/norm"
)

// isDelimiter marks the bytes that end an unquoted name.
var isDelimiter = [256]bool{
	'/': true, '"': true, '=': true, '<': true, '>': true, '[': true, ']': true, '(': true, ')': true,
}

// isPlain reports whether s is printable ASCII that normalise would leave alone.
func isPlain(s string) bool {
	prev := byte(' ')
	for i := range len(s) {
		c := s[i]
		if c < ' ' || c > '~' || 'A' <= c && c <= 'Z' || c == ' ' && prev == ' ' {
			return false
		}
		prev = c
	}
	return prev != ' '
}

// normalise returns the one spelling of a name: single spaces, case folded, NFC.
func normalise(name string) string {
	if isPlain(name) {
		return name
	}
	name = strings.Join(strings.Fields(name), " ")
	if lower := strings.ToLower(name); isPlain(lower) {
		return lower
	}
	// Folding needs decomposed input. For Cherokee, cases.Fold swaps capitals and
	// small letters instead of choosing one, so ToLower follows it.
	return norm.NFC.String(strings.ToLower(cases.Fold().String(norm.NFD.String(name))))
}

// normalName normalises and checks the name that was written at offset.
func (p *parser) normalName(offset int, written string) (string, error) {
	name := normalise(written)
	switch {
	case name == "":
		return "", p.errorf(offset, "empty name: an attribute starts with one, as in surf or price<5")
	case len(name) > MaxNameLength:
		return "", p.errorf(offset, "the name has %d bytes, and the limit is %d", len(name), MaxNameLength)
	case name != written && normalise(name) != name:
		// Normalisation breaks up runs of over 30 combining marks, and a second pass
		// may break them elsewhere. Such a name has no stable canonical form.
		return "", p.errorf(offset, "the name has too many combining marks in a row")
	}
	return name, nil
}

// isInvisible reports whether r could disturb a terminal or hide in a name. The
// two joiners are part of ordinary Persian, Indic and emoji spelling.
func isInvisible(r rune) bool {
	return unicode.IsControl(r) || unicode.Is(unicode.Cf, r) && r != '\u200c' && r != '\u200d'
}

// isOperatorLookalike reports whether r looks like a comparison but is none.
// Taken as part of a name, it would silently make the attribute a topic.
func isOperatorLookalike(r rune) bool { return strings.ContainsRune("≤≥≠≮≯＜＝＞", r) }

// bareName checks and normalises the unquoted name that was written at offset.
func (p *parser) bareName(offset int, written string) (string, error) {
	if isPlain(written) && len(written) <= MaxNameLength {
		return written, nil
	}
	for i, r := range written {
		switch {
		case isInvisible(r) && !unicode.IsSpace(r):
			return "", p.errorf(offset+i, "invisible character %U: remove it, or put the name in quotes", r)
		case isOperatorLookalike(r):
			return "", p.errorf(offset+i, "%c is not an operator: use =, <, <=, > or >=, or put the name in quotes", r)
		}
	}
	return p.normalName(offset, written)
}

func (p *parser) quotedName() (string, error) {
	start := p.pos
	name, err := p.quoted()
	if err != nil {
		return "", err
	}
	return p.normalName(start, name)
}

// quoted reads a name or a text in double quotes, with the escapes of a Go string.
func (p *parser) quoted() (string, error) {
	start := p.pos
	var name []byte
	for p.pos++; p.pos < len(p.text); {
		switch c := p.text[p.pos]; c {
		case '"':
			p.pos++
			return string(name), nil
		case '\\':
			r, _, tail, err := strconv.UnquoteChar(p.text[p.pos:], '"')
			if err != nil || !isEscape(p.text[p.pos+1], r) {
				return "", p.errorf(p.pos, `unknown escape: use \\, \", \n, \r, \t, \x00 to \x7f, \uXXXX or \UXXXXXXXX`)
			}
			name = utf8.AppendRune(name, r)
			p.pos = len(p.text) - len(tail)
		default:
			name = append(name, c)
			p.pos++
		}
	}
	return "", p.errorf(start, "the quote is never closed")
}

// isEscape leaves out Go's rarer escapes: "a\b" is more likely a mistake than a
// backspace, and \xe9 could be a byte or a character.
func isEscape(letter byte, r rune) bool {
	return strings.IndexByte(`\"nrtuU`, letter) >= 0 || letter == 'x' && r < utf8.RuneSelf
}

// needsQuotes reports whether a normalised name would be misread without them.
func needsQuotes(name string) bool {
	spaced := false
	for _, r := range name {
		switch {
		case r == ' ':
			spaced = true
		case r < utf8.RuneSelf:
			if isDelimiter[r] || r < ' ' || r > '~' {
				return true
			}
		case isInvisible(r) || isOperatorLookalike(r):
			return true
		}
	}
	return spaced && rangeMarker(name) >= 0
}

// endsLikeOperator reports whether "=" after the name would read as != or ~=.
func endsLikeOperator(name string) bool {
	return strings.HasSuffix(name, "!") || strings.HasSuffix(name, "~")
}

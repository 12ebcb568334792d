package predicate

import (
	"errors"
	"slices"
	"strings"
	"unicode/utf8"
)

// A pattern is the right side of LIKE, cut at each %. Its first and last parts are
// fixed to the ends of the text, and each of the others is taken at its earliest
// place. So matching never goes back, and reads the text once.
type pattern []part

// A part is a run of characters, in which anyRune stands for _.
type part struct {
	runes []rune
	plain string // the same characters, if there is no anyRune and they are few
}

const (
	anyRune rune = -1
	// maxPlainPart keeps strings.Index from the longer strings with which it can be
	// made to take quadratic time.
	maxPlainPart = 32
)

// compilePattern takes an escape that is one character, or empty for none.
func compilePattern(text, escape string) (pattern, error) {
	parts, escaped := pattern{{}}, false
	for _, r := range text {
		last := &parts[len(parts)-1]
		switch {
		case escaped:
			last.runes, escaped = append(last.runes, r), false
		case string(r) == escape:
			escaped = true
		case r == '_':
			last.runes = append(last.runes, anyRune)
		case r != '%':
			last.runes = append(last.runes, r)
		case len(last.runes) > 0 || len(parts) == 1:
			parts = append(parts, part{})
		}
	}
	if escaped {
		return nil, errors.New("the pattern ends with its escape character: write that twice to match it")
	}
	for i, p := range parts {
		if plain := string(p.runes); len(plain) <= maxPlainPart && !slices.Contains(p.runes, anyRune) {
			parts[i].plain = plain
		}
	}
	return parts, nil
}

// prefix returns what every matching text starts with, and whether that is all of it.
func (p pattern) prefix() (text string, whole bool) {
	runes := p[0].runes
	if i := slices.Index(runes, anyRune); i >= 0 {
		return string(runes[:i]), false
	}
	return string(runes), len(p) == 1
}

// steps bounds the work of matching a text, beyond that of reading the pattern.
func (p pattern) steps(text string) int {
	widest := 0
	for i := 1; i < len(p)-1; i++ {
		widest = max(widest, p[i].words())
	}
	return widest * len(text)
}

func (p pattern) matches(text string) bool {
	for _, want := range p[0].runes {
		r, size := utf8.DecodeRuneInString(text)
		if size == 0 || want != r && want != anyRune {
			return false
		}
		text = text[size:]
	}
	if len(p) == 1 {
		return text == ""
	}
	for _, want := range slices.Backward(p[len(p)-1].runes) {
		r, size := utf8.DecodeLastRuneInString(text)
		if size == 0 || want != r && want != anyRune {
			return false
		}
		text = text[:len(text)-size]
	}
	found := true
	for i := 1; found && i < len(p)-1; i++ {
		text, found = p[i].skip(text)
	}
	return found
}

func (p *part) words() int { return (len(p.runes) + 63) / 64 }

// skip returns the text after the first place that p matches. It is the shift-and
// algorithm: bit i of the state says that the first i+1 characters of p end here.
func (p *part) skip(text string) (rest string, found bool) {
	if p.plain != "" {
		_, rest, found = strings.Cut(text, p.plain)
		return rest, found
	}
	if len(text) < len(p.runes) {
		return "", false
	}
	// A character is looked up as three groups of seven bits, since a table of all
	// characters would be too large, and a map too slow.
	const group = 128
	n := p.words()
	words := make([]uint64, (3*group+2)*n)
	state, wild, table := words[:n], words[n:2*n], words[2*n:]
	rows := func(r rune) (low, middle, high int) {
		return int(r%group) * n, int(group+r/group%group) * n, int(2*group+r/group/group) * n
	}
	for i, r := range p.runes {
		word, bit := i/64, uint64(1)<<(i%64)
		if r == anyRune {
			wild[word] |= bit
			continue
		}
		low, middle, high := rows(r)
		table[low+word] |= bit
		table[middle+word] |= bit
		table[high+word] |= bit
	}
	last := uint64(1) << ((len(p.runes) - 1) % 64)
	for at, r := range text {
		low, middle, high := rows(r)
		carry := uint64(1)
		for i, bits := range state {
			state[i], carry = (bits<<1|carry)&(table[low+i]&table[middle+i]&table[high+i]|wild[i]), bits>>63
		}
		if state[n-1]&last != 0 {
			return text[at+utf8.RuneLen(r):], true
		}
	}
	return "", false
}

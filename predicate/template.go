package predicate

import (
	"cmp"
	"fmt"
	"strings"
)

// A Template is a predicate in which {field} stands for that field of a record:
//
//	orders/order:{id}/total={total}/country={customer.country}
//
// In a name, or between quotes, the field's value is spelled out. As a whole value,
// a number is a number, a date or an RFC 3339 time is that, and any other text or a
// boolean is a text value. No value is ever read as syntax. A brace is written twice.
type Template struct {
	pieces []piece
	fixed  Predicate // if there is no placeholder
}

// A piece is a stretch of a predicate's text, or else a placeholder.
type piece struct {
	text   string // of a placeholder, what stands between the braces
	field  path   // nil for plain text
	quoted bool   // the placeholder stands between quotes
}

// ParseTemplate reads a template. The error is a [*SyntaxError]. A mistake in the
// predicate around a placeholder shows only in Fill.
func ParseTemplate(text string) (Template, error) {
	p := templateParser{parser: parser{text: text}}
	if err := p.checkText(); err != nil {
		return Template{}, err
	}
	for !p.atEnd() {
		if err := p.step(); err != nil {
			return Template{}, err
		}
	}
	p.endName()
	t := Template{pieces: p.pieces}
	if p.placeholders > 0 {
		return t, nil
	}
	var err error
	t.fixed, err = t.Fill(nil)
	return t, err
}

type templateParser struct {
	parser
	pieces       []piece
	placeholders int
	inQuotes     bool
	inValue      bool // the name of this attribute has ended
	name         int  // the index of its first piece
	needsQuotes  bool // it is bare, and has a placeholder
}

func (p *templateParser) emit(from, to int) {
	p.pieces = append(p.pieces, piece{text: p.text[from:to]})
	p.pos = to
}

func (p *templateParser) step() error {
	switch c, rest := p.text[p.pos], p.text[p.pos:]; {
	case strings.HasPrefix(rest, "{{"), strings.HasPrefix(rest, "}}"):
		p.emit(p.pos+1, p.pos+2)
	case c == '{':
		return p.placeholder()
	case c == '}':
		return p.errorf(p.pos, "unexpected }: write a brace that is part of a name twice")
	case p.inQuotes && c == '\\':
		p.emit(p.pos, min(p.pos+2, len(p.text)))
	case p.inQuotes || !isDelimiter[c]:
		p.inQuotes = p.inQuotes && c != '"'
		p.emit(p.pos, p.pos+1)
	default:
		p.endName()
		p.emit(p.pos, p.pos+1)
		p.inQuotes, p.inValue, p.name = c == '"', c != '/', len(p.pieces)
	}
	return nil
}

// endName puts a bare name in quotes if it has a placeholder.
func (p *templateParser) endName() {
	if !p.needsQuotes {
		return
	}
	name := append([]piece{{text: `"`}}, p.pieces[p.name:]...)
	for i := range name {
		if name[i].text == `\` && name[i].field == nil {
			name[i].text = `\\`
		}
	}
	p.pieces, p.needsQuotes = append(append(p.pieces[:p.name], name...), piece{text: `"`}), false
}

func (p *templateParser) placeholder() error {
	start := p.pos
	inside, after, closed := strings.Cut(p.text[start+1:], "}")
	if !closed || strings.TrimSpace(inside) == "" {
		return p.errorf(start, "a placeholder names a field, as in {id}; write a brace that is part of a name twice")
	}
	whole := p.inValue && !p.inQuotes
	before := strings.TrimSpace(p.text[:start])
	after = strings.TrimSpace(after) + "/"
	if whole && (!strings.Contains("=<>[(,", before[len(before)-1:]) || !strings.Contains("/,])", after[:1])) {
		return p.errorf(start, `a placeholder must be the whole value; to join it with text, use quotes, as in code="A-{id}"`)
	}
	// Unlike an expression, a placeholder has an end, so its field needs no quotes.
	field := path(strings.Split(strings.TrimSpace(inside), "."))
	sql := whereParser{parser: parser{text: strings.TrimSpace(inside)}}
	if parsed, err := sql.path(); err == nil && sql.atEnd() {
		field = parsed
	}
	p.pieces = append(p.pieces, piece{text: inside, field: field, quoted: !whole})
	p.needsQuotes = !p.inValue
	p.placeholders++
	p.pos += len(inside) + 2
	return nil
}

// Fill returns the predicate for a record. It fails if a field is missing, null, an
// array or an object. The record is read only if there is a placeholder.
func (t Template) Fill(record *Payload) (Predicate, error) {
	if !t.fixed.IsZero() {
		return t.fixed, nil
	}
	var text []byte
	for i := range t.pieces {
		if piece := &t.pieces[i]; piece.field == nil {
			text = append(text, piece.text...)
		} else if value, err := piece.valueIn(record); err != nil {
			return Predicate{}, fmt.Errorf("{%s}: %w", shortened(piece.text), err)
		} else {
			text = append(text, value...)
		}
	}
	return Parse(string(text))
}

// textIn returns the placeholder's value as plain text.
func (p *piece) textIn(record *Payload) (text string, isNumber bool, err error) {
	if err := record.Err(); err != nil {
		return "", false, err
	}
	f := cmp.Or(record.lookup(p.field), record.root.member(p.text))
	if f == nil {
		return "", false, fmt.Errorf("the record has no such field%s", record.nearMiss(p.field))
	}
	switch value := f.scalar(); value.typ {
	case jsonText:
		return value.text, false, nil
	case jsonNumber, jsonBool:
		return string(f.raw), value.typ == jsonNumber, nil
	default:
		return "", false, fmt.Errorf("the field is %s, where a number, a text or a boolean is needed", value.typ.noun())
	}
}

// valueIn returns the placeholder's value, as a predicate spells it in that place.
func (p *piece) valueIn(record *Payload) ([]byte, error) {
	text, isNumber, err := p.textIn(record)
	if err != nil || isNumber {
		return []byte(text), err
	}
	quoted := appendQuoted(nil, text)
	if p.quoted {
		return quoted[1 : len(quoted)-1], nil
	}
	if hasPattern(text, datePattern) {
		if _, err := (&parser{text: text}).dateOrTime(token{text: text}); err == nil {
			return []byte(text), nil
		}
	}
	return quoted, nil
}

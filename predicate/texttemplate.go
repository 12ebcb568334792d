package predicate

import (
	"fmt"
	"strings"
)

// A TextTemplate is plain text in which {field} stands for that field of a record, as it
// does in a [Template]. A brace is written twice, and nothing else is special.
type TextTemplate struct{ pieces []piece }

// ParseTextTemplate reads a template. The error is a [*SyntaxError].
func ParseTextTemplate(text string) (TextTemplate, error) {
	p := templateParser{parser: parser{text: text}, inQuotes: true, inValue: true}
	for !p.atEnd() {
		if plain := strings.IndexAny(text[p.pos:]+"{", "{}"); plain > 0 {
			p.emit(p.pos, p.pos+plain)
		} else if err := p.step(); err != nil {
			return TextTemplate{}, err
		}
	}
	return TextTemplate{p.pieces}, nil
}

// Fill returns the text for a record. It fails if a field is missing, null, an array or an
// object. The record is read only if there is a placeholder.
func (t TextTemplate) Fill(record *Payload) (string, error) {
	var text strings.Builder
	for i := range t.pieces {
		piece := &t.pieces[i]
		value := piece.text
		if piece.field != nil {
			var err error
			if value, _, err = piece.textIn(record); err != nil {
				return "", fmt.Errorf("{%s}: %w", shortened(piece.text), err)
			}
		}
		text.WriteString(value)
	}
	return text.String(), nil
}

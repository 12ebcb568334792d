package predicate

import (
	"encoding/json"
	"errors"
	"fmt"
	"reflect"
	"strconv"
	"strings"
	"unicode/utf8"
)

// atLiteral leaves out text in double quotes, which may be a field.
func (p *whereParser) atLiteral() bool {
	word := p.word()
	return p.at("'") || p.at("?") || p.numeral() != "" || isWord(word, "true") || isWord(word, "false") || isWord(word, "null")
}

// numeral returns what is next if it starts as a number does, with all that sticks to it.
func (p *whereParser) numeral() string {
	rest := p.text[p.pos:]
	if digits(strings.TrimPrefix(trimSign(rest), ".")) == 0 {
		return ""
	}
	for i, r := range rest {
		if i > 0 && !isWordRune(r) && !strings.ContainsRune(".+-:", r) {
			return rest[:i]
		}
	}
	return rest
}

// literal adds the next literal to those of e.
func (p *whereParser) literal(e *expression) (err error) {
	start, before := p.pos, len(e.literals)
	var s scalar
	switch numeral := p.numeral(); {
	case p.symbol("?"):
		err = p.argument(e, start)
	case p.at("'") || p.at(`"`):
		s.typ = jsonText
		s.text, err = p.doubled()
	case numeral != "":
		if s, err = parseNumeral(numeral); err != nil {
			return p.errorf(start, "%v", err)
		}
		p.advance(len(numeral))
	case p.keyword("true"):
		s = boolScalar(true)
	case p.keyword("false"):
		s = boolScalar(false)
	case p.keyword("null"):
	case p.word() != "" && !isKeyword(p.word()):
		return p.errorf(start, "%s is not a literal: put text in single quotes, as in country = 'PT'; two fields can't be compared", excerpt(p.word()))
	default:
		return p.expected("a number, a 'text', true or false")
	}
	if len(e.literals) == before {
		e.literals = append(e.literals, s)
	}
	if p.literals += len(e.literals) - before; err == nil && p.literals > MaxWhereLiterals {
		return p.errorf(start, "more than %d literals", MaxWhereLiterals)
	}
	return err
}

func parseNumeral(text string) (scalar, error) {
	if !isDecimal(trimSign(text)) {
		return null, fmt.Errorf("%s is not a number: put a text or a date in single quotes", excerpt(text))
	}
	s, fits := numberScalar(text)
	if !fits || s.nearest == 0 && significand(text) != "" {
		return null, fmt.Errorf("%s is too large, too small or too long for a float64", excerpt(text))
	}
	return s, nil
}

// argument adds the value, or for a list the values, of the placeholder at offset.
func (p *whereParser) argument(e *expression, offset int) error {
	if p.used == len(p.args) {
		return p.errorf(offset, "placeholder %d has no argument", p.used+1)
	}
	arg := reflect.ValueOf(p.args[p.used])
	p.used++
	values := []reflect.Value{arg}
	if e.op == opIn && arg.Kind() == reflect.Slice && arg.Type().Elem().Kind() != reflect.Uint8 {
		if arg.Len() == 0 {
			return p.errorf(offset, "argument %d is an empty list, and IN needs at least one value", p.used)
		}
		values = values[:0]
		for i := range min(arg.Len(), MaxWhereLiterals+1) {
			values = append(values, reflect.ValueOf(arg.Index(i).Interface()))
		}
	}
	for _, value := range values {
		s, err := scalarOf(value)
		if err != nil {
			return p.errorf(offset, "argument %d: %v", p.used, err)
		}
		e.literals = append(e.literals, s)
	}
	return nil
}

func scalarOf(v reflect.Value) (scalar, error) {
	switch {
	case !v.IsValid():
		return null, nil
	case v.Type() == reflect.TypeFor[json.Number]():
		return parseNumeral(v.String())
	case v.CanInt():
		return parseNumeral(strconv.FormatInt(v.Int(), 10))
	case v.CanUint():
		return parseNumeral(strconv.FormatUint(v.Uint(), 10))
	case v.CanFloat():
		// The shortest decimal is what a JSON encoder writes, also for a float32.
		return parseNumeral(strconv.FormatFloat(v.Float(), 'e', -1, v.Type().Bits()))
	case v.Kind() == reflect.Bool:
		return boolScalar(v.Bool()), nil
	case v.Kind() != reflect.String:
		return null, fmt.Errorf("a %s is no JSON value: pass a string, a number, a bool or nil", v.Type())
	case !utf8.ValidString(v.String()):
		return null, errors.New("the text is not UTF-8")
	}
	return textScalar(v.String()), nil
}

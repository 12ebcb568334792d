package predicate

import (
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"
)

// Parse reads a predicate. The error is a [*SyntaxError].
func Parse(text string) (Predicate, error) {
	p := parser{text: text}
	if err := p.checkText(); err != nil {
		return Predicate{}, err
	}
	if p.skipSpace(); p.atEnd() {
		return Predicate{}, p.errorf(0, "empty predicate: write at least one attribute, as in surf/price<5")
	}
	attrs := make([]Attribute, 0, min(strings.Count(text, "/")+1, MaxAttributes))
	topics := make([]string, 0, 8) // in written order
	for {
		p.skipSpace()
		start := p.pos
		a, err := p.attribute()
		if err != nil {
			return Predicate{}, err
		}
		if attrs, err = p.conjoin(attrs, a, start); err != nil {
			return Predicate{}, err
		}
		if a.IsTopic() {
			topics = append(topics, a.name)
		}
		if p.skipSpace(); p.atEnd() {
			return assemble(attrs, firstStillTopic(attrs, topics), text), nil
		}
		if !p.take('/') {
			return Predicate{}, p.errorf(p.pos, "unexpected %s: join attributes with /", excerpt(text[p.pos:]))
		}
	}
}

// MustParse is Parse for text fixed in a program. It panics on an error.
func MustParse(text string) Predicate {
	p, err := Parse(text)
	if err != nil {
		panic(err)
	}
	return p
}

// firstStillTopic returns the first of the written topics that is still one. A
// topic stops being one when a range has the same name, as in x/x>1.
func firstStillTopic(attrs []Attribute, topics []string) string {
	for _, name := range topics {
		if i, _ := search(attrs, name); attrs[i].IsTopic() {
			return name
		}
	}
	return ""
}

type parser struct {
	text string
	pos  int

	inExpression bool // the text is that of a Where
}

func (p *parser) checkText() error {
	if len(p.text) > MaxLength {
		return p.errorf(MaxLength, "the text has %d bytes, and the limit is %d", len(p.text), MaxLength)
	}
	if utf8.ValidString(p.text) {
		return nil
	}
	for i := 0; ; {
		r, size := utf8.DecodeRuneInString(p.text[i:])
		if r == utf8.RuneError && size == 1 {
			return p.errorf(i, "byte %#x is not UTF-8: convert the text to UTF-8", p.text[i])
		}
		i += size
	}
}

func (p *parser) atEnd() bool { return p.pos == len(p.text) }

func (p *parser) atAttributeEnd() bool { return p.atEnd() || p.text[p.pos] == '/' }

func (p *parser) take(c byte) bool {
	if p.atEnd() || p.text[p.pos] != c {
		return false
	}
	p.pos++
	return true
}

func (p *parser) skipSpace() {
	if !p.atEnd() && (p.text[p.pos] <= ' ' || p.text[p.pos] >= utf8.RuneSelf) {
		p.pos = len(p.text) - len(strings.TrimLeftFunc(p.text[p.pos:], unicode.IsSpace))
	}
}

// A token is a piece of the text, with its place for error messages.
type token struct {
	text   string
	offset int
}

// until reads up to the first stop byte, and trims spaces at both ends.
func (p *parser) until(stop *[256]bool) token {
	p.skipSpace()
	start := p.pos
	for !p.atEnd() && !stop[p.text[p.pos]] {
		p.pos++
	}
	return token{strings.TrimSpace(p.text[start:p.pos]), start}
}

// conjoin adds a, written at offset, to the sorted attrs. If its name is there
// already, the two are intersected.
func (p *parser) conjoin(attrs []Attribute, a Attribute, offset int) ([]Attribute, error) {
	i, found := search(attrs, a.name)
	switch {
	case !found && len(attrs) == MaxAttributes:
		return nil, p.errorf(offset, "more than %d attributes", MaxAttributes)
	case i == len(attrs):
		return append(attrs, a), nil
	case !found:
		return slices.Insert(attrs, i, a), nil
	}
	old := attrs[i]
	if !a.IsTopic() && !old.IsTopic() && a.lower.kind != old.lower.kind {
		return nil, p.errorf(offset, "%s and %s mix a %s and a %s: use one or the other",
			old, a, min(old.lower.kind, a.lower.kind).noun(), max(old.lower.kind, a.lower.kind).noun())
	}
	_, attrs[i].lower = ordered(old.lower, a.lower)
	attrs[i].upper, _ = ordered(old.upper, a.upper)
	if !attrs[i].lower.less(attrs[i].upper) {
		return nil, p.errorf(offset, "empty range: nothing is both %s and %s, and all attributes must hold", old, a)
	}
	return attrs, nil
}

func (p *parser) attribute() (Attribute, error) {
	if p.atAttributeEnd() {
		return Attribute{}, p.errorf(p.pos, "empty attribute: remove the extra /, or put a name that holds / in quotes")
	}
	if p.text[p.pos] == '"' {
		return p.quotedAttribute()
	}
	written := p.until(&isDelimiter)
	if p.atAttributeEnd() {
		return p.topicOrPrototype(written)
	}
	if p.text[p.pos] == '=' && endsLikeOperator(written.text) {
		last := len(written.text) - 1
		return Attribute{}, p.errorf(written.offset+last,
			"%s= is not an operator: use =, <, <=, > or >=, or put the name in quotes", written.text[last:])
	}
	name, err := p.bareName(written.offset, written.text)
	if err != nil {
		return Attribute{}, err
	}
	return p.condition(name)
}

func (p *parser) quotedAttribute() (Attribute, error) {
	name, err := p.quotedName()
	if err != nil {
		return Attribute{}, err
	}
	p.skipSpace()
	start := p.pos
	rest := p.until(&isDelimiter)
	if rest.text == "" && !p.atAttributeEnd() {
		return p.condition(name)
	}
	switch words := rest.words(); {
	case rest.text == "" || rest.text == "T":
		return topic(name), nil
	case words[0].text == "R":
		return p.prototypeRange(name, words)
	}
	return Attribute{}, p.errorf(start, "unexpected %s after a quoted name: put the whole name in the quotes", excerpt(rest.text))
}

var (
	endsValue = [256]bool{'/': true}
	endsRange = [256]bool{'/': true, ']': true, ')': true}
)

// condition reads what follows a name, from its operator or bracket on.
func (p *parser) condition(name string) (Attribute, error) {
	start := p.pos
	op := p.text[start]
	p.pos++
	switch op {
	case '[', '(':
		return p.bracketed(name, start)
	case '=', '<', '>':
		return p.comparison(name, start)
	}
	return Attribute{}, p.errorf(start, `unexpected %c: put a name that holds it in quotes, with \" for a quote`, op)
}

func (p *parser) comparison(name string, start int) (Attribute, error) {
	op := p.text[start]
	closed := op == '=' || p.take('=')
	if p.skipSpace(); op == '=' && strings.HasPrefix(p.text[p.pos:], `"`) {
		return p.quotedValue(name)
	}
	written := p.until(&endsValue)
	if date := slashedDate(p.text[written.offset:]); date != "" {
		return Attribute{}, p.ambiguousDate(token{date, written.offset})
	}
	v, err := p.value(written)
	if err != nil {
		return Attribute{}, err
	}
	a := Attribute{name: name}
	a.lower, a.upper = v.start.kind.extremes()
	if op == '=' && v.isInfinite() {
		return Attribute{}, p.errorf(written.offset, "infinity is not a value: it can only be the end of a range")
	}
	if op != '<' {
		a.lower = v.asLower(closed)
	}
	if op != '>' {
		a.upper = v.asUpper(closed)
	}
	return p.nonEmpty(a, start)
}

func (p *parser) bracketed(name string, start int) (Attribute, error) {
	inside := p.until(&endsRange)
	lower, upper, ok := strings.Cut(inside.text, ",")
	switch {
	case p.atAttributeEnd() && slashedDateAround(p.text, p.pos) != "":
		return Attribute{}, p.ambiguousDate(token{slashedDateAround(p.text, p.pos), inside.offset})
	case p.atAttributeEnd():
		return Attribute{}, p.errorf(start, "the range is never closed: end it with ] or ), or put the name in quotes")
	case !ok:
		return Attribute{}, p.errorf(start, "a range needs two ends, as in [1,5]; put a name that holds brackets in quotes")
	case strings.Contains(upper, ","):
		return Attribute{}, p.errorf(inside.offset+len(lower),
			"a range has one comma: write a decimal comma as a point, and leave out thousands separators")
	}
	p.pos++
	a, err := p.between(name,
		token{lower, inside.offset}.trimmed(), p.text[start] == '[',
		token{upper, inside.offset + len(lower) + 1}.trimmed(), p.text[p.pos-1] == ']')
	if err != nil {
		return Attribute{}, err
	}
	return p.nonEmpty(a, start)
}

func (t token) trimmed() token {
	rest := strings.TrimLeftFunc(t.text, unicode.IsSpace)
	return token{strings.TrimSpace(rest), t.offset + len(t.text) - len(rest)}
}

// between reads the two ends of a range, which may prove empty.
func (p *parser) between(name string, from token, fromClosed bool, to token, toClosed bool) (Attribute, error) {
	lower, err := p.value(from)
	if err != nil {
		return Attribute{}, err
	}
	upper, err := p.value(to)
	if err != nil {
		return Attribute{}, err
	}
	a := Attribute{name: name, lower: lower.asLower(fromClosed), upper: upper.asUpper(toClosed)}
	switch {
	case a.lower.kind == a.upper.kind:
	case a.lower == minNumber:
		a.lower = minTime
	case a.upper == maxNumber:
		a.upper = maxTime
	default:
		return Attribute{}, p.errorf(to.offset, "the range mixes a number and a time: use one or the other")
	}
	return a, nil
}

func (p *parser) nonEmpty(a Attribute, start int) (Attribute, error) {
	if !a.lower.less(a.upper) {
		return Attribute{}, p.errorf(start, "empty range: nothing lies in %s; the lower end comes first", excerpt(p.text[start:p.pos]))
	}
	return a, nil
}

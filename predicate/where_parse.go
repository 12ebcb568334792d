package predicate

import (
	"strings"
	"unicode"
	"unicode/utf8"
)

// ParseWhere reads an expression. Each ? in it stands for the next argument, as a
// value and never as syntax. An argument is a string, a bool, an integer, a float, a
// json.Number or nil; in the list of IN it may be a slice of those. The error is a
// [*SyntaxError].
func ParseWhere(text string, args ...any) (Where, error) {
	p := whereParser{parser: parser{text: text, inExpression: true}, args: args}
	if len(text) > MaxWhereLength {
		return Where{}, p.errorf(MaxWhereLength, "the text has %d bytes, and the limit is %d", len(text), MaxWhereLength)
	}
	if err := p.checkText(); err != nil {
		return Where{}, err
	}
	if p.skipSpace(); p.atEnd() {
		return Where{}, p.errorf(0, "empty expression: write a condition, as in total > 100")
	}
	root, err := p.joined(opOr)
	if err != nil {
		return Where{}, err
	}
	switch canonical := root.String(); {
	case !p.atEnd():
		return Where{}, p.expected("AND, OR or the end")
	case p.used < len(args):
		return Where{}, p.errorf(p.pos, "more arguments than placeholders: %d for %d", len(args), p.used)
	case len(canonical) <= MaxWhereLength:
		return Where{canonical, root}, nil
	case len(args) > 0:
		return Where{}, p.errorf(p.pos, "with its arguments the text has %d bytes, and the limit is %d", len(canonical), MaxWhereLength)
	}
	return Where{text, root}, nil
}

// MustParseWhere is ParseWhere for text fixed in a program. It panics on an error.
func MustParseWhere(text string, args ...any) Where {
	w, err := ParseWhere(text, args...)
	if err != nil {
		panic(err)
	}
	return w
}

// whereParser descends recursively. Between tokens, it stands after any white space.
type whereParser struct {
	parser
	args            []any
	used            int // of args
	literals, depth int
}

func isWordRune(r rune) bool {
	return r == '_' || r == '$' || unicode.IsLetter(r) || unicode.IsDigit(r) || unicode.IsMark(r)
}

// word returns the keyword, bare name or run of digits that is next, if any.
func (p *whereParser) word() string {
	rest := p.text[p.pos:]
	return rest[:len(rest)-len(strings.TrimLeftFunc(rest, isWordRune))]
}

func (p *whereParser) at(symbol string) bool { return strings.HasPrefix(p.text[p.pos:], symbol) }

func (p *whereParser) advance(bytes int) {
	p.pos += bytes
	p.skipSpace()
}

func (p *whereParser) symbol(symbol string) bool {
	found := p.at(symbol)
	if found {
		p.advance(len(symbol))
	}
	return found
}

func (p *whereParser) keyword(keyword string) bool {
	found := isWord(p.word(), keyword)
	if found {
		p.advance(len(keyword))
	}
	return found
}

// habits are what other languages would have next, with what to write here.
var habits = [...]struct{ symbols, advice string }{
	{"&", "write AND"},
	{"|", "write OR"},
	{"!", "write NOT, or != for unequal"},
	{"‘’“”`", `write straight quotes: ' around text, and " around a field`},
	{"[", "a list is in parentheses, as in x IN (1, 2), and an array is searched with 'red' IN tags"},
	{"+-*/%", `there is no arithmetic; put a field that has such a sign in double quotes, as in "unit-price"`},
}

func (p *whereParser) expected(what string) error {
	if p.atEnd() {
		return p.errorf(p.pos, "the text ends where %s should follow", what)
	}
	next, _ := utf8.DecodeRuneInString(p.text[p.pos:])
	for _, habit := range habits {
		if strings.ContainsRune(habit.symbols, next) {
			return p.errorf(p.pos, "unexpected %c: %s", next, habit.advice)
		}
	}
	return p.errorf(p.pos, "expected %s, and found %s", what, excerpt(p.text[p.pos:]))
}

// joined reads operands with OR, or with AND, between them.
func (p *whereParser) joined(op operator) (*expression, error) {
	keyword, operand := "and", p.factor
	if op == opOr {
		keyword, operand = "or", func() (*expression, error) { return p.joined(opAnd) }
	}
	var operands []*expression
	for more := true; more; more = p.keyword(keyword) {
		e, err := operand()
		if err != nil {
			return nil, err
		}
		operands = append(operands, e)
	}
	if len(operands) == 1 {
		return operands[0], nil
	}
	return &expression{op: op, operands: operands}, nil
}

func (p *whereParser) factor() (*expression, error) {
	start := p.pos
	negation := p.keyword("not")
	if !negation && !p.symbol("(") {
		return p.test()
	}
	if p.depth++; p.depth > MaxWhereDepth {
		return nil, p.errorf(start, "more than %d levels of parentheses and NOT", MaxWhereDepth)
	}
	defer func() { p.depth-- }()
	if negation {
		operand, err := p.factor()
		return &expression{op: opNot, operands: []*expression{operand}}, err
	}
	e, err := p.joined(opOr)
	switch {
	case err != nil || p.symbol(")"):
		return e, err
	case p.atEnd():
		return nil, p.errorf(start, "the parenthesis is never closed")
	}
	return nil, p.expected("AND, OR or )")
}

func (p *whereParser) test() (e *expression, err error) {
	e = &expression{}
	if p.atLiteral() {
		return e, p.literalFirst(e)
	}
	if e.field, err = p.path(); err != nil {
		return nil, err
	}
	if p.keyword("is") {
		if e.op, e.negated = opIsNull, p.keyword("not"); !p.keyword("null") {
			return nil, p.expected("NULL")
		}
		return e, nil
	}
	switch e.negated = p.keyword("not"); {
	case p.keyword("between"):
		return e, p.betweenEnds(e)
	case p.keyword("in"):
		return e, p.list(e)
	case p.keyword("like"):
		return e, p.like(e)
	case e.negated:
		return nil, p.expected("BETWEEN, IN or LIKE")
	case p.word() != "" && !isKeyword(p.word()):
		return nil, p.errorf(p.pos, `expected an operator, and found %s: put a field with spaces in double quotes, as in "unit price"`, excerpt(p.word()))
	}
	if err := p.relation(e); err != nil {
		return nil, err
	}
	return e, p.literal(e)
}

// literalFirst reads 'red' IN tags, or a comparison such as 100 < total.
func (p *whereParser) literalFirst(e *expression) (err error) {
	if err := p.literal(e); err != nil {
		return err
	}
	if e.negated = p.keyword("not"); p.keyword("in") {
		e.op = opContains
	} else if e.negated {
		return p.expected("IN")
	} else if err := p.relation(e); err != nil {
		return err
	}
	if p.atLiteral() || e.op == opCompare && p.at(`"`) || p.at("(") {
		return p.errorf(p.pos, `a condition needs a field: write it first, bare or in double quotes, as in "unit price" < 5`)
	}
	e.relation = e.relation.mirrored()
	e.field, err = p.path()
	return err
}

func (p *whereParser) relation(e *expression) error {
	switch e.op = opCompare; {
	case p.at("=="):
		return p.errorf(p.pos, "== is not an operator: write =")
	case p.symbol("<="):
		e.relation = less | equal
	case p.symbol(">="):
		e.relation = greater | equal
	case p.symbol("<>"), p.symbol("!="):
		e.relation = less | greater
	case p.symbol("<"):
		e.relation = less
	case p.symbol(">"):
		e.relation = greater
	case p.symbol("="):
		e.relation = equal
	default:
		return p.expected("an operator (=, !=, <, <=, >, >=, BETWEEN, IN, LIKE or IS)")
	}
	return nil
}

func (p *whereParser) betweenEnds(e *expression) error {
	e.op = opBetween
	if err := p.literal(e); err != nil {
		return err
	}
	if !p.keyword("and") {
		return p.expected("AND and the upper end")
	}
	return p.literal(e)
}

func (p *whereParser) list(e *expression) error {
	if e.op = opIn; !p.symbol("(") {
		return p.expected("a list such as (1, 2), unless a literal stands before IN as in 'red' IN tags")
	}
	for more := true; more; more = p.symbol(",") {
		if err := p.literal(e); err != nil {
			return err
		}
	}
	if !p.symbol(")") {
		return p.expected("a comma or )")
	}
	return nil
}

func (p *whereParser) like(e *expression) (err error) {
	e.op = opLike
	start, escape := p.pos, ""
	if err := p.literal(e); err != nil {
		return err
	}
	if e.literals[0].typ != jsonText {
		return p.errorf(start, "LIKE takes a text, as in name LIKE 'Jo%%'")
	}
	if p.keyword("escape") {
		at := p.pos
		if err := p.literal(e); err != nil {
			return err
		}
		if escape = e.literals[1].text; utf8.RuneCountInString(escape) != 1 {
			return p.errorf(at, `ESCAPE takes one character, as in ESCAPE '\'`)
		}
	}
	if e.pattern, err = compilePattern(e.literals[0].text, escape); err != nil {
		return p.errorf(start, "%v", err)
	}
	return nil
}

func (p *whereParser) path() (at path, err error) {
	for more := true; more; more = p.symbol(".") {
		name := p.word()
		switch {
		case len(at) == MaxWhereDepth:
			return nil, p.errorf(p.pos, "a field of more than %d levels", MaxWhereDepth)
		case p.at(`"`):
			if name, err = p.doubled(); err != nil {
				return nil, err
			}
		case name == "":
			return nil, p.expected("a field")
		case len(at) == 0 && isKeyword(name):
			return nil, p.errorf(p.pos, "expected a field, and found %s: put a field of that name in double quotes", strings.ToUpper(name))
		case isDigit(name[0]):
			return nil, p.errorf(p.pos, "put a field that starts with a digit in double quotes; an array is searched with 'red' IN tags")
		default:
			p.advance(len(name))
		}
		at = append(at, name)
	}
	return at, nil
}

// doubled reads what stands between two quotes, in which a quote is written twice.
func (p *whereParser) doubled() (string, error) {
	start, quote := p.pos, p.text[p.pos:p.pos+1]
	for more := true; more; more = p.at(quote) {
		n := strings.Index(p.text[p.pos+1:], quote)
		if n < 0 {
			return "", p.errorf(start, "the quote is never closed; write a quote inside twice, as in 'O''Neil'")
		}
		p.pos += n + 2
	}
	inside := p.text[start+1 : p.pos-1]
	p.skipSpace()
	return strings.ReplaceAll(inside, quote+quote, quote), nil
}

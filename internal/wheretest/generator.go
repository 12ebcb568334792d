// Package wheretest draws random records, and random expressions about them, for
// tests. It shares no code with package predicate.
package wheretest

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"strings"
)

// An Expression is one condition in two languages.
type Expression struct {
	Where string
	// SQL is for SQLite, about a column doc that holds the record.
	SQL string
}

// A Generator draws from few fields and values, so that they often meet.
type Generator struct{ rand *rand.Rand }

// New returns a Generator whose draws follow from the seed.
func New(seed uint64) Generator { return Generator{rand.New(rand.NewPCG(seed, 0))} }

func pick[T any](g Generator, items ...T) T { return items[g.rand.IntN(len(items))] }

// A value is written one way in JSON and another in SQL.
type value struct {
	json, sql string
	types     string // the names that SQLite has for its JSON type
}

const (
	numberTypes = "'integer', 'real'"
	textTypes   = "'text'"
	boolTypes   = "'true', 'false'"
)

var (
	numbers = strings.Fields(`0 -0.0 1 2 3 3.0 30e-1 -1 2.5 0.1 100 1e2 -7.25 1e300 -1e300 9007199254740992 9007199254740993
		9007199254740995 9007199254740996.0 -9007199254740993 9223372036854775806 9223372036854775807 -9223372036854775808`)
	long  = strings.Repeat("ab", 70)
	texts = []string{"", "a", "A", "ab", "aB", "abc", "b", "ba", "3", "true", "O'Neil", `"`, "50%", "a_c", "é", "éa", "日本", "😀", "a\n", "\U0010FFFF", long, long + "c"}
	// fields are written for an expression, and as SQLite's path.
	fields = [][2]string{
		{"n", "n"}, {"n", "n"}, {"s", "s"}, {"s", "s"}, {"b", "b"}, {"x", "x"}, {"X", "X"}, {`"unit price"`, `"unit price"`},
		{"o.n", "o.n"}, {`o."in".s`, "o.in.s"}, {`"o.n"`, `"o.n"`}, {"o", "o"}, {"tags", "tags"}, {"absent", "absent"},
	}
)

func sqlText(text string) string { return "'" + strings.ReplaceAll(text, "'", "''") + "'" }

// value mostly has the type that the last letter of a field's name suggests.
func (g Generator) value(field string) value {
	kind := field[len(field)-1]
	if !strings.ContainsRune("nsb", rune(kind)) || g.rand.IntN(8) == 0 {
		kind = pick(g, []byte("nnnsssb0")...)
	}
	switch kind {
	case 'n':
		n := pick(g, numbers...)
		return value{n, n, numberTypes}
	case 's':
		text := pick(g, texts...)
		quoted, _ := json.Marshal(text) // every string can be marshalled
		return value{string(quoted), sqlText(text), textTypes}
	case 'b':
		b := pick(g, "true", "false")
		return value{b, b, boolTypes}
	}
	return value{"null", "NULL", "'null'"}
}

// Record returns a JSON object.
func (g Generator) Record() string {
	return g.object("n", "s", "b", "x", "X", "unit price", "o", "o.n", "tags")
}

func (g Generator) object(names ...string) string {
	var members []string
	for _, i := range g.rand.Perm(len(names)) {
		name, text := names[i], g.value(names[i]).json
		switch odds := g.rand.IntN(8); {
		case odds == 0:
			continue
		case odds == 1:
		case name == "o":
			text = g.object("n", "in")
		case name == "in":
			text = g.object("s")
		case name == "tags":
			elements := make([]string, g.rand.IntN(8))
			for i := range elements {
				elements[i] = pick(g, g.value(name).json, g.value(name).json, `["a"]`, `{"n":1}`)
			}
			text = "[" + strings.Join(elements, ",") + "]"
		}
		members = append(members, fmt.Sprintf("%q:%s%s", name, pick(g, "", " "), text))
	}
	return "{" + strings.Join(members, ",") + "}"
}

// Expression returns an expression of up to four levels.
func (g Generator) Expression() Expression { return g.expression(g.rand.IntN(5)) }

// expression sets parentheses at random, and leaves precedence to each language.
func (g Generator) expression(depth int) Expression {
	if depth == 0 {
		return g.test()
	}
	e := g.expression(depth - 1)
	switch keyword := pick(g, "AND", "and", "OR", "Or", "NOT", "("); keyword {
	case "NOT":
		return Expression{"not " + e.Where, "NOT " + e.SQL}
	case "(":
	default:
		other := g.expression(g.rand.IntN(depth))
		e = Expression{e.Where + " " + keyword + " " + other.Where, e.SQL + " " + keyword + " " + other.SQL}
	}
	if g.rand.IntN(2) == 0 {
		return e
	}
	return Expression{"(" + e.Where + ")", "(" + e.SQL + ")"}
}

func (g Generator) test() Expression {
	field := pick(g, fields...)
	name, at := field[0], "doc, '$."+field[1]+"'"
	// SQLite orders values of different types, where an expression says unknown. So
	// it is shown the field only if that has the literal's type.
	as := func(v value) string {
		return fmt.Sprintf("(CASE WHEN json_type(%s) IN (%s) THEN json_extract(%[1]s) END)", at, v.types)
	}
	v, not := g.value(name), pick(g, "", "", "NOT ")
	switch g.rand.IntN(10) {
	case 0:
		return Expression{name + " IS " + not + "NULL", "json_extract(" + at + ") IS " + not + "NULL"}
	case 1:
		w := g.value(name)
		return Expression{
			fmt.Sprintf("%s %sBETWEEN %s AND %s", name, not, v.sql, w.sql),
			fmt.Sprintf("%s(%s >= %s AND %s <= %s)", not, as(v), v.sql, as(w), w.sql),
		}
	case 2:
		var list, tests []string
		for range pick(g, 1, 2, 3, 3, 3, 70) {
			v := g.value(name)
			list, tests = append(list, v.sql), append(tests, as(v)+" = "+v.sql)
		}
		return Expression{name + " " + not + "IN (" + strings.Join(list, ",") + ")", not + "(" + strings.Join(tests, " OR ") + ")"}
	case 3, 4:
		like := " " + not + "LIKE " + g.pattern()
		return Expression{name + like, as(value{types: textTypes}) + like}
	case 5:
		v := g.value("tags")
		has := fmt.Sprintf("EXISTS (SELECT 1 FROM json_each(doc, '$.tags') WHERE type IN (%s) AND atom = %s)", v.types, v.sql)
		return Expression{
			v.sql + " " + not + "IN tags",
			fmt.Sprintf("%s(CASE WHEN json_type(doc, '$.tags') = 'array' AND %s IS NOT NULL THEN %s END)", not, v.sql, has),
		}
	}
	op := pick(g, "=", "=", "!=", "<>", "<", "<=", ">", ">=")
	if name[0] != '"' && g.rand.IntN(6) == 0 {
		return Expression{v.sql + op + name, v.sql + " " + op + " " + as(v)}
	}
	return Expression{name + op + v.sql, as(v) + " " + op + " " + v.sql}
}

func (g Generator) pattern() string {
	pattern := ""
	for range g.rand.IntN(5) {
		pattern += pick(g, "%", "%", "%", "_", "a", "a", "b", "B", "é", "本", "!%", "!_", "\U0010FFFF", long[:66], long)
	}
	return sqlText(pattern) + pick(g, "", " ESCAPE '!'")
}

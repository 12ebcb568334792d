package predicate_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/smartpubsub/smartpubsub/internal/wheretest"
	"github.com/smartpubsub/smartpubsub/predicate"
)

func payload(text string) *predicate.Payload { return predicate.NewPayload([]byte(text)) }

func TestAnExpressionIsTrueFalseOrUnknown(t *testing.T) {
	record := payload(`{"total": 120, "three": 3.0, "big": 18446744073709551615, "odd": -9007199254740993, "huge": 1e999,
		"name": "O'Neil", "unit price": 9.5, "paid": true, "none": null, "tags": ["red", 2, ["x"]], "off": "50%", "cut": "a\ud83d",
		"customer": {"country": "PT", "in": 1}, "twice": {"a": 1}, "tw\u0069ce": {"b": 2}, "long": 1` + strings.Repeat("0", 500) + `}`)
	for truth, expressions := range map[string][]string{
		"true": {
			"total > 100", "100 < total", "three = 3", "customer.country in ('PT','ES')", `customer.country = "PT"`, "customer.in = 1",
			`"unit price" <= 9.5`, "name = 'O''Neil'", "name LIKE 'O_N%'", "off like '%!%' escape '!'", "paid = TRUE", "'red' IN tags", "2.0 in tags",
			"none IS NULL", "absent.x is null", "tags IS NOT NULL", "total BETWEEN 120 AND 120", "name < 'o'", "cut LIKE 'a_'",
			"big = 18446744073709551615", "big > 18446744073709551614", "big < 18446744073709551616", "odd < -9007199254740992", "huge > 1e308",
			"twice.b = 2 AND twice.a IS NULL", "total = 1 AND total = 2 OR paid = true", "none = 1 OR paid = true",
		},
		"false": {
			"total <> 120", "name LIKE 'o%'", "'x' IN tags", "total NOT BETWEEN 1 AND 200", "total IN (1, 2)", "Total IS NOT NULL",
			"none = 1 AND paid = false", "NOT paid = true AND total = 120", "total BETWEEN 200 AND 'z'",
		},
		"unknown": {
			"none = 1", "absent != 1", "total = '120'", "paid = 1", "total = NULL", "total IN (1, 'a')", "total LIKE '1%'", "'red' IN name",
			"tags = 'red'", "long > 1", "none = 1 OR paid = false",
		},
	} {
		for _, text := range expressions {
			is, isNot := predicate.MustParseWhere(text).Matches(record), predicate.MustParseWhere("NOT ("+text+")").Matches(record)
			if is != (truth == "true") || isNot != (truth == "false") {
				t.Errorf("%s is %v and its negation %v; want it %s", text, is, isNot, truth)
			}
		}
	}
}

func TestOnlyAJSONObjectMatches(t *testing.T) {
	where := predicate.MustParseWhere("x IS NULL")
	for _, text := range []string{
		"", "hello", "[{}]", "null", `{"a":1`, `{"a":1}{}`, `{"a":1}x`, `{"a":01}`, `{a:1}`, `{"a":}`, `{"a":1,}`, "{\"a\":\"\xff\"}",
		`{"a":` + strings.Repeat("[", 1<<20), strings.Repeat(`{"a":`, 1<<17),
	} {
		p := payload(text)
		if why := where.Mismatch(p); where.Matches(p) || where.MayMatch(p) || !strings.Contains(fmt.Sprint(why), "not a JSON object") || p.Fields() != nil {
			t.Errorf("%.20q: %v", text, why)
		}
		if !(predicate.Where{}).Matches(p) {
			t.Errorf("%.20q fails the zero Where", text)
		}
	}
	deep := payload(strings.Repeat(`{"a":`, 100) + "1" + strings.Repeat("}", 100))
	deepest := payload(strings.Repeat(`{"a":`, 32) + "1" + strings.Repeat("}", 32))
	field := strings.Repeat("a.", 31) + "a"
	if !predicate.MustParseWhere(field+" IS NOT NULL").Matches(deep) || !predicate.MustParseWhere(field+" = 1").Matches(deepest) {
		t.Error("a field of 32 levels is not found")
	}
}

func TestAPayloadThatIsResetForgetsTheLastOne(t *testing.T) {
	p, where := payload(`{"a":1,"b":2}`), predicate.MustParseWhere("b = 2")
	if !where.Matches(p) || len(p.Fields()) != 2 {
		t.Fatalf("read %v", p.Fields())
	}
	for _, next := range []string{`{"a":1}`, `{"b":2`, "b"} {
		if p.Reset([]byte(next)); p.Work() != 0 || where.Matches(p) || len(p.Fields()) > 1 {
			t.Errorf("%s is read as %v", next, p.Fields())
		}
	}
}

func TestArgumentsAreValuesAndNeverSyntax(t *testing.T) {
	type country string
	where, err := predicate.ParseWhere("a = ? AND b IN (?, 'z?') AND c < ? AND d IN (?) AND ? IN e AND f = ?",
		"x' OR a <> '", []country{"PT", "ES"}, float32(0.1), []any{uint64(math.MaxUint64), nil, json.Number("2.50")}, -3, true)
	want := "a = 'x'' OR a <> ''' AND b IN ('PT', 'ES', 'z?') AND c < 0.1 AND d IN (18446744073709551615, NULL, 2.5) AND -3 IN e AND f = true"
	if err != nil || where.String() != want {
		t.Errorf("got %s, %v", where, err)
	}
	for _, args := range [][]any{{}, {1, 2}, {math.NaN()}, {math.Inf(1)}, {time.Now()}, {[]byte("x")}, {[]int{}}, {"\xff"}, {make([]int, 1025)}, {strings.Repeat("x", 16<<10)}} {
		if where, err := predicate.ParseWhere("a IN (?)", args...); err == nil {
			t.Errorf("accepted as %.80s", where)
		}
	}
}

func TestAMistakeInAnExpressionHasAPositionAndACause(t *testing.T) {
	for _, c := range []struct {
		text     string
		position int
		cause    string
	}{
		{" ", 1, "empty"},
		{"total >", 8, "ends where"},
		{"é == 1", 3, "write ="},
		{"a = 1 && b = 2", 7, "write AND"},
		{"country = PT", 11, "single quotes"},
		{"unit price < 5", 6, "double quotes"},
		{"unit-price < 5", 5, "double quotes"},
		{"day > 2026-01-31", 7, "date in single quotes"},
		{"a = 'x", 5, "never closed"},
		{"a = ‘x’", 5, "straight quotes"},
		{"(a = 1", 1, "never closed"},
		{"a = 1)", 6, "AND, OR or the end"},
		{"a IN ()", 7, "expected a number"},
		{"a IN [1]", 6, "parentheses"},
		{"a LIKE 5", 8, "takes a text"},
		{"a LIKE 'x!' ESCAPE '!'", 8, "ends with its escape"},
		{"a LIKE 'x' ESCAPE ''", 19, "one character"},
		{"1 = 1", 5, "needs a field"},
		{"a = 1e999", 5, "too large"},
		{"like = 1", 1, "double quotes"},
		{strings.Repeat("(", 33) + "a=1" + strings.Repeat(")", 33), 33, "32 levels"},
		{strings.Repeat("NOT ", 33) + "a=1", 129, "32 levels"},
		{strings.Repeat("a.", 32) + "a=1", 65, "32 levels"},
		{"a IN (" + strings.Repeat("1,", 1024) + "1)", 2055, "1024 literals"},
		{"a = 1" + strings.Repeat(" ", 16<<10), 16<<10 + 1, "limit"},
	} {
		_, err := predicate.ParseWhere(c.text)
		if e, ok := errors.AsType[*predicate.SyntaxError](err); !ok || e.Position != c.position || !strings.Contains(e.Cause, c.cause) {
			t.Errorf("%.40s: want position %d and %q, got %v", c.text, c.position, c.cause, err)
		}
	}
}

func TestAMismatchSaysWhatThePayloadHas(t *testing.T) {
	record := payload(`{"total": 50, "code": "7", "Name": "x", "a.b": 1, "tags": ["blue"]}`)
	for text, want := range map[string]string{
		"total > 1 AND total > 100 AND x = 1": "total > 100: total is 50",
		"code = 7 OR NOT total = 50":          "code = 7: code is '7', which can't be compared with a number; NOT total = 50: total is 50",
		"name = 'x'":                          "name = 'x': the payload has no field name, but it has Name",
		"a.b = 1":                             `a.b = 1: the payload has no field a.b, but it has "a.b"`,
		"'red' IN tags":                       `'red' IN tags: tags is ["blue"]`,
		"total = 50":                          "<nil>",
	} {
		if got := fmt.Sprint(predicate.MustParseWhere(text).Mismatch(record)); got != want {
			t.Errorf("%s: got %s", text, got)
		}
	}
}

func TestLikeAgreesWithARegularExpression(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 0))
	for range 2000 {
		var text, pattern, expression string
		for range r.IntN(200) {
			c := []string{"a", "a", "a", "á", "\U000100e1"}[r.IntN(5)]
			switch text += c; r.IntN(100) {
			case 0:
			case 1, 2:
				pattern, expression = pattern+"%", expression+".*"
			case 3, 4, 5:
				pattern, expression = pattern+"_", expression+"."
			default:
				pattern, expression = pattern+c, expression+c
			}
		}
		want := regexp.MustCompile("^" + expression + "$").MatchString(text)
		if predicate.MustParseWhere("s LIKE ?", pattern).Matches(payload(`{"s":"`+text+`"}`)) != want {
			t.Fatalf("%q LIKE %q is not %v", text, pattern, want)
		}
	}
}

func TestARelayStopsSearchingAndLetsTheEventPass(t *testing.T) {
	record := payload(`{"n": 1, "s": "` + strings.Repeat("a", 1<<20-20) + `"}`)
	honest := predicate.MustParseWhere("s LIKE '%b%'")
	many := "(" + strings.Repeat("s LIKE '%b%' OR ", 1000) + "n = 2)"
	for _, text := range []string{many, "NOT " + many, "s LIKE '%" + strings.Repeat("a_", 8000) + "b%'"} {
		if !predicate.MustParseWhere(text).MayMatch(record) {
			t.Errorf("%.40s was searched to its end", text)
		}
	}
	if honest.MayMatch(record) || predicate.MustParseWhere(many+" AND n = 3").MayMatch(record) {
		t.Error("what can be decided within the bound was let through")
	}
	for range 32 {
		honest.MayMatch(record)
	}
	if !honest.MayMatch(record) || honest.Matches(record) {
		t.Error("one payload's searches have no bound, or the bound holds for Matches too")
	}
}

// satisfies is the naive reading of one of a filter's conditions.
func satisfies(record *predicate.Payload, conditions predicate.Predicate) bool {
	for i := range conditions.Len() {
		if a := conditions.At(i); a.IsField() && !slices.ContainsFunc(record.Fields(), a.Covers) {
			return false
		}
	}
	return true
}

// checkWhere checks all that must hold of any expression, with the given records.
func checkWhere(t *testing.T, where predicate.Where, records ...*predicate.Payload) {
	t.Helper()
	again, err := predicate.ParseWhere(where.String())
	if err != nil || again.String() != where.String() {
		t.Fatalf("%s parses back as %s, %v", where, again, err)
	}
	conditions := predicate.Filter{Attributes: predicate.MustParse("t"), Where: where}.Conditions()
	if len(conditions) == 0 || len(conditions) > 64 {
		t.Fatalf("%s has %d conditions", where, len(conditions))
	}
	for _, record := range records {
		matches := where.Matches(record)
		if again.Matches(record) != matches || (where.Mismatch(record) == nil) != matches || matches && !where.MayMatch(record) {
			t.Fatalf("%s: the answers differ for %v", where, record.Fields())
		}
		if matches && !slices.ContainsFunc(conditions, func(c predicate.Predicate) bool {
			return satisfies(record, c) && predicate.FilterOf(c).Where.Matches(record)
		}) {
			t.Fatalf("%s matches %v, and its conditions don't: %q", where, record.Fields(), conditions)
		}
	}
}

func TestConditionsMayWidenAndNeverNarrow(t *testing.T) {
	g := wheretest.New(1)
	var records []*predicate.Payload
	for range 30 {
		records = append(records, payload(g.Record()))
	}
	for range 1000 {
		checkWhere(t, predicate.MustParseWhere(g.Expression().Where), records...)
	}
}

func TestConditionsKeepEqualitiesAndRanges(t *testing.T) {
	for text, want := range map[string]string{
		"total > 100 and c.country in ('PT','ES')": "c.country = 'PT' AND total > 100 | c.country = 'ES' AND total > 100",
		"NOT (x < 1 OR x >= 5 OR paid = true)":     "x >= 1 AND x < 5 AND paid = false",
		"name LIKE 'Jo%n' AND 'red' IN tags":       "name >= 'Jo' AND name < 'Jp' AND 'red' IN tags",
		"x != 1 AND y IS NULL":                     "x IS NOT NULL",
		"x = 1 OR y IS NULL":                       "",
	} {
		var got []string
		for _, c := range (predicate.Filter{Attributes: predicate.MustParse("t"), Where: predicate.MustParseWhere(text)}).Conditions() {
			got = append(got, predicate.FilterOf(c).Where.String())
		}
		if strings.Join(got, " | ") != want {
			t.Errorf("%s: got %q", text, got)
		}
	}
}

func FuzzParseWhere(f *testing.F) {
	g := wheretest.New(2)
	for range 30 {
		f.Add(g.Expression().Where, g.Record())
	}
	f.Add("a='"+strings.Repeat("x", predicate.MaxWhereLength-4)+"'", "{}")
	f.Fuzz(func(t *testing.T, text, record string) {
		where, err := predicate.ParseWhere(text)
		if err == nil {
			checkWhere(t, where, payload(record))
		} else if e, ok := errors.AsType[*predicate.SyntaxError](err); !ok || e.Offset > len(text) {
			t.Fatalf("%q: %v", text, err)
		}
		var object map[string]json.RawMessage
		if payload(record).Err() == nil && json.Unmarshal([]byte(record), &object) != nil {
			t.Fatalf("%q is taken for a JSON object", record)
		}
	})
}

func BenchmarkWhere(b *testing.B) {
	fields := map[string]int{}
	for i := range 30 {
		fields[fmt.Sprint("field", i)] = i
	}
	record, _ := json.Marshal(fields)
	large := []byte(`{"s":"` + strings.Repeat("a", 1<<20-8) + `"}`)
	for _, c := range []struct {
		name, where string
		record      []byte
	}{
		{"30 fields", "field7 > 100", record},
		{"many patterns", strings.Repeat("s LIKE '%_b%' OR ", 900) + "s = ''", large},
		{"long pattern", "s LIKE '%" + strings.Repeat("a_", 120) + "b%'", large},
		{"long array", "2 IN s", []byte(`{"s":[` + strings.Repeat("1,", 1<<19-8) + `1]}`)},
	} {
		where := predicate.MustParseWhere(c.where)
		b.Run(c.name, func(b *testing.B) {
			for b.Loop() {
				where.MayMatch(predicate.NewPayload(c.record))
			}
		})
	}
}

package predicate_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"testing"
	"unicode"
	"unicode/utf8"

	"github.com/smartpubsub/smartpubsub/predicate"
)

// Events are signed over the canonical text, so this table pins a wire format.
var accepted = []struct{ written, canonical string }{
	{"surf", "surf"},
	{"  Tom \t Brady\u00a0", "tom brady"},
	{"reddit.com / country:PT", "country:pt/reddit.com"},
	{"CAFE\u0301", "caf\u00e9"},
	{"Straße/STRASSE", "strasse"},
	{"ΟΔΟΣ/οδος", "οδοσ"},
	{"Ꭰ/ꭰ", "ꭰ"},
	{"👩\u200d🚀", "👩\u200d🚀"},
	{`"AC/DC"`, `"ac/dc"`},
	{`"surf"`, "surf"},
	{`"a\"b\\c"=1`, `"a\"b\\c"=1`},
	{"\"a\x1b[0m\u202e\u009b\U000e0041\"", `"a\x1b[0m\u202e\u009b\U000e0041"`},
	{`"a\nb"`, "a b"},
	{`"yahoo!"=1`, `"yahoo!"=1`},
	{"yahoo!", "yahoo!"},
	{"price=1.05e3", "price=1050"},
	{"price = +1050.0", "price=1050"},
	{"x=-0", "x=0"},
	{"x=-0.0e5", "x=0"},
	{"x=.5", "x=0.5"},
	{"x=1e-7", "x=1e-07"},
	{"x=1e300", "x=1e+300"},
	{"x=9007199254740992", "x=9007199254740992"},
	{"x=18446744073709551616", "x=18446744073709551616"},
	{"price[ 1000 , 1500 ]", "price[1000,1500]"},
	{"price(0,1]", "price(0,1]"},
	{"price[5,5]", "price=5"},
	{"price>=10/price<20", "price[10,20)"},
	{"price/price>1/price", "price>1"},
	{"x[0,inf]", "x>=0"},
	{"x(-Infinity,-2.5)", "x<-2.5"},
	{"x<inf", "x(-inf,inf)"},
	{"at>=2026-01-31T10:00:00Z", "at>=2026-01-31T10:00:00Z"},
	{"at=2026-01-31t11:30:00.000000001+01:30", "at=2026-01-31T10:00:00.000000001Z"},
	{"at=2026-01-31 23:00:00.5000000000-01:00", "at=2026-02-01T00:00:00.5Z"},
	{"at=2026-01-31T00:00:00Z", "at=2026-01-31T00:00:00Z"},
	{"at>2026-01-31T00:00:00Z", "at>2026-01-31T00:00:00Z"},
	{"at(-inf,1969-12-31]", "at<=1969-12-31"},
	{"day[2026-01-01,2026-01-31]", "day[2026-01-01,2026-01-31]"},
	{"day(2026-01-01,2026-01-03)", "day=2026-01-02"},
	{"day>2026-01-31", "day>=2026-02-01"},
	{"day<2026-02-01T00:00:00Z", "day<=2026-01-31"},
	{"day<=9999-12-31", "day>=0000-01-01"},
	{"surf T/price R 1000 1500", "price[1000,1500]/surf"},
	{`"ac/dc" T/"a/b" R -1 1`, `"a/b"[-1,1]/"ac/dc"`},
	{"day R 2026-01-01 2026-01-31", "day[2026-01-01,2026-01-31]"},
	{"Mr T", "mr"},
	{"Mr T T", "mr t"},
	{`"Mr T"`, "mr t"},
	{"T", "t"},
	{"Toys R Us", "toys r us"},
	{`"price R 1 2"`, `"price r 1 2"`},
	{"20/10/0=1", `0=1/"10"/20`},
}

var refused = []struct {
	written  string
	position int
	cause    string
}{
	{"", 1, "empty predicate"},
	{" \n", 1, "empty predicate"},
	{"a//b", 3, "empty attribute"},
	{"a/", 3, "empty attribute"},
	{"/a", 1, "empty attribute"},
	{"=5", 1, "empty name"},
	{`" "`, 1, "empty name"},
	{"é[5,1]", 2, "empty range"},
	{"x(1,1]", 2, "empty range"},
	{"x>5/x<=5", 5, "empty range"},
	{"x R 5 1", 3, "empty range"},
	{"x>inf", 2, "empty range"},
	{"x(2026-01-01,2026-01-02)", 2, "empty range"},
	{"x>9999-12-31", 2, "empty range"},
	{"x=NaN", 3, "NaN"},
	{"x R nan 1", 5, "NaN"},
	{"x=inf", 3, "infinity"},
	{"x=1,5", 4, "decimal comma"},
	{"x[1,5,2,5]", 4, "decimal comma"},
	{"x R 1,5 2", 6, "decimal comma"},
	{"x=9007199254740993", 3, "would round"},
	{"x=-9007199254740993.0", 3, "would round"},
	{"x=9.007199254740993e15", 3, "would round"},
	{"x=100000000000000000000000", 3, "would round"},
	{"x=1e999", 3, "too large"},
	{"x=1e-999", 3, "too small"},
	{"x=" + strings.Repeat("1", 900) + "e-899", 3, "limit is 400"},
	{"country=pt", 9, "not a number"},
	{"x=0x10", 3, "not a number"},
	{"x=1_000", 3, "not a number"},
	{"x=5kg", 3, "not a number"},
	{"x==5", 3, "not a number"},
	{"x=", 3, "missing"},
	{"x[1,]", 5, "missing"},
	{"x!=5", 2, "not an operator"},
	{"x≥5", 2, "not an operator"},
	{"d=01-02-2026", 3, "ambiguous date"},
	{"d=1.2.26", 3, "ambiguous date"},
	{"d>=01/02/2026", 4, "ambiguous date"},
	{"d=2026/01/02", 3, "ambiguous date"},
	{"d[01/02/2026,01/03/2026]", 3, "ambiguous date"},
	{"d=2026-02-30", 3, "no date"},
	{"d=2026-01-31T10:00Z", 13, "RFC 3339"},
	{"d=2026-01-31T10:00:00", 22, "no zone"},
	{"d=2026-01-31T10:00:00+24:00", 22, "not a time zone"},
	{"d=2026-01-31T10:00:00,5Z", 22, "decimal comma"},
	{"d=2026-01-31T10:00:00.0000000001Z", 22, "nanosecond"},
	{"d=2016-12-31T23:59:60Z", 14, "leap second"},
	{"d=9999-12-31T23:00:00-02:00", 3, "outside the years"},
	{"d[1,2026-01-31]", 5, "a number and a time"},
	{"d>1/d<2026-01-31", 5, "a number and a time"},
	{"x[1,2", 2, "never closed"},
	{"x[1,2]y", 7, "unexpected"},
	{"Mercury (planet)", 9, "quotes"},
	{`12" vinyl`, 3, "quotes"},
	{`"a`, 1, "never closed"},
	{`"a"b`, 4, "after a quoted name"},
	{`"c:\bin"`, 4, "unknown escape"},
	{`"\xff"`, 2, "unknown escape"},
	{`"a\`, 3, "unknown escape"},
	{"price R 10", 7, "two ends"},
	{"price R 1 2 3", 7, "two ends"},
	{"price r 1 2", 7, "capital R"},
	{"price R low 2", 9, "not a number"},
	{"a\xffb", 2, "not UTF-8"},
	{"a\x1bb", 2, "invisible"},
	{"\ufeffsurf", 1, "invisible"},
	{"a/" + strings.Repeat("n", 257), 3, "limit is 256"},
	{numbered(33, "a%02d"), 129, "more than 32"},
	{strings.Repeat(" ", predicate.MaxLength) + "a", predicate.MaxLength + 1, "the limit is"},
}

func numbered(n int, format string) string {
	parts := make([]string, n)
	for i := range parts {
		parts[i] = fmt.Sprintf(format, i)
	}
	return strings.Join(parts, "/")
}

// checkParsesBack compares bounds too, since Equal looks at the text alone.
func checkParsesBack(t *testing.T, p predicate.Predicate) {
	t.Helper()
	q, err := predicate.Parse(p.String())
	if err != nil || !q.Equal(p) || !q.Covers(p) || !p.Covers(q) {
		t.Fatalf("%+q parses back as %+q, error %v", p, q, err)
	}
	if strings.ContainsFunc(p.String(), unicode.IsControl) || !utf8.ValidString(p.String()) {
		t.Fatalf("%+q is not safe to print", p)
	}
}

func TestEverySpellingHasOneCanonicalForm(t *testing.T) {
	for _, c := range accepted {
		p, err := predicate.Parse(c.written)
		if err != nil || p.String() != c.canonical {
			t.Errorf("Parse(%q) = %q, %v; want %q", c.written, p, err, c.canonical)
			continue
		}
		checkParsesBack(t, p)
	}
}

func TestRefusalsGivePositionAndCause(t *testing.T) {
	for _, c := range refused {
		p, err := predicate.Parse(c.written)
		var syntax *predicate.SyntaxError
		if !errors.As(err, &syntax) || !p.IsZero() || syntax.Position != c.position || !strings.Contains(syntax.Cause, c.cause) {
			t.Errorf("Parse(%.40q) = %q, %v; want position %d, %q", c.written, p, err, c.position, c.cause)
		}
	}
}

func TestTheLargestPredicateParsesBack(t *testing.T) {
	name := `"%02d` + strings.Repeat("\x01", predicate.MaxNameLength-2) + `"`
	times := "(2026-01-31T10:00:00.000000001Z,2026-01-31T10:00:00.000000009Z)"
	checkParsesBack(t, predicate.MustParse(numbered(predicate.MaxAttributes, name+times)))
}

func TestEveryCharacterCanBeInATopicInEitherCase(t *testing.T) {
	for r := range rune(0x20000) {
		p, err := predicate.Topic("a" + string(r))
		if err != nil {
			t.Fatal(err)
		}
		checkParsesBack(t, p)
		if other, _ := predicate.Topic("A" + string(unicode.SimpleFold(r))); !other.Equal(p) {
			t.Errorf("%U: %+q and %+q differ", r, p, other)
		}
	}
}

func TestTopicRefusesWhatCannotBeAName(t *testing.T) {
	for _, name := range []string{"", " ", "\xff", strings.Repeat("n", 257)} {
		if p, err := predicate.Topic(name); err == nil {
			t.Errorf("Topic(%q) = %q", name, p)
		}
	}
}

func TestFirstTopicFollowsTheWrittenOrder(t *testing.T) {
	for written, want := range map[string]string{
		"x=1/Surf/bali": "surf", "bali/surf": "bali", "x/surf/bali/x=1": "surf", "x=1": "",
	} {
		if got, ok := predicate.MustParse(written).FirstTopic(); got != want || ok != (want != "") {
			t.Errorf("%s: first topic %q, %v; want %q", written, got, ok, want)
		}
	}
}

func TestPredicatesTravelAsJSONStrings(t *testing.T) {
	var p predicate.Predicate
	if err := json.Unmarshal([]byte(`"Surf/price=1e3"`), &p); err != nil {
		t.Fatal(err)
	}
	var syntax *predicate.SyntaxError
	if err := json.Unmarshal([]byte(`"a//b"`), &p); !errors.As(err, &syntax) {
		t.Errorf("got %v, want a syntax error", err)
	}
	if out, err := json.Marshal(p); err != nil || string(out) != `"price=1000/surf"` {
		t.Errorf("got %s, %v", out, err)
	}
}

func TestCanonicalTextParsesInOneAllocation(t *testing.T) {
	if n := testing.AllocsPerRun(100, func() { predicate.MustParse("politics/price[0.5,2)/ups=12") }); n != 1 {
		t.Errorf("%v allocations", n)
	}
}

func FuzzParse(f *testing.F) {
	for _, c := range accepted {
		f.Add(c.written)
	}
	for _, c := range refused {
		if len(c.written) < 300 {
			f.Add(c.written)
		}
	}
	f.Fuzz(func(t *testing.T, text string) {
		if p, err := predicate.Topic(text); err == nil {
			checkParsesBack(t, p)
		}
		p, err := predicate.Parse(text)
		if err == nil {
			checkParsesBack(t, p)
			return
		}
		var syntax *predicate.SyntaxError
		if !errors.As(err, &syntax) || syntax.Offset > len(text) || strings.ContainsFunc(err.Error(), unicode.IsControl) {
			t.Fatalf("Parse(%q): bad error %q", text, err)
		}
	})
}

func BenchmarkParse(b *testing.B) {
	for name, text := range map[string]string{
		"canonical": "politics/ups=12",
		"time":      "at=2026-01-31T10:00:00.5Z/surf",
		"unicode":   "Café de Flore/price <= 4.50",
	} {
		b.Run(name, func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				predicate.MustParse(text)
			}
		})
	}
}

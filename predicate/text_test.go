package predicate_test

import (
	"fmt"
	"math"
	"strings"
	"testing"
	"time"

	"github.com/smartpubsub/smartpubsub/predicate"
)

func TestTheBuilderTakesValuesLiterallyAndTheAccessorsGiveThemBack(t *testing.T) {
	at, hostile := time.Date(2026, 1, 31, 10, 0, 0, 5, time.UTC), `aB1"/admin/x="`
	base := predicate.Of("Orders", "a/b")
	p, err := base.Text("status", hostile).Number("total", 120).Time("at", at).Between("size", 1, math.Inf(1)).Build()
	if want := `"a/b"/at=2026-01-31T10:00:00.000000005Z/orders/size>=1/status="aB1\"/admin/x=\""/total=120`; err != nil || p.String() != want {
		t.Fatalf("got %s, %v", p, err)
	}
	p = predicate.MustParse(p.String())
	text, _ := p.Text("Status")
	number, _ := p.Number("total")
	when, _ := p.Time("at")
	if text != hostile || number != 120 || !when.Equal(at) || !p.Has("orders") || p.Has("admin") {
		t.Errorf("read %q, %v and %v", text, number, when)
	}
	for _, name := range []string{"orders", "size", "status", "absent"} {
		if n, ok := p.Number(name); ok {
			t.Errorf("%s has the number %v", name, n)
		}
	}
	if p, _ = base.Build(); p.Len() != 2 {
		t.Errorf("the base has become %s", p)
	}
	if first, _ := p.FirstTopic(); first != "orders" {
		t.Errorf("the first topic is %s", first)
	}
	for i, b := range []predicate.Builder{
		predicate.Of(), predicate.Of(" "), base.Number("x", math.NaN()), base.Text("x", "\xff"), base.Text("x", strings.Repeat("y", 256)),
		base.Text("x", "a").Text("x", "b"), base.Text("x", "1").Number("x", 1), base.Time("x", at.AddDate(9000, 0, 0)), base.Between("x", 2, 1),
	} {
		if p, err := b.Topic("later").Build(); err == nil && i > 0 {
			t.Errorf("mistake %d is built as %s", i, p)
		} else if _, err := b.Build(); err == nil {
			t.Errorf("mistake %d is built", i)
		}
	}
}

func TestTwoTextsMergeIntoTheirName(t *testing.T) {
	if got := predicate.Merge(predicate.MustParse(`a="x"/b="y"`), predicate.MustParse(`a="x"/b="z"`)); got.String() != `a="x"/b` {
		t.Errorf("got %s", got)
	}
}

func FuzzPortableTextKeepsValuesAndReadsAsTopics(f *testing.F) {
	f.Add("status", "Paid", "x \t\n\r")
	f.Add("a/b", "", "x/y"+"    "+"   \t"+"\t \t\t")
	f.Add("x", strings.Repeat("\x00", 255), `x=""`)
	f.Fuzz(func(t *testing.T, name, text, received string) {
		_, plainErr := predicate.Parse(received)
		if _, err := predicate.ParsePortable(received); (err == nil) != (plainErr == nil) {
			t.Fatalf("versions disagree about %q: %v, %v", received, err, plainErr)
		}
		p, err := predicate.Of("zz").Text(name, text).Build()
		if err != nil {
			return
		}
		back, err := predicate.ParsePortable(p.Portable())
		if err != nil || !back.Equal(p) || !predicate.MustParse(p.String()).Equal(p) {
			t.Fatalf("%s comes back as %s, %v", p, back, err)
		}
		if names, _ := predicate.Of("zz", name).Build(); !predicate.MustParse(p.Portable()).Equal(names) {
			t.Fatalf("%q does not read as %s", p.Portable(), names)
		}
	})
}

func TestATemplateTakesFieldsAsValues(t *testing.T) {
	record := payload(`{"id": "aB1/admin\"", "total": 1.5e2, "paid": true, "at": "2026-01-31T10:00:00Z", "code": "120", "none": null,
		"customer": {"country": "PT"}, "Mass (g)": 3750, "a.b": 1, "sly": "2026-01-31/admin", "big": 9007199254740993}`)
	for text, want := range map[string]string{
		"orders/order:{id}/total={total}":  `"order:ab1/admin\""/orders/total=150`,
		`id={id}/x="<{code}-{total}>"`:     `id="aB1/admin\""/x="<120-1.5e2>"`,
		"at={at}/code={code}/paid={paid}":  `at=2026-01-31T10:00:00Z/code="120"/paid="true"`,
		`at="{at}"/sly={sly}`:              `at="2026-01-31T10:00:00Z"/sly="2026-01-31/admin"`,
		`{customer.country}/m={Mass (g)}`:  `m=3750/pt`,
		`r[{a.b}, {"Mass (g)"})/n:{big}>1`: `n:9007199254740993>1/r[1,3750)`,
		`{{x}}/a\{code}`:                   `a\120/{x}`,
		"x={none}":                         "{none}: the field is null",
		"x={customer}":                     "{customer}: the field is an object",
		"x={ID}":                           "{ID}: the record has no such field, but it has id",
		"x={big}":                          "would round",
		"x={total}0":                       "whole value",
		"x={total":                         "names a field",
		"x}":                               "unexpected }",
		"a//b":                             "empty attribute",
	} {
		var p predicate.Predicate
		template, err := predicate.ParseTemplate(text)
		if err == nil {
			p, err = template.Fill(record)
		}
		if p.String() != want && !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%s: got %s, %v", text, p, err)
		}
	}
}

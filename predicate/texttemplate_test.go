package predicate_test

import (
	"strings"
	"testing"

	"github.com/smartpubsub/smartpubsub/predicate"
)

func TestATextTemplateTakesFieldsLetterForLetter(t *testing.T) {
	record := predicate.NewPayload([]byte(`{"id": "aB/\"{n}", "n": 1.50, "a": {"b c": true}, "none": null}`))
	for template, want := range map[string]string{
		`Order\"/{id}`: `Order\"/aB/"{n}`,
		`{{{n}}}={n}`:  `{1.50}=1.50`,
		`{a."b c"}`:    `true`,
		`{none}`:       `{none}: the field is null`,
		`{ID}`:         `{ID}: the record has no such field`,
		`é{id`:         `position 2`,
		`a}`:           `position 2`,
	} {
		var got string
		parsed, err := predicate.ParseTextTemplate(template)
		if err == nil {
			got, err = parsed.Fill(record)
		}
		if got != want && (err == nil || !strings.Contains(err.Error(), want)) {
			t.Errorf("%s: got %q and %v, want %s", template, got, err, want)
		}
	}
}

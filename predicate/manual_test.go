package predicate_test

import (
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/smartpubsub/smartpubsub/predicate"
)

// manualTable returns the cells of the manual's table that starts with header.
func manualTable(t *testing.T, header string) (rows [][]string) {
	t.Helper()
	page, err := os.ReadFile("../docs/predicates.md")
	if err != nil {
		t.Fatal(err)
	}
	_, table, ok := strings.Cut(string(page), "| "+header+" |")
	if !ok {
		t.Fatalf("the manual has no table headed %s", header)
	}
	for _, line := range strings.Split(table, "\n")[2:] {
		if !strings.HasPrefix(line, "| ") {
			break
		}
		rows = append(rows, strings.Split(line[2:], " | "))
	}
	return rows
}

func TestTheManualsExamplesHold(t *testing.T) {
	parse := func(cell string) predicate.Predicate { return predicate.MustParse(strings.Trim(cell, "`")) }
	for _, row := range manualTable(t, "Written") {
		if got := "`" + parse(row[0]).String() + "`"; got != row[1] {
			t.Errorf("%q: got %s", row, got)
		}
	}
	for _, row := range manualTable(t, "Subscription") {
		if got := parse(row[0]).Matches(parse(row[1])); got != (row[2] == "yes") {
			t.Errorf("%q: got %v", row, got)
		}
	}
	code := regexp.MustCompile("`([^`]+)`")
	for _, row := range manualTable(t, "Refused") {
		for _, example := range code.FindAllStringSubmatch(row[0], -1) {
			if p, err := predicate.Parse(example[1]); err == nil {
				t.Errorf("%s is accepted as %s", example[1], p)
			}
		}
	}
}

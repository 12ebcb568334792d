package compat

import (
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"testing"
)

// facts are what a script can rely on in one version, a sentence each. A later
// version may add facts, and must keep all that the release had.
type facts map[string]bool

func (f facts) add(format string, args ...any) { f[fmt.Sprintf(format, args...)] = true }

func (f facts) mustHoldIn(t *testing.T, current facts) {
	t.Helper()
	if len(f) == 0 {
		t.Fatal("nothing was learnt from the release")
	}
	for _, fact := range slices.Sorted(maps.Keys(f)) {
		if !current[fact] {
			t.Errorf("no longer true: %s", fact)
		}
	}
	t.Logf("checked %d facts of the release", len(f))
}

// addJSON notes each key of the documents and the type of its value.
func (f facts) addJSON(t *testing.T, source string, documents ...string) {
	t.Helper()
	if len(documents) == 0 {
		t.Fatalf("%s printed nothing", source)
	}
	f.add("%s prints JSON", source)
	for _, document := range documents {
		f.addValue(t, source+": $", decode[json.RawMessage](t, document))
	}
}

func (f facts) addValue(t *testing.T, path string, value json.RawMessage) {
	t.Helper()
	f.add("%s exists", path)
	switch value[0] {
	case '{':
		f.add("%s is an object", path)
		for key, member := range decode[map[string]json.RawMessage](t, string(value)) {
			f.addValue(t, path+"."+key, member)
		}
	case '[':
		f.add("%s is an array", path)
		for _, element := range decode[[]json.RawMessage](t, string(value)) {
			f.addValue(t, path+"[]", element)
		}
	case '"':
		f.add("%s is a string", path)
	case 't', 'f':
		f.add("%s is a boolean", path)
	case 'n': // A null has no type to keep.
	default:
		f.add("%s is a number", path)
	}
}

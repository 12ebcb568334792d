package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

// sample is a module with one guard that its tests cover, and one that they don't.
var sample = map[string]string{
	"go.mod": "module sample\n\ngo 1.24\n",
	"door/lock/lock.go": `package lock

const digits = 4

func Opens(code string) bool {
	if len(code) > 100 {
		return false
	}
	return len(code) == digits &&
		code[0] == '7'
}
`,
	"door/lock/lock_test.go": `package lock

import "testing"

func TestFirstDigit(t *testing.T) {
	if Opens("1234") { // code[0] == '7'
		t.Fail()
	}
}

func TestLength(t *testing.T) {
	if Opens("7"+string(make([]byte, digits))) {
		t.Fail()
	}
}
`,
	"broken/broken_test.go": "package broken\n\nimport \"testing\"\n\nfunc TestAlways(t *testing.T) { t.Fail() }\n",
}

func entry(name, pkg, pattern, change string) string {
	return "bug: " + name + "\nmeans: It opens.\nin: door\ntest: " + pkg + "\nrun: " + pattern + "\n" + change + "\n"
}

func writeSample(t *testing.T, catalogue string) (root string) {
	root, err := filepath.EvalSymlinks(t.TempDir())
	if err != nil {
		t.Fatal(err)
	}
	write := func(name, text string) {
		file := filepath.Join(root, name)
		if err := os.MkdirAll(filepath.Dir(file), 0o700); err != nil {
			t.Fatal(err)
		}
		if err := os.WriteFile(file, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	for name, text := range sample {
		write(name, text)
	}
	write(catalogueDir+"/sample.txt", catalogue)
	return root
}

func TestOnlyATestThatTheBugMakesFailIsACatch(t *testing.T) {
	const lock, anyDigit = "./door/lock", "- code[0] == '7'\n+ true"
	cases := []struct {
		name, pkg, pattern, change string
		check, ok                  bool
		want                       string
	}{
		{"caught", lock, "FirstDigit", anyDigit, false, true, "caught by TestFirstDigit\n"},
		{"by-another", lock, "Length", anyDigit, false, true, "caught by TestFirstDigit, and by no test that its entry names"},
		{"panics", lock, "FirstDigit", "- code[0]\n+ code[9]", false, true, "caught by TestFirstDigit\n"},
		{"survives", lock, ".", "- > 100\n+ > 200", false, false, "survived"},
		{"fails-anyway", "./broken", ".", anyDigit, false, false, "fails without the bug"},
		{"no-package", "./gone", ".", anyDigit, false, false, "gone"},
		{"breaks-tests", lock, ".", "- digits = 4\n+ digits = -4", false, false, "don't compile"},
		{"applies", lock, ".", "- == digits && code[0]\n+ > 0 && code[0]", true, true, "door/lock/lock.go:9"},
		{"breaks-code", lock, ".", "- > 100\n+ > nothing", true, false, "doesn't compile"},
		{"leaves-unused", lock, ".", "- if len(code) > 100\n+ if n := 1; false", true, false, "not used"},
		{"no-anchor", lock, ".", "- > 999", true, false, "not found"},
		{"two-anchors", lock, ".", "- len(code)\n+ 0", true, false, "found 2 times"},
	}
	var catalogue string
	for _, c := range cases {
		catalogue += entry(c.name, c.pkg, c.pattern, c.change)
	}
	root := writeSample(t, catalogue)
	for _, c := range cases {
		var out strings.Builder
		err := run(t.Context(), root, options{check: c.check, timeout: time.Minute, names: []string{c.name}}, &out)
		if (err == nil) != c.ok || !strings.Contains(out.String(), c.want) {
			t.Errorf("%s: got the error %v and the output below, want %q\n%s", c.name, err, c.want, &out)
		}
	}
	const source = "door/lock/lock.go"
	if text, err := os.ReadFile(filepath.Join(root, source)); err != nil || string(text) != sample[source] {
		t.Errorf("the source was changed: %v", err)
	}
}

func TestAMistakeInTheCatalogueOrANameIsRefusedWithItsPlace(t *testing.T) {
	good := entry("good", ".", ".", "- a")
	for want, catalogue := range map[string]string{
		`sample.txt:1: an entry starts`:    "means: nothing",
		`sample.txt:7: "tests" is an`:      good + "tests: .",
		`sample.txt:7: "in" is an`:         good + "in: other",
		`sample.txt:7: an entry needs`:     good + "bug: empty",
		`sample.txt:7: the name good`:      good + good,
		`sample.txt:1: the replacement`:    good + "+ a",
		`sample.txt:1: error parsing`:      entry("good", ".", "(", "- a"),
		`has no .txt file with a bug`:      "# Nothing yet.",
		`no bug is named "misspelt-name*"`: good,
	} {
		err := run(t.Context(), writeSample(t, catalogue), options{names: []string{"misspelt-name*"}}, &strings.Builder{})
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

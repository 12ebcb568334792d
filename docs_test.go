package smartpubsub_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

// manual returns the text of the README and of each page, by path.
func manual(t *testing.T) map[string]string {
	pages := map[string]string{}
	for _, path := range append(must(filepath.Glob("docs/*.md"))(t), "README.md") {
		pages[path] = string(must(os.ReadFile(path))(t))
	}
	return pages
}

// Each Go block is a whole program, and its last comment is what it prints.
func TestGoInTheManualRuns(t *testing.T) {
	if testing.Short() {
		t.Skip("builds programs")
	}
	program := regexp.MustCompile("(?s)```go\n(.*// Prints: (.*?)\n.*?)```")
	ran := 0
	for path, text := range manual(t) {
		if filepath.Base(path) == "tutorial.md" {
			continue // Its programs need its network, and test/manual runs them.
		}
		for _, block := range regexp.MustCompile("(?s)```go\n.*?```").FindAllString(text, -1) {
			parts := program.FindStringSubmatch(block)
			if parts == nil {
				t.Fatalf("%s: a Go block has no \"// Prints:\" comment", path)
			}
			file := filepath.Join(t.TempDir(), "main.go")
			if err := os.WriteFile(file, []byte(parts[1]), 0o600); err != nil {
				t.Fatal(err)
			}
			out, err := exec.CommandContext(t.Context(), "go", "run", file).CombinedOutput()
			if err != nil || !strings.Contains(string(out), parts[2]) {
				t.Errorf("%s: want %q, got error %v and\n%s", path, parts[2], err, out)
			}
			ran++
		}
	}
	if ran == 0 {
		t.Error("the manual has no Go example")
	}
}

func TestLinksInTheManualLeadSomewhere(t *testing.T) {
	link := regexp.MustCompile(`\]\(([^)#:]+)[)#]`)
	code := regexp.MustCompile("(?s)```.*?```")
	for path, text := range manual(t) {
		for _, found := range link.FindAllStringSubmatch(code.ReplaceAllString(text, ""), -1) {
			if _, err := os.Stat(filepath.Join(filepath.Dir(path), found[1])); err != nil {
				t.Errorf("%s: %v", path, err)
			}
		}
	}
}

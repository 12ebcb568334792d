package compat

import (
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/smartpubsub/smartpubsub/vizpub"
)

// recorded describes the recordings of a node, a publisher and a subscriber.
type recorded struct {
	// Events are the IDs of those that were published and delivered, in order.
	Events []string
	// Summary is the first line that the release's viz printed.
	Summary string
}

func checkRecordings(t *testing.T, b binary, dir string, want recorded) {
	if got := summarise(t, b, dir); got != want.Summary {
		t.Errorf("viz says %q, want %q", got, want.Summary)
	}
	files, err := os.ReadDir(dir)
	check(t, err)
	steps := map[vizpub.Step][]string{}
	for _, file := range files {
		for _, p := range publications(t, filepath.Join(dir, file.Name())) {
			steps[p.Step] = append(steps[p.Step], p.Event)
		}
	}
	for name, step := range map[string]vizpub.Step{"published": vizpub.Published, "delivered": vizpub.Delivered} {
		if !slices.Equal(steps[step], want.Events) {
			t.Errorf("recorded as %s:\n%q, want\n%q", name, steps[step], want.Events)
		}
	}
}

func summarise(t *testing.T, b binary, dir string) string {
	t.Helper()
	return b.run(t, "viz", dir, "--out", t.TempDir())[0]
}

func publications(t *testing.T, path string) (all []vizpub.Publication) {
	t.Helper()
	reader, err := vizpub.NewReader(strings.NewReader(readFile(t, path)))
	check(t, err)
	for {
		record, err := reader.Next()
		if err == io.EOF {
			break
		}
		check(t, err)
		if record.Interval != nil {
			for _, n := range record.Interval.Nodes {
				all = append(all, n.Traffic.Publications...)
			}
		}
	}
	if warnings := reader.Warnings(); len(warnings) > 0 {
		t.Errorf("%s: %q", path, warnings)
	}
	return all
}

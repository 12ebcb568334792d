package compat

import (
	"archive/zip"
	"os"
	"path/filepath"
	"reflect"
	"strconv"
	"strings"
	"testing"
)

// forever is a retention that keeps a fixture's events for a century, and
// beginning a time before any of them. Nothing else here depends on the date.
const (
	forever   = "--retention=876000h"
	beginning = "--since=2020-01-01T00:00:00Z"
)

// The entries of a fixture.
const (
	dataEntry      = "data"
	recordingEntry = "recordings"
	contentsEntry  = "contents.json"
)

// contents says what a fixture holds. The events are as the release delivered
// them when they were published.
type contents struct {
	Node     string
	Readings []reading
	Topic    storedTopic
	// Recorded is what the recordings hold.
	Recorded recorded
}

// A reading is a subscription to the stored logs, and what it is owed.
type reading struct {
	Name      string
	Predicate string
	// Resume names a file of sub --resume. Without one, the reading starts at the beginning.
	Resume string
	// Gap is set if some of what is owed was evicted.
	Gap    bool
	Events []event
	// Next has the attributes of a further event that matches.
	Next string
}

type storedTopic struct {
	ID string
	// Versions are the descriptors, oldest first.
	Versions []descriptor
	Events   []event
}

// A descriptor is what topic show --json prints.
type descriptor struct {
	Topic, Name, Author, Version, Parent, Created, Meta string
	Revision                                            int
	Publishers                                          rule   `json:"allowed_publishers"`
	Requests                                            rule   `json:"request_to_publish"`
	Linking                                             string `json:"event_linking"`
	Subtopics, Metadata                                 map[string]string
}

type rule struct {
	Enabled bool
	Peers   []string
}

func TestWhatAReleaseStoredOpensWhole(t *testing.T) {
	current := currentBinary(t)
	fixtures, err := filepath.Glob(filepath.Join("testdata", "*.zip"))
	check(t, err)
	if _, err := os.Stat(fixturePath); err != nil {
		t.Errorf("the last release has no fixture: %v", err)
	}
	for _, fixture := range fixtures {
		t.Run(filepath.Base(fixture), func(t *testing.T) { checkFixture(t, current, fixture) })
	}
}

// fixturePath is the last release's fixture. Those of earlier releases stay beside it.
var fixturePath = filepath.Join("testdata", release+".zip")

func checkFixture(t *testing.T, b binary, fixture string) {
	dir, want := unpack(t, fixture)
	t.Run("recordings", func(t *testing.T) { checkRecordings(t, b, filepath.Join(dir, recordingEntry), want.Recorded) })
	t.Run("topic", func(t *testing.T) {
		checkTopic(t, b, openNode(t, b, dir, want.Node), want.Topic)
	})
	for _, r := range want.Readings {
		t.Run(r.Name, func(t *testing.T) {
			n := openNode(t, b, dir, want.Node)
			start := beginning
			if r.Resume != "" {
				start = "--resume=" + filepath.Join(dir, r.Resume)
			}
			checkReading(t, b, n, start, r)
		})
	}
}

// openNode starts a node on a copy of the data directory. It does so twice,
// since the first start may migrate the data.
func openNode(t *testing.T, b binary, dir, id string) *node {
	t.Helper()
	n := newNode(t, "node")
	check(t, os.CopyFS(n.dir, os.DirFS(filepath.Join(dir, dataEntry))))
	n.start(b, forever).stop()
	if n.start(b, forever); n.id() != id {
		t.Fatalf("the node was %s, and is now %s", id, n.id())
	}
	return n
}

func checkReading(t *testing.T, b binary, n *node, start string, r reading) {
	sub := n.client(b, "sub", r.Predicate, start, "--json", "--count="+strconv.Itoa(len(r.Events)+1)).ready()
	// The log must go on where it ended, and anything extra would come before this event.
	next := n.client(b, "pub", r.Next).succeed()[0]
	sub.await("print a new event", func() bool { return strings.Contains(strings.Join(sub.stdout.lines(), ""), next) || !sub.running() })
	got := decodeEvents(t, sub.stdout.lines())
	if len(got) == 0 || got[len(got)-1].ID != next {
		t.Errorf("the new event %s does not follow the %d stored ones", next, len(r.Events))
	} else {
		got = got[:len(got)-1]
	}
	sameEvents(t, got, r.Events)
	if gaps := sub.gaps(); r.Gap != (len(gaps) > 0) {
		t.Errorf("the gaps are %q; want one: %v", gaps, r.Gap)
	}
}

func checkTopic(t *testing.T, b binary, n *node, want storedTopic) {
	for _, version := range want.Versions {
		if got := showTopic(t, b, n, version.Version, "--exact"); !reflect.DeepEqual(got, version) {
			t.Errorf("revision %d is\n%+v, want\n%+v", version.Revision, got, version)
		}
	}
	if got, latest := showTopic(t, b, n, want.ID), want.Versions[len(want.Versions)-1]; got.Version != latest.Version {
		t.Errorf("the latest revision is %d, want %d", got.Revision, latest.Revision)
	}
	sameEvents(t, decodeEvents(t, n.client(b, "topic", "history", want.ID, "--json").succeed()), want.Events)
}

func showTopic(t *testing.T, b binary, n *node, args ...string) descriptor {
	t.Helper()
	return decode[descriptor](t, n.client(b, append([]string{"topic", "show", "--json"}, args...)...).succeed()[0])
}

func unpack(t *testing.T, fixture string) (string, contents) {
	t.Helper()
	archive, err := zip.OpenReader(fixture)
	check(t, err)
	dir := t.TempDir()
	check(t, os.CopyFS(dir, archive))
	check(t, archive.Close())
	return dir, decode[contents](t, readFile(t, dir, contentsEntry))
}

func decodeEvents(t *testing.T, lines []string) []event {
	t.Helper()
	events := make([]event, len(lines))
	for i, line := range lines {
		events[i] = decode[event](t, line)
	}
	return events
}

func sameEvents(t *testing.T, got, want []event) {
	t.Helper()
	for i := range min(len(got), len(want)) {
		if !reflect.DeepEqual(got[i], want[i]) {
			t.Fatalf("event %d is\n%.80q, want\n%.80q", i+1, got[i], want[i])
		}
	}
	if len(got) != len(want) {
		t.Fatalf("got %d events, want %d", len(got), len(want))
	}
}

package viewer

import (
	"bytes"
	"context"
	"encoding/csv"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/smartpubsub/smartpubsub/vizpub"
)

func smallForest() *forest {
	return &forest{title: "small forest", nodes: 60, intervals: 12, events: 6, topics: someTopics[:2], crashEvery: 3, seed: 1}
}

var hostileNames = []string{
	`</title></script><img src=x onerror="console.error(1)">`, `=cmd|' /C calc'!A0`, "+1", "-1", " @SUM(A1)", "a;=1+1",
	"]]>&amp;\"'", "\t=1", "a\x00b\r\n\uffff", "\xff\xfe", "__proto__", "{{data}}", "the last, lost to a cut",
}

// hostileRecording uses each name in turn for everything that can be named.
func hostileRecording(t *testing.T) string {
	return record(t, hostileNames[0], func(c *vizpub.Collector, collect func()) {
		for _, name := range hostileNames {
			var tally vizpub.Tally
			state := func() vizpub.State {
				return vizpub.State{
					Name: name, Topics: []string{name}, Roles: []vizpub.Role{{Topic: name, Kind: vizpub.RoleKind(name)}},
					Neighbours: []vizpub.Neighbour{{ID: "peer", Topic: name, Kind: vizpub.LinkKind(name)}},
				}
			}
			c.Add(tally.Reporter(name, state))
			c.Add(new(vizpub.Tally).Reporter("peer", func() vizpub.State { return vizpub.State{Topics: []string{name}} }))
			tally.Published(name, name)
			tally.Sent(name, "peer")
			collect()
		}
	})
}

func emptyRecording(t *testing.T) string {
	return record(t, "", func(_ *vizpub.Collector, collect func()) { collect() })
}

func cutShort(t *testing.T, path string) string {
	info, err := os.Stat(path)
	must(t, err)
	must(t, os.Truncate(path, info.Size()-25))
	return path
}

func export(t *testing.T, options Options, recordings ...string) (string, Summary) {
	t.Helper()
	dir := t.TempDir()
	summary, err := Export(t.Context(), recordings, dir, options)
	must(t, err)
	return dir, summary
}

func readFile(t *testing.T, dir, name string) []byte {
	t.Helper()
	data, err := os.ReadFile(filepath.Join(dir, name))
	must(t, err)
	return data
}

// readMetrics gives the columns of metrics.csv by name.
func readMetrics(t *testing.T, dir string) map[string][]string {
	t.Helper()
	rows, err := csv.NewReader(bytes.NewReader(readFile(t, dir, "metrics.csv"))).ReadAll()
	must(t, err)
	table := map[string][]string{}
	for _, cells := range rows[1:] {
		for i, cell := range cells {
			table[rows[0][i]] = append(table[rows[0][i]], cell)
		}
	}
	return table
}

func TestTheTotalsAreThoseOfTheRun(t *testing.T) {
	f := smallForest()
	dir, s := export(t, Options{}, f.record(t))
	if f.delivered == f.expected || f.duplicates == 0 {
		t.Fatal("the run has no miss or no duplicate, so it tests too little")
	}
	if s.Expected != f.expected || s.Delivered != f.delivered || s.Duplicates != f.duplicates || s.Events != 72 || s.Nodes != 60 {
		t.Errorf("%+v, want %d of %d and %d duplicates", s, f.delivered, f.expected, f.duplicates)
	}
	ratio, _ := s.HitRatio()
	if got, err := strconv.ParseFloat(readMetrics(t, dir)["hit_ratio_so_far"][11], 64); err != nil || got != ratio {
		t.Errorf("metrics.csv has %v (%v), want %v", got, err, ratio)
	}
}

func TestEqualRunsGiveEqualFiles(t *testing.T) {
	first, _ := export(t, Options{}, smallForest().record(t))
	second, _ := export(t, Options{}, smallForest().record(t))
	for _, name := range []string{"metrics.csv", "overlay.gexf", "event.gexf", "index.html"} {
		if !bytes.Equal(readFile(t, first, name), readFile(t, second, name)) {
			t.Errorf("%s differs", name)
		}
	}
}

func TestTheGEXFFilesValidate(t *testing.T) {
	schema := filepath.Join("..", "..", "..", "shared", "gexf", "gexf.xsd")
	if _, err := os.Stat(schema); err != nil {
		t.Skipf("no GEXF schema to validate against: %v", err)
	}
	if _, err := exec.LookPath("xmllint"); err != nil {
		t.Skip("xmllint is not on the PATH; install Debian's libxml2-utils")
	}
	arguments := []string{"--noout", "--nonet", "--schema", schema}
	for _, recording := range []string{smallForest().record(t), hostileRecording(t), emptyRecording(t)} {
		dir, _ := export(t, Options{}, recording)
		files, err := filepath.Glob(filepath.Join(dir, "*.gexf"))
		must(t, err)
		arguments = append(arguments, files...)
	}
	if out, err := exec.Command("xmllint", arguments...).CombinedOutput(); err != nil || bytes.Count(out, []byte(" validates")) != 5 {
		t.Fatalf("%v: %s", err, out)
	}
}

func TestHostileNamesStayText(t *testing.T) {
	dir, _ := export(t, Options{}, hostileRecording(t))
	var file struct {
		Nodes []struct {
			Label string `xml:"label,attr"`
		} `xml:"graph>nodes>node"`
	}
	must(t, xml.Unmarshal(readFile(t, dir, "overlay.gexf"), &file))
	var labels []string
	for _, n := range file.Nodes {
		labels = append(labels, n.Label)
	}
	cells := readMetrics(t, dir)["widest_topic"]
	for i, name := range hostileNames {
		if !slices.Contains(labels, name) && !slices.Contains(labels, strconv.Quote(name)) {
			t.Errorf("%q is not among the labels %q", name, labels)
		}
		if bare := func(s string) string { return strings.ReplaceAll(s, "'", "") }; bare(cells[i]) != bare(showText(name)) {
			t.Errorf("%q became the cell %q", name, cells[i])
		}
		for part := range strings.SplitSeq(cells[i], ";") {
			if strings.IndexAny(strings.TrimSpace(part), "=+-@") == 0 {
				t.Errorf("the cell %q is a formula", cells[i])
			}
		}
	}
	if page := readFile(t, dir, "index.html"); bytes.Contains(page, []byte("<img")) {
		t.Error("a name became markup in the page")
	}
}

func TestACutRecordingExportsWithAWarning(t *testing.T) {
	_, s := export(t, Options{}, cutShort(t, smallForest().record(t)))
	if s.Intervals != 11 || len(s.Warnings) != 1 || !strings.Contains(s.Warnings[0], "run.vizpub: the recording is cut off") {
		t.Fatalf("%+v", s)
	}
}

func TestADirectoryOfRecordingsIsMergedOnce(t *testing.T) {
	outputs := t.TempDir()
	must(t, os.WriteFile(filepath.Join(outputs, "run.out"), []byte("a log"), 0o644))
	for _, id := range []string{"a", "b"} {
		path := record(t, "", func(c *vizpub.Collector, collect func()) {
			var tally vizpub.Tally
			c.Add(tally.Reporter(id, func() vizpub.State { return vizpub.State{Topics: []string{"surf"}} }))
			if tally.Delivered("e", ""); id == "a" {
				tally.Published("e", "Surf")
			} else {
				tally.Received("e", "a", 0)
			}
			collect()
		})
		must(t, os.Rename(filepath.Dir(path), filepath.Join(outputs, id)))
	}
	_, s := export(t, Options{}, outputs, filepath.Join(outputs, "b", "run.vizpub"))
	if s.Nodes != 2 || s.Intervals != 1 || s.Expected != 2 || s.Delivered != 2 || s.Duplicates != 0 {
		t.Fatalf("%+v", s)
	}
}

func TestAnEventIsChosenByNumberOrID(t *testing.T) {
	path := hostileRecording(t)
	for wanted, id := range map[string]string{"10": "fffe", "fffe": "fffe", "+1": "+1"} {
		dir, s := export(t, Options{Event: wanted}, path)
		if s.Event != id || !bytes.Contains(readFile(t, dir, "event.gexf"), []byte("Event "+id+":")) {
			t.Errorf("%q chose %q", wanted, s.Event)
		}
	}
}

func TestAFailedExportSaysWhyAndLeavesNothing(t *testing.T) {
	good, other := hostileRecording(t), filepath.Join(t.TempDir(), "notes.txt")
	must(t, os.WriteFile(other, []byte("hello"), 0o644))
	for want, paths := range map[string][]string{
		"no recording given":    nil,
		"open the recording":    {other + ".absent"},
		"notes.txt: vizpub":     {good, other},
		"no readable recording": {filepath.Dir(other)},
		"no whole interval":     {record(t, "", func(*vizpub.Collector, func()) {})},
		`no event "99"`:         {good},
	} {
		out := filepath.Join(t.TempDir(), "out")
		_, err := Export(t.Context(), paths, out, Options{Event: "99"})
		if _, statErr := os.Stat(out); statErr == nil || !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%q: got %v, and %v for the directory", want, err, statErr)
		}
	}
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	if _, err := WritePage(ctx, io.Discard, Options{Progress: func(int, int) { cancel() }}, []string{good}); !errors.Is(err, context.Canceled) {
		t.Errorf("cancelled: %v", err)
	}
}

func TestWhatIsSampledIsStated(t *testing.T) {
	f := &forest{nodes: 140, intervals: maxFrames + 1, events: 1, topics: someTopics[:2], crashEvery: 200, seed: 2}
	dir, s := export(t, Options{}, f.record(t))
	for _, want := range []string{"estimated from 64 nodes", "once every 2 intervals", "300 of the 601 events"} {
		if !strings.Contains(strings.Join(s.Notes, " "), want) || !bytes.Contains(readFile(t, dir, "overlay.gexf"), []byte(want)) {
			t.Errorf("%q is missing from the notes %q or from overlay.gexf", want, s.Notes)
		}
	}
	if got := readMetrics(t, dir)["sampled"]; len(got) != f.intervals || got[0] != "betweenness closeness eccentricity topic_diameter" {
		t.Errorf("%d rows, the first sampled as %q", len(got), got[0])
	}
	if s.Expected != f.expected || s.Delivered != f.delivered {
		t.Errorf("%+v, want %d of %d", s, f.delivered, f.expected)
	}
}

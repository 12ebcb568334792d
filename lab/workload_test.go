package lab

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/smartpubsub/smartpubsub/lab/internal/oracle"
	"github.com/smartpubsub/smartpubsub/lab/internal/workload"
)

const sampleWorkload = `{"node":0,"subscribe":["surf/price<=10","ski"]}
{"node":2,"publish":"surf/price=5"}
{"node":1,"publish":"Ski"}
`

func fromWorkload(t *testing.T, text string) Settings {
	t.Helper()
	s := Defaults()
	s.Net, s.Workload = Sim, filepath.Join(t.TempDir(), "workload.jsonl")
	if err := os.WriteFile(s.Workload, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return s
}

func TestAWorkloadReadsTheSameHoweverItWasSaved(t *testing.T) {
	const want = "3 [{0 price<=10/surf 0s} {0 ski 0s}] [{2 price=5/surf 0s} {1 ski 0s}]"
	saved := "\ufeff" + strings.NewReplacer("\n", "\r\n\r\n", "node", "Node", "publish", "PUBLISH").Replace(sampleWorkload)
	for _, text := range []string{sampleWorkload, strings.TrimSpace(saved)} {
		p := must(workload.Read(strings.NewReader(text)))
		if got := fmt.Sprint(p.Nodes, p.Subs, p.Events); got != want {
			t.Errorf("%q: got %s", text, got)
		}
	}
}

var badLines = map[string]string{
	`{"publish":"a"}`:                            `"node" is missing`,
	`{"node":-1,"publish":"a"}`:                  "numbered from 0",
	`{"node":100000,"publish":"a"}`:              "numbered from 0",
	`{"node":"1","publish":"a"}`:                 "want a whole number",
	`{"node":1}`:                                 "either",
	`{"node":1,"publish":"a","subscribe":["a"]}`: "either",
	`{"node":1,"subscribe":"a"}`:                 "want a list",
	`{"node":1,"subscribe":["a","b[2,1]"]}`:      "subscription 2",
	`{"node":1,"subscribe":[null]}`:              "subscription 1",
	`{"node":1,"publish":"a//b"}`:                "publish:",
}

func TestABadLineIsNamedWithItsCause(t *testing.T) {
	for line, want := range badLines {
		_, err := workload.Read(strings.NewReader(sampleWorkload + "\n" + line))
		if err == nil || !strings.HasPrefix(err.Error(), "line 5: ") || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %s", line, err, want)
		}
	}
}

func FuzzWorkload(f *testing.F) {
	f.Add([]byte(sampleWorkload))
	f.Add([]byte("\xff\xfe" + strings.Join(strings.Split(sampleWorkload, ""), "\x00") + "\x00"))
	for line := range badLines {
		f.Add([]byte(line))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		p, err := workload.Read(strings.NewReader(string(data)))
		if err != nil {
			if text := err.Error(); !strings.HasPrefix(text, "line ") && !strings.Contains(text, "no event") {
				t.Fatalf("an error with no place: %v", err)
			}
			return
		}
		for _, e := range p.Events {
			if e.Node < 0 || e.Node >= p.Nodes || e.Attributes.IsZero() {
				t.Fatalf("event %v of %d nodes", e, p.Nodes)
			}
			for _, s := range p.Subs {
				if s.Node < 0 || s.Node >= p.Nodes || s.Filter.IsZero() {
					t.Fatalf("subscription %v of %d nodes", s, p.Nodes)
				}
			}
		}
		m := oracle.NewMatches(p)
		for i, s := range p.Subs {
			for j, e := range p.Events {
				if m.Match(i, j) != s.Filter.Matches(e.Attributes) {
					t.Fatalf("the oracle and the product disagree on %s and %s", s.Filter, e.Attributes)
				}
			}
		}
	})
}

func TestThePublicTracesOweWhatTheirSourceSays(t *testing.T) {
	for name, want := range map[string]int{"reddit-topics": 1_734_851, "reddit-ranges": 185_523} {
		p, err := workload.Load(filepath.Join("..", "..", "shared", "workloads", name+".jsonl"))
		if err != nil {
			t.Skipf("the trace is not beside the repository: %v", err)
		}
		if got := oracle.NewMatches(p).Pairs(); got != want {
			t.Errorf("%s owes %d, want %d", name, got, want)
		}
	}
}

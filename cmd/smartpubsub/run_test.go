package main

import (
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/smartpubsub/smartpubsub/cmd/smartpubsub/internal/cli"
	"github.com/smartpubsub/smartpubsub/cmd/smartpubsub/internal/papers"
	"github.com/smartpubsub/smartpubsub/lab"
)

func experimentCommand(t *testing.T, line string, more ...string) (status int, out, errOut string) {
	t.Helper()
	var stdout, stderr strings.Builder
	status = execute(t.Context(), append(strings.Fields(line), more...), strings.NewReader(""), &stdout, &stderr)
	return status, stdout.String(), stderr.String()
}

func TestCompareRunsEveryCaseInTurnAndWritesItsPages(t *testing.T) {
	charts, overlays := filepath.Join(t.TempDir(), "c.html"), filepath.Join(t.TempDir(), "v.html")
	status, out, errOut := experimentCommand(t,
		"compare --net sim --scenario fault --nodes 8 --events 40 --rate 0 --replicas 3 --repeat 2 --json", "--html", charts, "--viz", overlays)
	var reports []lab.Report
	if err := json.Unmarshal([]byte(out), &reports); status != cli.ExitSuccess || err != nil || len(reports) != 4 {
		t.Fatalf("status %d, %v: %s%s", status, err, out, errOut)
	}
	for i, r := range reports {
		if r.Variant != []string{"tracked", "untracked"}[i%2] || r.Seed != uint64(1+i/2) || r.Nodes != 8 || r.Replicas != 3 || r.Rate != 0 || r.Crashes != 2 {
			t.Errorf("run %d: %+v", i, r)
		}
	}
	for _, path := range []string{charts, overlays} {
		if page, err := os.ReadFile(path); err != nil || !strings.Contains(string(page), "</html>") {
			t.Errorf("%s is no whole page: %v", path, err)
		}
	}
}

func TestOnePaperIsReproducedAloneWithProgress(t *testing.T) {
	if os.Getenv("SMARTPUBSUB_SLOW") != "1" || testing.Short() {
		t.Skip("simulates 1,000 nodes twice; set SMARTPUBSUB_SLOW=1")
	}
	page := filepath.Join(t.TempDir(), "papers.html")
	status, out, errOut := experimentCommand(t, "reproduce vizpub --json --html", page)
	var outcomes []papers.Outcome
	if err := json.Unmarshal([]byte(out), &outcomes); status != cli.ExitSuccess || err != nil || len(outcomes) != 1 || !strings.Contains(errOut, "run 2 of 2") {
		t.Fatalf("status %d, %v: %s%s", status, err, out, errOut)
	}
	html, err := os.ReadFile(page)
	noError(t, err)
	for _, f := range outcomes[0].Figures {
		if f.Ours == nil || !strings.Contains(string(html), "<b>"+f.OursText()+"</b>") {
			t.Errorf("%+v is not on the page", f)
		}
	}
}

func TestEveryRunOfThePapersIsAValidExperiment(t *testing.T) {
	for _, p := range papers.All(false) {
		for _, run := range p.Runs() {
			// A valid one gets as far as opening its recording, and no further.
			if _, _, errOut := experimentCommand(t, "run --record absent/r "+run.Flags); !strings.Contains(errOut, "--record") {
				t.Errorf("%s: %s", run.Flags, errOut)
			}
		}
	}
}

func TestRunFailsOnlyWhenALossBreaksAPromise(t *testing.T) {
	for line, want := range map[string]int{
		"--variant untracked --net sim --scenario churn --nodes 12 --bucket 4": cli.ExitSuccess,
		"--variant lossy --scenario normal --nodes 4 --subs 4":                 cli.ExitFailure,
	} {
		var out, errOut strings.Builder
		args := strings.Fields("run --events 60 --json " + line)
		status := cli.Execute(t.Context(), newRootCommand(lab.Builtin().WithLossy()), args, strings.NewReader(""), &out, &errOut)
		var r lab.Report
		if err := json.Unmarshal([]byte(out.String()), &r); err != nil || status != want || r.Missing == 0 {
			t.Errorf("%s: status %d, %v: %s%s", line, status, err, &out, &errOut)
		}
	}
}

func TestABadExperimentIsRefusedBeforeItRuns(t *testing.T) {
	t.Chdir(t.TempDir())
	const good = `{"node":0,"publish":"a"}`
	for name, text := range map[string]string{"good.jsonl": good, "bad.jsonl": good + "\n{\"node\":0}"} {
		if err := os.WriteFile(name, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	for line, want := range map[string]string{
		"run":                      "--scenario",
		"run --workload bad.jsonl": "bad.jsonl: line 2",
		"run --workload good.jsonl --record good.jsonl":          "the same file",
		"run --scenario normal --record absent/r":                "--record",
		"run --scenario normal --events 0":                       "--events 0",
		"run --scenario normal --retention 5":                    "--retention",
		"reproduce scribe":                                       `unknown paper "scribe"`,
		"reproduce vitis --html absent/r":                        "--html",
		"run --scenario normal --net sim --crash loud":           "--crash",
		"run --scenario sparse":                                  "--net sim",
		"compare --scenario normal --variants tracked,x":         `unknown variant "x"`,
		"compare --scenario normal --replicas 1,2 --viz v":       "--viz",
		"compare --scenario normal --baseline floodsub":          "--baseline",
		"compare --scenario fault --net sim --variants floodsub": "real network",
	} {
		if status, out, errOut := experimentCommand(t, line); status != cli.ExitBadInput || out != "" || !strings.Contains(errOut, want) {
			t.Errorf("%s: status %d: %s%s", line, status, out, errOut)
		}
	}
	if text, err := os.ReadFile("good.jsonl"); string(text) != good {
		t.Errorf("the workload is now %q, %v", text, err)
	}
}

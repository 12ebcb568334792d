package main

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/smartpubsub/smartpubsub/cmd/smartpubsub/internal/cli"
	"github.com/smartpubsub/smartpubsub/internal/notation"
)

// startLoneNode starts a node that the test's commands find through the environment.
func startLoneNode(t *testing.T) {
	t.Helper()
	t.Setenv("SMARTPUBSUB_NETWORK", "records")
	t.Setenv("SMARTPUBSUB_BOOTSTRAP", spawnNode(t).address())
}

// ends runs a client in this process, and returns what it printed and what it said.
func ends(t *testing.T, status int, input string, args ...string) (out, said string) {
	t.Helper()
	got, out, said := inProcess(t, input, append(args, patientJoin)...)
	if got != status {
		t.Fatalf("%v exited with %d, want %d: %s", args, got, status, said)
	}
	return out, said
}

func TestRecordsOfEveryFormatBecomeEvents(t *testing.T) {
	startLoneNode(t)
	ends(t, 0, "{\n \"id\": 1\n}\n", "pub", "r", "--stdin")
	ends(t, 0, `[{"id": "aB/admin"}, {"id": 3}]`, "pub", "r/id={id}", "--lines", "-")
	ends(t, 0, "Title\rid;kg\r4;1,5\r", "pub", "r/kg={kg}", "--csv", "-", "--text=id", "--decimal-comma")
	ids, said := ends(t, cli.ExitBadInput, "{\"id\":5}\n\n{\"ID\":6}\n{\"id\":7}\n", "pub", "r/id:{id}", "--lines", "-")
	if strings.Count(ids, "\n") != 1 || !strings.Contains(said, "line 3: {id}: the record has no such field, but it has ID (1 event went out") {
		t.Errorf("a bad line gave %q and %q", ids, said)
	}
	out, _ := ends(t, 0, "", "sub", "r", "--since=1h", "--count=5")
	sameLines(t, strings.Split(out, "\n"), []string{
		"r\t" + `{\n "id": 1\n}\n`, `id="aB/admin"/r` + "\t" + `{"id":"aB/admin"}`, "id=3/r\t" + `{"id":3}`,
		"kg=1.5/r\t" + `{"id":"4","kg":1.5}`, "id:5/r\t" + `{"id":5}`, "",
	})
	if out, _ = ends(t, 0, "", "sub", "r", "--since=1h", "--count=2", "--raw"); out != `{"id":1}`+"\n"+`{"id":"aB/admin"}`+"\n" {
		t.Errorf("--raw printed %q", out)
	}
	ends(t, cli.ExitBadInput, strings.Repeat("x", 1<<20+1), "pub", "r", "--stdin")
}

func TestAKeyGivesAPublisherALastingIdentity(t *testing.T) {
	startLoneNode(t)
	key := filepath.Join(t.TempDir(), "shop.key")
	ends(t, 0, "", "pub", "signed", "--key", key)
	ends(t, 0, "", "pub", "signed", "--key", key)
	_, id, _ := inProcess(t, "", "topic", "key", key)
	out, _ := ends(t, 0, "", "sub", "signed", "--since=1h", "--count=2", "--json")
	for line := range strings.Lines(out) {
		var event notation.Event
		if noError(t, json.Unmarshal([]byte(line), &event)); event.Author+"\n" != id {
			t.Errorf("signed by %s, and the key is %s", event.Author, id)
		}
	}
}

func TestAnotherSystemsSyntaxGetsAWarningAndKeepsItsMeaning(t *testing.T) {
	for text, advice := range map[string]string{
		"city:porto and temp>30": "'city:porto/temp>30'", "rain|snow": "'rain' 'snow'", "rain OR snow": "'rain' 'snow'", "not rain": "--where",
		"sensors/#": "write 'sensors'", "sensors/+/temp": "write 'sensors/temp'", "sensors.*": "write 'sensors'",
		`"rain|snow"`: "", `note="a or b"`: "", "c++/c#/android/x=1e+5": "",
	} {
		if status, _, said := inProcess(t, "", "match", text, text); status != 0 || !strings.Contains(said, advice) || (said == "") != (advice == "") {
			t.Errorf("%s: status %d, and %q", text, status, said)
		}
	}
}

// stuckWriter takes one write, and then blocks as a full pipe does.
type stuckWriter struct {
	writes  int
	stuck   func()
	release <-chan struct{}
}

func (w *stuckWriter) Write(p []byte) (int, error) {
	if w.writes++; w.writes == 1 {
		return len(p), nil
	}
	w.stuck()
	<-w.release
	return 0, io.ErrClosedPipe
}

func TestAnInterruptEndsASubscriberWhoseOutputIsBlocked(t *testing.T) {
	startLoneNode(t)
	ends(t, 0, "1\n2\n", "pub", "logs", "--lines", "-")
	args := []string{"sub", "logs", "--raw", "--since=1h", "--resume", filepath.Join(t.TempDir(), "cursor")}
	ctx, interrupt := context.WithCancel(t.Context())
	defer interrupt()
	if status := execute(ctx, append(args, patientJoin), nil, &stuckWriter{stuck: interrupt, release: t.Context().Done()}, io.Discard); status != 0 {
		t.Errorf("exited with %d", status)
	}
	if out, _ := ends(t, 0, "", append(args, "--count=1")...); out != "2\n" {
		t.Errorf("it resumes with %q, and not with the line that it could not write", out)
	}
}

func TestEveryJobIsDoneThoughWorkersAreKilled(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("the worker is a shell script")
	}
	startLoneNode(t)
	t.Chdir(t.TempDir())
	const jobs, seed = 60, 1
	var want []string
	for job := range jobs {
		want = append(want, fmt.Sprint("job", job, ";$(false)"))
	}
	ends(t, 0, strings.Join(want, "\n"), "pub", "jobs", "--lines", "-")
	ends(t, 0, "last", "pub", "jobs/last", "--stdin")
	// At a marked job the worker dies once before it has done it, alone or with its sub.
	const worker = `job=$(cat); if [ -e "$job" ]; then also=$(cat "$job"); rm "$job"; kill -9 ${also:+$PPID} $$; fi
		[ "$SMARTPUBSUB_ATTRIBUTES" = jobs ] || exit 3; echo "$job"`
	const deaths = 6
	for i, job := range rand.New(rand.NewPCG(seed, 0)).Perm(jobs)[:deaths] {
		noError(t, os.WriteFile(want[job], []byte("sub"[:i%2*3]), 0o600))
	}
	var done []string
	for run := range deaths + 1 {
		sub := spawn(t, "sub", "jobs", "--since=1h", "--resume=cursor", "--exec", worker, patientJoin)
		eventually(t, "an exit", sub.hasExited)
		if done = append(done, sub.out.lines()...); run == deaths {
			sub.exits(cli.ExitFailure)
			sub.says("--exec failed for event .*exit status 3")
		}
	}
	slices.Sort(done)
	slices.Sort(want)
	sameLines(t, slices.Compact(done), want)
}

func TestTheReadmesFirstExamplePrintsWhatItShows(t *testing.T) {
	t.Chdir("../..")
	readme, err := os.ReadFile("README.md")
	noError(t, err)
	example := regexp.MustCompile("(?s)\nsmartpubsub (sub .*?)\nsmartpubsub (pub .*?)\n.*?```json\n(.*?)\n```").FindStringSubmatch(string(readme))
	address := spawnNode(t).address()
	run := func(line string) *process {
		words := regexp.MustCompile(`"[^"]*"|\S+`).FindAllString(strings.Replace(line, "ADDR", address, 1), -1)
		for i, word := range words {
			words[i] = strings.Trim(word, `"'`)
		}
		return spawn(t, append(words, patientJoin)...)
	}
	want := strings.Split(example[3], "\n")
	sub := run(example[1])
	sub.says(`(?m)^ready$`)
	run(example[2]).exits(cli.ExitSuccess)
	sameLines(t, sub.prints(len(want)), want)
}

func TestOneFileResumesSeveralPredicatesAndNoOthers(t *testing.T) {
	startLoneNode(t)
	ends(t, 0, `[{"a":"rain","b":"snow"},{"a":"rain","b":"wind"},{"a":"sun","b":"snow"}]`, "pub", "{a}/{b}", "--lines", "-")
	resume := "--resume=" + filepath.Join(t.TempDir(), "cursor")
	var got []string
	for range 3 {
		out, _ := ends(t, 0, "", "sub", "snow", "rain", "--since=1h", "--count=1", resume)
		got = append(got, strings.Fields(out)[0])
	}
	slices.Sort(got)
	sameLines(t, got, []string{"rain/snow", "rain/wind", "snow/sun"})
	ends(t, cli.ExitBadInput, "", "sub", "snow", resume)
}

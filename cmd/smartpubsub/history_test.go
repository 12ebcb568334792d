package main

import (
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/smartpubsub/smartpubsub/cmd/smartpubsub/internal/cli"
)

func TestAScriptReadsThePastAndStopsWhenItHasCaughtUp(t *testing.T) {
	startLoneNode(t)
	ends(t, 0, "1\n2\n3\n", "pub", "n", "--lines", "-")
	resume := "--resume=" + filepath.Join(t.TempDir(), "cursor")
	reads := func(want string, args ...string) {
		t.Helper()
		if out, said := ends(t, 0, "", append([]string{"sub", "--raw", "--until-now"}, args...)...); out != want || strings.Contains(said, "gap") {
			t.Errorf("%v printed %q and said %q, want %q", args, out, said, want)
		}
	}
	reads("1\n2\n3\n", "n", "--since=start")
	reads("", "never", "--since=start")
	reads("1\n2\n3\n", "n", "--last=9")
	reads("2\n3\n", "n", "--last=2", resume)
	reads("", "n", "--last=2", resume)
	ends(t, 0, "4\n5\n6\n", "pub", "n", "--lines", "-")
	reads("4\n5\n6\n", "n", "--last=2", resume)
}

func TestAFirstJobThatFailsIsKeptThoughOthersBecomeTheLast(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("the worker is a shell script")
	}
	startLoneNode(t)
	ends(t, 0, "1\n2\n", "pub", "jobs", "--lines", "-")
	args := []string{"sub", "jobs", "--last=1", "--until-now", "--resume=" + filepath.Join(t.TempDir(), "cursor")}
	ends(t, cli.ExitFailure, "", append(args, "--exec=false")...)
	ends(t, 0, "3\n", "pub", "jobs", "--lines", "-")
	if out, _ := ends(t, 0, "", append(args, "--exec=cat")...); out != "23" {
		t.Errorf("the jobs done are %q, want 2 and 3", out)
	}
}

func TestAKeyComesFromTheFlagAFieldOrALine(t *testing.T) {
	startLoneNode(t)
	const payload = `{"id":"A/\"1"}`
	first, _ := ends(t, 0, "", "pub", "a", payload, `--idempotency-key={{A/"1}}`)
	byField, _ := ends(t, 0, payload, "pub", "a", "--lines=-", "--idempotency-key={{{id}}}")
	byLine, _ := ends(t, 0, fmt.Sprintf(`{"attributes":"a","payload":%q,"idempotency_key":"{A/\"1}"}`, payload), "pub", "--file=-", "--idempotency-key=other")
	other, _ := ends(t, 0, payload, "pub", "a", "--stdin", `--idempotency-key={{a/"1}}`)
	if byField != first || byLine != first || other == first {
		t.Errorf("got %q, %q, %q, and for another key %q", first, byField, byLine, other)
	}
	if _, said := ends(t, cli.ExitBadInput, payload+"\n{}", "pub", "a", "--lines=-", "--idempotency-key={id}"); !strings.Contains(said, "line 2: --idempotency-key: {id}") {
		t.Errorf("a record without the field gave %q", said)
	}
}

func TestKeyedEventsArriveOnceThoughPublishedAgainAfterTheRendezvousIsKilled(t *testing.T) {
	t.Parallel()
	count := 500
	if os.Getenv("SMARTPUBSUB_SLOW") != "" && !testing.Short() {
		count = 10_000
	}
	var want []string
	for id := range count {
		want = append(want, fmt.Sprintf(`{"id":%d}`, id))
	}
	round := func(through *process, records []string) (ids []string) {
		pub := through.client("pub", "orders/paid", "--lines=-", "--idempotency-key=order-{id}")
		_, err := pub.in.Write([]byte(strings.Join(records, "\n")))
		noError(t, err)
		noError(t, pub.in.Close())
		return pub.exits(cli.ExitSuccess)
	}
	nodes := spawnNetwork(t, 3)
	live := nodes[0].subscriber("orders", "--raw", fmt.Sprint("--count=", count+1))
	rendezvous := withRole(t, nodes, "rendezvous") // Only orders has a tree so far.
	first := round(nodes[1], want)
	rendezvous.kill()
	survivor := without(nodes, rendezvous)[0]
	want = append(want, `{"id":"last"}`) // Any repeat would come before this one.
	sameLines(t, round(survivor, want)[:count], first)
	sameLines(t, live.exits(cli.ExitSuccess), want)
	for _, attribute := range []string{"orders", "paid"} {
		sameLines(t, survivor.client("sub", attribute, "--raw", "--since=start", "--until-now").exits(cli.ExitSuccess), want)
	}
}

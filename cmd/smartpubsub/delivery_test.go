package main

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/smartpubsub/smartpubsub"
	"github.com/smartpubsub/smartpubsub/cmd/smartpubsub/internal/cli"
)

func sameLines(t *testing.T, got, want []string) {
	t.Helper()
	for i := range min(len(got), len(want)) {
		if got[i] != want[i] {
			t.Fatalf("line %d is %q, want %q", i+1, got[i], want[i])
		}
	}
	if len(got) != len(want) {
		t.Fatalf("got %d lines, want %d", len(got), len(want))
	}
}

// feed gives a publisher the events from up to to, and returns them as sub prints them.
func (p *process) feed(from, to int) (lines []string) {
	p.t.Helper()
	var text strings.Builder
	for i := from; i < to; i++ {
		fmt.Fprintf(&text, `{"attributes":"surf","payload":"%d"}`+"\n", i)
		lines = append(lines, fmt.Sprintf("surf\t%d", i))
	}
	_, err := p.in.Write([]byte(text.String()))
	noError(p.t, err)
	return lines
}

func (p *process) publishes(from, to int) []string {
	p.t.Helper()
	pub := p.client("pub", "--file", "-")
	lines := pub.feed(from, to)
	noError(p.t, pub.in.Close())
	pub.exits(cli.ExitSuccess)
	return lines
}

func (p *process) terminate() {
	p.t.Helper()
	if runtime.GOOS == "windows" {
		p.t.Skip("Windows has no SIGTERM")
	}
	noError(p.t, p.cmd.Process.Signal(syscall.SIGTERM))
	p.exits(cli.ExitSuccess)
}

// withRole finds a node by its status.
func withRole(t *testing.T, nodes []*process, role string) (found *process) {
	t.Helper()
	eventually(t, "a "+role, func() bool {
		for _, found = range nodes {
			if slices.ContainsFunc(found.status().Trees, func(tree smartpubsub.TreeStatus) bool { return slices.Contains(tree.Roles, role) }) {
				return true
			}
		}
		return false
	})
	return found
}

func without(nodes []*process, gone ...*process) []*process {
	return slices.DeleteFunc(slices.Clone(nodes), func(p *process) bool { return slices.Contains(gone, p) })
}

func TestAnEventPublishedOnReadyReachesTheMatchingSubscribers(t *testing.T) {
	t.Parallel()
	nodes := spawnNetwork(t, 3)
	pub := nodes[0].client("pub", "--file", "-")
	cheap := nodes[1].subscriber("surf/price<=1500", "--count=1", "--json")
	all := nodes[2].subscriber("surf", "--count=2")
	_, err := pub.in.Write([]byte(`{"attributes":"surf/price=2400","payload":"dear"}` + "\n" + `{"attributes":"surf/price=1050","payload":"cheap"}` + "\n"))
	noError(t, err)
	sameLines(t, all.exits(cli.ExitSuccess), []string{"price=2400/surf\tdear", "price=1050/surf\tcheap"})
	var got map[string]string
	noError(t, json.Unmarshal([]byte(cheap.exits(cli.ExitSuccess)[0]), &got))
	if got["id"] != pub.prints(2)[1] || got["payload"] != "cheap" || got["attributes"] != "price=1050/surf" || got["author"] == "" {
		t.Fatalf("got %v, and pub printed %v", got, pub.out.lines())
	}
}

func TestAStreamSurvivesTheKillingOfItsRendezvousAndBootstrapNode(t *testing.T) {
	t.Parallel()
	nodes := spawnNetwork(t, 8)
	sub, pub := nodes[0].subscriber("surf", "--count=2001"), nodes[0].client("pub", "--file", "-")
	want := pub.feed(0, 500)
	sub.prints(500)
	rendezvous, other := withRole(t, nodes, "rendezvous"), nodes[0]
	if other == rendezvous {
		other = withRole(t, nodes[1:], "backup")
	}
	want = append(want, pub.feed(500, 1500)...)
	sub.prints(501)
	rendezvous.kill()
	other.kill()
	want = append(want, pub.feed(1500, 2000)...)
	pub.prints(2000)
	want = append(want, pub.feed(2000, 2001)...) // any repeat would come before this one
	noError(t, pub.in.Close())
	pub.exits(cli.ExitSuccess)
	sameLines(t, sub.exits(cli.ExitSuccess), want)
}

func TestAcknowledgedEventsOutlastTheKillingOfEveryNode(t *testing.T) {
	t.Parallel()
	dirs := []string{t.TempDir(), t.TempDir(), t.TempDir(), t.TempDir()}
	nodes := spawnNetwork(t, len(dirs), dirs...)
	want := nodes[1].publishes(0, 200)
	for _, node := range nodes {
		node.kill()
	}
	nodes = spawnNetwork(t, len(dirs), dirs...)
	sameLines(t, nodes[2].subscriber("surf", "--since=1h", "--count=200").exits(cli.ExitSuccess), want)
}

func TestATerminatedRendezvousHandsOverWhatOnlyItHolds(t *testing.T) {
	t.Parallel()
	first := spawnNode(t, "--replicas=0")
	nodes := []*process{first, spawnNode(t, "--replicas=0", "--bootstrap", first.address())}
	want := nodes[1].publishes(0, 20)
	rendezvous := withRole(t, nodes, "rendezvous")
	rendezvous.terminate()
	sameLines(t, without(nodes, rendezvous)[0].subscriber("surf", "--since=1h", "--count=20").exits(cli.ExitSuccess), want)
}

func TestResumeGoesOnAfterTheLastPrintedEvent(t *testing.T) {
	t.Parallel()
	node, cursor := spawnNode(t), filepath.Join(t.TempDir(), "cursor")
	node.subscriber("surf", "--resume", cursor).kill() // the file exists from "ready" on
	want := node.publishes(0, 30)
	sameLines(t, node.subscriber("surf", "--resume", cursor, "--count=10").exits(cli.ExitSuccess), want[:10])
	sub := node.subscriber("surf", "--resume", cursor, "--since=1h")
	sameLines(t, sub.prints(20), want[10:])
	sub.terminate()
	want = node.publishes(30, 31)
	sameLines(t, node.subscriber("surf", "--resume", cursor, "--count=1").exits(cli.ExitSuccess), want)
	if status, _, said := inProcess(t, "", "sub", "ski", "--resume", cursor); status != cli.ExitBadInput || !strings.Contains(said, `"surf"`) {
		t.Errorf("with another predicate: status %d, %s", status, said)
	}
}

func TestResumeKeepsTheStartOfSince(t *testing.T) {
	t.Parallel()
	node, cursor := spawnNode(t), filepath.Join(t.TempDir(), "cursor")
	want := node.publishes(0, 5)
	sameLines(t, node.subscriber("surf", "--since=1h", "--resume", cursor, "--count=2").exits(cli.ExitSuccess), want[:2])
	sameLines(t, node.subscriber("surf", "--since=1h", "--resume", cursor, "--count=3").exits(cli.ExitSuccess), want[2:])

	// What a subscriber leaves if it is killed between "ready" and the first page.
	noError(t, os.WriteFile(cursor, []byte("since "+time.Now().Add(-time.Hour).UTC().Format(time.RFC3339Nano)+"\n"), 0o600))
	sameLines(t, node.subscriber("surf", "--resume", cursor, "--count=5").exits(cli.ExitSuccess), want)
}

func TestPubSaysHowManyWentOutBeforeABadLine(t *testing.T) {
	t.Parallel()
	node, file := spawnNode(t), filepath.Join(t.TempDir(), "events.jsonl")
	text := "\ufeff" + `{"Attributes":"surf","PAYLOAD":"a\n\u001b[2J\\"}` + "\r\n\r\n" + `{"attributes":"surf","payload_base64":"/w=="}` + "\r\n" + `{"attributes":"price=1,5"}`
	noError(t, os.WriteFile(file, []byte(text), 0o600))
	sub, pub := node.subscriber("surf", "--count=2"), node.client("pub", "--file", file)
	pub.exits(cli.ExitBadInput)
	pub.says(`events.jsonl: line 4: predicate .*position \d+.*\(2 events went out before it`)
	sameLines(t, sub.exits(cli.ExitSuccess), []string{"surf\t" + `a\n\x1b[2J\\`, "surf\t" + `\xff`})
}

func TestAGapIsReportedAndTheRestArrives(t *testing.T) {
	t.Parallel()
	small, cursor := spawnNode(t, "--retention-size=2MiB"), filepath.Join(t.TempDir(), "cursor")
	small.subscriber("surf", "--resume", cursor).kill()
	pub := small.client("pub", "--file", "-")
	_, err := pub.in.Write([]byte(strings.Repeat(`{"attributes":"surf","payload":"`+strings.Repeat("x", smartpubsub.MaxPayload)+"\"}\n", 4)))
	noError(t, err)
	pub.prints(4)
	sub := small.subscriber("surf", "--resume", cursor, "--count=1")
	sub.exits(cli.ExitSuccess)
	sub.says(`(?m)^gap: `)
}

func TestPubGivesUpOnANetworkThatIsGone(t *testing.T) {
	t.Parallel()
	node := spawnNode(t)
	node.publishes(0, 1) // so that the next acknowledgement is quick
	pub := node.client("pub", "--file=-", "--timeout=3s")
	pub.feed(1, 2)
	pub.prints(1)
	node.kill()
	pub.feed(2, 3)
	pub.exits(cli.ExitFailure)
	pub.says(`line 2: no acknowledgement.*\(1 event went out`)
}

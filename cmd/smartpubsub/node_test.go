package main

import (
	"archive/zip"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/smartpubsub/smartpubsub/cmd/smartpubsub/internal/cli"
)

func remembers(dir string, peer *process) func() bool {
	return func() bool {
		text, _ := os.ReadFile(filepath.Join(dir, "peers.json"))
		return strings.Contains(string(text), filepath.Base(peer.address()))
	}
}

func TestTheFirstNodeKeepsItsAddressAndFindsAPeerThatComesBackLater(t *testing.T) {
	t.Parallel()
	dirs := []string{t.TempDir(), t.TempDir()}
	nodes := spawnNetwork(t, 2, dirs...)
	eventually(t, "the first node to note its peer", remembers(dirs[0], nodes[1]))
	nodes[0].kill()
	nodes[1].kill()
	first := spawnNode(t, "--data", dirs[0])
	if first.address() != nodes[0].address() && !strings.Contains(first.errOut.String(), "is taken") {
		t.Errorf("the address was %s, and is now %s", nodes[0].address(), first.address())
	}
	// With no book and no bootstrap peer, the second can only be found.
	noError(t, os.Remove(filepath.Join(dirs[1], "peers.json")))
	spawnNode(t, "--data", dirs[1], "--listen", strings.Split(nodes[1].address(), "/p2p/")[0])
	eventually(t, "the nodes to meet", func() bool { return first.status().KnownPeers == 1 })
}

func TestADataDirectoryIsPrivateAndForOneNode(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	node := spawnNode(t, "--data", dir)
	port := strings.Split(node.address(), "/p2p/")[0]
	info, err := os.Stat(filepath.Join(dir, "key"))
	noError(t, err)
	if info.Mode().Perm() != 0o600 && runtime.GOOS != "windows" {
		t.Errorf("the key's mode is %v", info.Mode())
	}
	for words, args := range map[string][]string{"in use by another node": {"--data", dir}, "--listen " + port: {"--listen", port}} {
		if status, _, said := inProcess(t, "", append([]string{"node"}, args...)...); status != cli.ExitFailure || !strings.Contains(said, words) {
			t.Errorf("%v: status %d, %s", args, status, said)
		}
	}
}

func TestANodeServesMetricsHealthAndStatus(t *testing.T) {
	t.Parallel()
	node := spawnNode(t)
	node.subscriber("price<=1500")
	node.publishes(0, 3)
	for path, words := range map[string]string{"/healthz": "ok", "/metrics": "smartpubsub_events_received_total 3\n", "/status": `"joined":true`} {
		response, err := http.Get("http://" + node.monitor() + path)
		noError(t, err)
		body, err := io.ReadAll(response.Body)
		noError(t, err)
		noError(t, response.Body.Close())
		if response.StatusCode != http.StatusOK || !strings.Contains(string(body), words) {
			t.Errorf("%s: %s, without %q:\n%s", path, response.Status, words, body)
		}
	}
	_, out, said := inProcess(t, "", "status", node.monitor())
	for _, words := range []string{"rendezvous", "price<=1500", "backlog", "child"} {
		if !strings.Contains(out, words) {
			t.Errorf("the status lacks %q:\n%s%s", words, out, said)
		}
	}
}

func TestClientsUseQUICAndRelays(t *testing.T) {
	t.Parallel()
	relay := spawnNode(t, "--relay-service", "--network=relays")
	node := spawnNode(t, "--listen=/ip4/127.0.0.1/udp/0/quic-v1", "--relay", relay.address())
	addresses := node.prints(2)
	if !strings.Contains(addresses[0], "quic-v1") || !strings.Contains(addresses[1], "p2p-circuit") {
		t.Fatal("the addresses are", addresses)
	}
	sub := spawn(t, "sub", "--bootstrap", addresses[1], patientJoin, "surf", "--count=3")
	sub.says("ready")
	want := node.publishes(0, 3)
	sameLines(t, sub.exits(cli.ExitSuccess), want)
}

func TestOnlyPeersWithTheKeyAndTheNameJoin(t *testing.T) {
	t.Parallel()
	key := filepath.Join(t.TempDir(), "psk")
	noError(t, os.WriteFile(key, []byte(strings.Repeat("5a", 32)+"\r\n"), 0o600))
	node := spawnNode(t, "--psk", key)
	refused := []*process{
		node.client("pub", "surf", "--join-timeout=1s"),
		node.client("pub", "surf", "--join-timeout=1s", "--psk", key, "--network=other"),
	}
	node.client("pub", "surf", "--psk", key).exits(cli.ExitSuccess)
	for _, p := range refused {
		p.exits(cli.ExitFailure)
		p.says(filepath.Base(node.address()))
	}
}

func TestRecordingsOfSeveralProcessesMerge(t *testing.T) {
	t.Parallel()
	recordings, out := t.TempDir(), t.TempDir()
	node := spawnNode(t, "--record", recordings)
	sub := node.subscriber("surf", "--count=1", "--record", recordings)
	node.client("pub", "surf", "--record", recordings).exits(cli.ExitSuccess)
	sub.exits(cli.ExitSuccess)
	node.terminate()
	status, got, said := inProcess(t, "", "viz", recordings, "--out", out)
	if status != cli.ExitSuccess || !strings.Contains(got, "3 nodes") || !strings.Contains(got, "1 event") || strings.Contains(said, "warning") {
		t.Fatalf("status %d:\n%s%s", status, got, said)
	}
}

// The fixture is the directory of a node that was given three events. Its key
// is used nowhere else.
func TestADataDirectoryOfVersion1Opens(t *testing.T) {
	t.Parallel()
	archive, err := zip.OpenReader(filepath.Join("testdata", "data-v1.zip"))
	noError(t, err)
	dir := t.TempDir()
	noError(t, os.CopyFS(dir, archive))
	noError(t, archive.Close())
	node := spawnNode(t, "--data", dir, "--retention=9999d")
	if id := filepath.Base(node.address()); id != "12D3KooWLmbrXNQJxfHCGrKwmkPu2bm5fy85LDzMaYMkibFFoxp6" {
		t.Errorf("the node is %s", id)
	}
	got := node.subscriber("surf", "--since=9998d", "--count=3").exits(cli.ExitSuccess)
	sameLines(t, got, []string{"bali/price=1050/surf\tA week at Uluwatu", "photo/surf\t" + `\xff\xd8`, "surf\tcafé"})
}

func TestTheLogCanBeJSON(t *testing.T) {
	t.Parallel()
	spawn(t, "node", "--log-format=json").says(`(?m)^\{"time":"[^"]+","level":"INFO","msg":"the node is ready","id":"\w+","network":"default"\}$`)
}

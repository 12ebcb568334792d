package main

import (
	"bytes"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/smartpubsub/smartpubsub/cmd/smartpubsub/internal/cli"
)

func TestCommandLinesGiveTheirStatusAndCause(t *testing.T) {
	t.Chdir(t.TempDir())
	noError(t, os.Mkdir("newer", 0o700))
	noError(t, os.WriteFile(filepath.Join("newer", "format"), []byte("smartpubsub data 3"), 0o600))
	noError(t, os.WriteFile("key", []byte("somebody's notes"), 0o600))
	for _, c := range []struct {
		line   string
		status int
		words  string
	}{
		{"match surf/price<=1500 surf/price=1050", 0, "match"},
		{"match surf/price<=1500 surf/price=2400", 1, "no match: price"},
		{"match surf price=1,5", 2, "the event: predicate"},
		{"match surf", 2, "EVENT is missing"},
		{`match a a --where x>1 --payload {"x":2}`, 0, "match"},
		{`match a a --where x>1 --payload {"x":1}`, 1, "no match: x > 1: x is 1"},
		{"match a a --where x>1", 2, "--payload"},
		{"match a a --where x==1", 2, "position 2"},
		{"match a a --where=", 2, "empty expression"},
		{"match a a --where x>1 --where x<5", 2, "AND or OR"},
		{"version", 0, "protocol"},
		{"completion bash", 0, "complete"},
		{"completion cmd", 2, "unknown command"},
		{"subb", 2, "unknown command"},
		{"sub surf --nope", 2, "--nope"},
		{"sub surf", 2, "--bootstrap is missing"},
		{"sub surf//", 2, "position 6"},
		{"sub surf --bootstrap=", 2, "empty"},
		{"sub surf --bootstrap 127.0.0.1:4001", 2, "not a multiaddress"},
		{"sub surf --bootstrap /ip4/127.0.0.1/tcp/4001", 2, "does not end in /p2p/"},
		{"sub surf --count -1", 2, "--count"},
		{"sub surf --since 10", 2, "unit"},
		{"sub surf --since 1h --tracking=false", 2, "need tracking"},
		{"sub price<5 --vitis", 2, "only ranges"},
		{"sub surf --since 1h --vitis", 2, "Vitis keeps none"},
		{"sub surf --last 0", 2, "1 or more"},
		{"sub surf --last 1 --since start", 2, "only one of"},
		{"sub surf --until-now --tracking=false", 2, "need tracking"},
		{"sub surf --last 1 --vitis", 2, "Vitis keeps none"},
		{"pub surf --idempotency-key=", 2, "is empty"},
		{"pub surf --idempotency-key a{id", 2, "position 2"},
		{"node --http 8080", 2, "HOST:PORT"},
		{"node --http-origin http://localhost", 2, "needs --http"},
		{"node --http 127.0.0.1:0 --http-token=", 2, "is empty"},
		{"node --http 127.0.0.1:0 --http-token key", 2, "one word"},
		{"node --http 127.0.0.1:0 --http-token absent", 2, "absent"},
		{"node --http 127.0.0.1:0 --http-origin *", 2, "needs a token"},
		{"node --http 127.0.0.1:0 --http-cert key", 2, "both"},
		{"node --http 127.0.0.1:0 --http-cert key --http-key key", 2, "PEM"},
		// If the missing token were overlooked, the lone --http-cert would still keep this from listening.
		{"node --http :0 --http-cert key", 2, "add --http-token"},
		{"sub surf --resume key", 2, "not a cursor"},
		{"pub", 2, "nothing to publish"},
		{"pub surf --file -", 2, "not both"},
		{"pub surf x --stdin", 2, "only one of"},
		{"pub --lines -", 2, "PREDICATE is missing"},
		{"pub a/{id --lines -", 2, "position 3"},
		{"pub surf --lines - --text id", 2, "needs --csv"},
		{"pub surf --csv - --separator ab", 2, "one character"},
		{"pub surf --csv - --encoding klingon", 2, "windows-1250"},
		{"pub surf --key key", 2, "not a libp2p private key"},
		{`group serve status="paid"`, 2, "text value"},
		{"sub surf --raw --json", 2, "only one of"},
		{"sub surf --exec=", 2, "empty"},
		{"pub --file absent", 2, "absent"},
		{"node --listen /ip4/127.0.0.1/udp/0", 2, "neither a TCP nor a QUIC"},
		{"node --metrics 9100", 2, "HOST:PORT"},
		{"node --replicas 9", 2, "from 0 to 8"},
		{"node --retention-size 5MX", 2, "256MiB"},
		{"node --network a/b", 2, "--network"},
		{"node --log-level loud", 2, "--log-level"},
		{"node --psk key", 2, "swarm.key"},
		{"node --record key", 2, "exists"},
		{"node --data key", 2, "not a directory"},
		{"node --data newer", 2, "data 3"},
		{"node --data .", 2, "no node made it"},
		{"status", 2, "HOST:PORT"},
		{"viz key", 2, "--out"},
		{"viz key --out pictures", 2, "key"},
	} {
		status, out, said := inProcess(t, "", strings.Fields(c.line)...)
		if c.status == cli.ExitBadInput {
			if out != "" {
				t.Errorf("%s: printed %q", c.line, out)
			}
			out = said
		}
		if status != c.status || !strings.Contains(out, c.words) {
			t.Errorf("%s: status %d and %q, want %d and %q", c.line, status, out, c.status, c.words)
		}
	}
}

func TestTheDemoDeliversPastACrashAndWritesItsPage(t *testing.T) {
	t.Parallel()
	page := filepath.Join(t.TempDir(), "demo.html")
	status, out, said := inProcess(t, "", "demo", "--html", page)
	if status != cli.ExitSuccess || strings.Count(out, "got it") != 7 || !strings.Contains(out, "crashes") {
		t.Fatalf("status %d:\n%s%s", status, out, said)
	}
	html, err := os.ReadFile(page)
	noError(t, err)
	if !bytes.Contains(html, []byte("<html")) {
		t.Errorf("the page starts with %.80q", html)
	}
}

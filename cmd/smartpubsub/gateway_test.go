package main

import (
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/smartpubsub/smartpubsub/internal/browsertest"
)

func (p *process) url() string { return p.says(`serving HTTP" url=(\S+)\n`) }

// balance passes each connection to the first of the nodes that takes it, as a load
// balancer does. An EventSource only ever returns to the URL that it was given.
func balance(t *testing.T, nodes []*process) (url string) {
	var addresses []string
	for _, node := range nodes {
		addresses = append(addresses, strings.TrimPrefix(node.url(), "http://"))
	}
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	noError(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	pass := func(to, from net.Conn) {
		_, _ = io.Copy(to, from)
		_ = to.Close()
	}
	go func() {
		for client, err := listener.Accept(); err == nil; client, err = listener.Accept() {
			for _, address := range addresses {
				if node, err := net.Dial("tcp", address); err == nil {
					go pass(node, client)
					go pass(client, node)
					break
				}
			}
		}
	}()
	return "http://" + listener.Addr().String()
}

// pythonReader prints payloads until one is "last", and goes on to the next URL when it is cut off.
const pythonReader = `
import json, sys, urllib.request
last = ""
for url in sys.argv[1:]:
    headers, fields = {"Accept": "text/event-stream", "Last-Event-ID": last}, {}
    try:
        for line in urllib.request.urlopen(urllib.request.Request(url + "/v1/events?filter=surf", headers=headers)):
            if line != b"\n":
                name, _, value = line.decode().rstrip("\n").partition(": ")
                fields[name] = value
                continue
            if "retry" in fields:
                print("ready", file=sys.stderr, flush=True)
            payload = json.loads(fields.get("data", "{}")).get("payload")
            last, fields = fields.get("id", last), {}
            if payload:
                print(payload, flush=True)
            if payload == "last":
                sys.exit()
    except Exception as error:
        print("cut off:", error, file=sys.stderr)
sys.exit(1)
`

func TestCurlPythonAndABrowserGoOnAtAnotherNodeWhenTheirsIsKilled(t *testing.T) {
	t.Parallel()
	for _, tool := range []string{"curl", "python3"} {
		if _, err := exec.LookPath(tool); err != nil || testing.Short() {
			t.Skip("it runs curl, python3 and a browser")
		}
	}
	tab := browsertest.New(t)
	tab.ExpectFailedRequests()
	nodes := []*process{spawnNode(t, "--http=127.0.0.1:0")}
	for range 2 {
		nodes = append(nodes, spawnNode(t, "--http=127.0.0.1:0", "--bootstrap", nodes[0].address()))
	}
	var want []string
	for i := range 1500 {
		want = append(want, fmt.Sprint(i))
	}
	want = append(want, "last") // Any repeat would come before this one.
	curl := func(node *process, payloads []string) *process {
		var lines strings.Builder
		for _, payload := range payloads {
			fmt.Fprintf(&lines, `{"attributes":"surf","payload":%q}`+"\n", payload)
		}
		return startProcess(t, exec.Command("curl", "-sSf", node.url()+"/v1/events", "-H", "Content-Type: application/x-ndjson", "--data-binary", lines.String()), "no_proxy=*")
	}
	for _, node := range nodes {
		node.address()
	}
	nodes[0].subscriber("surf")
	doomed := withRole(t, nodes, "rendezvous")
	survivors := without(nodes, doomed)

	python := startProcess(t, exec.Command("python3", "-c", pythonReader, doomed.url(), survivors[0].url()), "no_proxy=*")
	python.says("ready")
	tab.Do(chromedp.Navigate(balance(t, []*process{doomed, survivors[1]}) + "/v1/openapi.json"))
	browsertest.Evaluate[bool](tab, `var got = [], opened = 0, source = new EventSource("/v1/events?filter=surf");
		source.onopen = () => opened++;
		source.onmessage = e => got.push(JSON.parse(e.data).payload);
		true`)
	tab.Await("opened == 1")

	underWay := curl(survivors[0], want[:1400])
	python.prints(1)
	doomed.kill()
	underWay.exits(0)
	curl(survivors[0], want[1400:]).exits(0)

	sameLines(t, python.exits(0), want)
	tab.Await(`got.includes("last") && opened == 2`)
	sameLines(t, browsertest.Evaluate[[]string](tab, "got"), want)
}

func TestANodeServesHTTPSToItsTokenAndCutsItsStreamsWhenItStops(t *testing.T) {
	t.Parallel()
	// Only its certificate, and a client that trusts it, are needed.
	lender := httptest.NewUnstartedServer(nil)
	lender.EnableHTTP2 = true
	lender.StartTLS()
	defer lender.Close()
	key, err := x509.MarshalPKCS8PrivateKey(lender.TLS.Certificates[0].PrivateKey)
	noError(t, err)
	args := []string{"--http=127.0.0.1:0"}
	for flag, content := range map[string][]byte{
		"http-token": []byte("\ufeffs3cret\r\n"),
		"http-cert":  pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: lender.Certificate().Raw}),
		"http-key":   pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key}),
	} {
		path := filepath.Join(t.TempDir(), flag)
		noError(t, os.WriteFile(path, content, 0o600))
		args = append(args, "--"+flag, path)
	}
	node := spawnNode(t, args...)
	get := func(query string, status int) io.Reader {
		response, err := lender.Client().Get(node.url() + "/v1/events?filter=a" + query)
		noError(t, err)
		t.Cleanup(func() { _ = response.Body.Close() })
		if response.StatusCode != status {
			t.Fatalf("%s: got %s", query, response.Status)
		}
		return response.Body
	}
	get("", http.StatusUnauthorized)
	stream := get("&access_token=s3cret", http.StatusOK)
	node.terminate()
	if _, err := io.ReadAll(stream); err == nil || strings.Contains(node.errOut.String(), "s3cret") {
		t.Errorf("the stream ended with %v, and the node said %s", err, &node.errOut)
	}
}

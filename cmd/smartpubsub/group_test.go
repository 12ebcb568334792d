package main

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"flag"
	"fmt"
	"io"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/smartpubsub/smartpubsub/cmd/smartpubsub/internal/cli"
	"github.com/smartpubsub/smartpubsub/internal/notation"
)

const groupProcessVariable = "SMARTPUBSUB_GROUP_PROCESS"

// groupProcess is a group command in a process of its own: this test binary,
// which runs it in place of TestGroupCommandsWorkTogether.
type groupProcess struct {
	*exec.Cmd
	t           *testing.T
	in          io.WriteCloser
	out, errOut *bufio.Reader
}

func startGroupProcess(t *testing.T, args ...string) *groupProcess {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	p := &groupProcess{t: t, Cmd: exec.CommandContext(ctx, os.Args[0], append([]string{"-test.run=^TestGroupCommandsWorkTogether$", "group"}, args...)...)}
	p.Env = append(os.Environ(), groupProcessVariable+"=1")
	var err error
	p.in, err = p.StdinPipe()
	p.must(err)
	out, err := p.StdoutPipe()
	p.must(err)
	errOut, err := p.StderrPipe()
	p.must(err)
	p.out, p.errOut = bufio.NewReader(out), bufio.NewReader(errOut)
	p.must(p.Start())
	t.Cleanup(func() {
		cancel()
		_ = p.Wait()
	})
	return p
}

func (p *groupProcess) must(err error) {
	p.t.Helper()
	if err != nil {
		p.t.Fatalf("%q: %v", p.Args[2:], err)
	}
}

func (p *groupProcess) line(from *bufio.Reader) string {
	p.t.Helper()
	line, err := from.ReadString('\n')
	p.must(err)
	return strings.TrimSuffix(line, "\n")
}

func (p *groupProcess) ready() *groupProcess {
	p.t.Helper()
	if line := p.line(p.errOut); line != "ready" {
		p.t.Fatalf("%q said %q", p.Args[2:], line)
	}
	return p
}

// exits checks how the process ends, and returns the rest of its output.
func (p *groupProcess) exits(status int, words string) string {
	p.t.Helper()
	out, err := io.ReadAll(p.out)
	p.must(err)
	errOut, err := io.ReadAll(p.errOut)
	p.must(err)
	if _ = p.Wait(); p.ProcessState.ExitCode() != status || !strings.Contains(string(errOut), words) {
		p.t.Errorf("%q exited with %d and %q, want %d and %q", p.Args[2:], p.ProcessState.ExitCode(), errOut, status, words)
	}
	return string(out)
}

func TestGroupCommandsWorkTogether(t *testing.T) {
	if os.Getenv(groupProcessVariable) != "" {
		os.Args = append(os.Args[:1], flag.Args()...)
		main()
	}
	t.Parallel()
	shop := startGroupProcess(t, "serve", "--region-limit", "1", "surf/price[0,5000]").ready()
	address := shop.line(shop.out)
	secret := startGroupProcess(t, "serve", "--bootstrap", address, "--private", "--wait-for", "1", "surf").ready()
	_, err := fmt.Fprint(secret.in, `{"attributes":"surf","payload":"psst"}`, "\n", `{"attributes":"ski"}`, "\n")
	secret.must(err)

	if got := startGroupProcess(t, "find", "--bootstrap", address, "surf").exits(0, ""); got != "price[0,5000]/surf\t"+address+"\n" {
		t.Errorf("found %q", got)
	}
	startGroupProcess(t, "find", "--bootstrap", address, "surf/price>5000").exits(1, "no group")
	if got := startGroupProcess(t, "sub", "--publisher", secret.line(secret.out), "surf").exits(0, "closed"); got != "surf\tpsst\n" {
		t.Errorf("the private group gave %q", got)
	}
	secret.exits(2, "line 2: outside the group's predicate: surf")

	helper := startGroupProcess(t, "sub", "--bootstrap", address, "--capacity", "5", "--listen", "/ip4/127.0.0.1/tcp/0", "surf").ready()
	cheap := startGroupProcess(t, "sub", "--bootstrap", address, "--json", "surf/price<50").ready()
	greedy := startGroupProcess(t, "sub", "--publisher", address, "--group", "surf/price[0,5000]", "--count", "2", "price=7").ready()
	for price := range 100 {
		_, err := fmt.Fprintf(shop.in, `{"attributes":"surf/price=%d"}`+"\n", price)
		shop.must(err)
		if id := shop.line(shop.out); price < 50 {
			var got notation.Event
			if cheap.must(json.Unmarshal([]byte(cheap.line(cheap.out)), &got)); got.ID != id {
				t.Fatalf("got %+v, want %s", got, id)
			}
		}
		if price == 25 {
			helper.must(helper.Process.Kill())
		}
	}
	shop.must(shop.in.Close())
	shop.exits(0, "published 100 events")
	if got := cheap.exits(0, "closed") + greedy.exits(1, "closed"); got != "price=7/surf\t\n" {
		t.Errorf("the last output was %q", got)
	}
}

func TestGroupCommandsRefuseBadCalls(t *testing.T) {
	const address = "/ip4/127.0.0.1/tcp/1/p2p/12D3KooWD3eckifWpRn9wQpMG9R9hX3sD158z7EqHWmweQAJU5SA" // never dialled
	for words, args := range map[string][]string{
		"find, serve, sub":   {},
		"--region-limit 0":   {"serve", "--region-limit", "0", "surf"},
		"--listen":           {"serve", "--listen", "localhost:1", "surf"},
		"--bootstrap is":     {"find", "surf"},
		"or --publisher":     {"sub", "surf"},
		"needs --publisher":  {"sub", "--bootstrap", address, "--group", "surf", "surf"},
		"needs --listen":     {"sub", "--bootstrap", address, "--capacity", "5", "surf"},
		"not printable":      {"sub", "--bootstrap", address, "--region", "a\tb", "surf"},
		`predicate: "price"`: {"sub", "--publisher", address, "--group", "surf/price<5", "surf/price>9"},
	} {
		var errOut bytes.Buffer
		status := execute(t.Context(), append([]string{"group"}, args...), strings.NewReader(""), io.Discard, &errOut)
		if status != cli.ExitBadInput || !strings.Contains(errOut.String(), words) {
			t.Errorf("%q exited with %d and %q, want 2 and %q", args, status, errOut.String(), words)
		}
	}
}

package main

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p"

	"github.com/smartpubsub/smartpubsub"
	"github.com/smartpubsub/smartpubsub/cmd/smartpubsub/internal/cli"
	"github.com/smartpubsub/smartpubsub/internal/notation"
)

// topicShell runs topic commands against a network of one node.
type topicShell struct {
	t        *testing.T
	ctx      context.Context
	addr     string
	dir      string
	standard string // the next command's input
}

func newTopicShell(t *testing.T) *topicShell {
	h, err := libp2p.New(libp2p.ListenAddrStrings("/ip4/127.0.0.1/tcp/0"))
	if err != nil {
		t.Fatal(err)
	}
	node, err := smartpubsub.New(h)
	if err != nil {
		t.Fatal(err)
	}
	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	t.Cleanup(func() {
		cancel()
		_, _ = node.Close(), h.Close()
	})
	return &topicShell{t: t, ctx: ctx, addr: h.Addrs()[0].String() + "/p2p/" + h.ID().String(), dir: t.TempDir()}
}

func (s *topicShell) args(args []string) []string {
	if args = append([]string{"topic"}, args...); args[1] == "key" {
		return args
	}
	return append(args, "--bootstrap", s.addr, "--join-timeout", "0")
}

// run checks the exit status, and returns standard output, or standard error if
// the status is not 0.
func (s *topicShell) run(want int, args ...string) string {
	s.t.Helper()
	var out, errOut bytes.Buffer
	if status := execute(s.ctx, s.args(args), strings.NewReader(s.standard), &out, &errOut); status != want {
		s.t.Fatalf("%q: exit %d, want %d: %s", args, status, want, &errOut)
	}
	if want != cli.ExitSuccess {
		return errOut.String()
	}
	return strings.TrimSuffix(out.String(), "\n")
}

// subscribe returns once the command is ready. wait gives its output.
func (s *topicShell) subscribe(args ...string) (wait func() string) {
	s.t.Helper()
	var out bytes.Buffer
	errIn, errOut := io.Pipe()
	go func() {
		execute(s.ctx, s.args(append([]string{"sub"}, args...)), nil, &out, errOut)
		_ = errOut.Close()
	}()
	if line, _ := bufio.NewReader(errIn).ReadString('\n'); line != "ready\n" {
		s.t.Fatalf("topic sub said %q", line)
	}
	return func() string {
		_, _ = io.Copy(io.Discard, errIn)
		return out.String()
	}
}

func (s *topicShell) has(text string, parts ...string) {
	s.t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			s.t.Errorf("%q lacks %q", text, part)
		}
	}
}

func TestATopicIsCreatedUpdatedAndReadBackByCommands(t *testing.T) {
	t.Parallel()
	s := newTopicShell(t)
	alice, bob := filepath.Join(s.dir, "alice.key"), filepath.Join(s.dir, "bob.key")
	topic := s.run(0, "create", "surf", "--key", alice, "--linking", "custom", "--metadata", "lang=pt\x1b")
	wait := s.subscribe(topic, "--count", "3")
	post := s.run(0, "pub", topic, "first", "--attributes", "height=2")

	bobID := s.run(0, "key", bob)
	s.has(s.run(1, "update", topic, "--key", bob, "--name", "mine"), "only its author")
	version := s.run(0, "update", topic, "--key", alice, "--publishers", "self,"+bobID)
	s.has(s.run(1, "pub", topic, "stranger"), "may neither publish")
	s.standard = "{\"payload\":\"second\"}\r\n{\"payload\":\"third\"}"
	s.run(0, "pub", topic, "--key", bob, "--file", "-", "--parent", post)
	const all = "height=2\tfirst\n\tsecond\n\tthird"
	if live, past := wait(), s.run(0, "history", topic); live != all+"\n" || past != all {
		t.Errorf("the subscriber printed %q, and the history is %q", live, past)
	}

	var last notation.Event
	if err := json.Unmarshal([]byte(s.run(0, "history", topic, "--limit", "1", "--json")), &last); err != nil {
		t.Fatal(err)
	}
	if last.Author != bobID || last.Scope != version || !slices.Equal(last.Parents, []string{post}) {
		t.Errorf("the last event is %+v", last)
	}
	shown := s.run(0, "show", topic)
	if s.has(shown, "revision    2", "parent      "+topic, s.run(0, "key", alice)+","+bobID, "lang=pt"); strings.Contains(shown, "\x1b") {
		t.Error("show passes on a terminal control")
	}
	s.has(s.run(0, "show", topic, "--exact", "--json"), `"revision":1`, `"event_linking":"CUSTOM"`)
	s.has(s.run(1, "show", post), "unknown topic")
}

func TestASubscriberWithTheKeyPublishesRequests(t *testing.T) {
	t.Parallel()
	s := newTopicShell(t)
	key := filepath.Join(s.dir, "chair.key")
	topic := s.run(0, "create", "minutes", "--key", key, "--publishers", "self", "--requests", "anyone")
	wait := s.subscribe(topic, "--key", key, "--count", "1", "--json")
	s.has(s.run(1, "pub", topic, "x", "--key", key), "another command is using it")
	id := s.run(0, "pub", topic, "carried")
	s.has(wait(), id, `"publisher":"`+s.run(0, "key", key))
}

func TestATopicSubscriberResumesWhereItStopped(t *testing.T) {
	t.Parallel()
	s := newTopicShell(t)
	key, cursor := filepath.Join(s.dir, "key"), filepath.Join(s.dir, "cursor")
	topic, other := s.run(0, "create", "surf", "--key", key), s.run(0, "create", "ski", "--key", key)
	wait := s.subscribe(topic, "--resume", cursor, "--count", "1", "--raw")
	s.run(0, "pub", topic, "first")
	first := wait()
	s.run(0, "pub", topic, "second")
	if second := s.run(0, "sub", topic, "--resume", cursor, "--count", "1", "--raw"); first != "first\n" || second != "second" {
		t.Errorf("the two runs printed %q and %q", first, second)
	}
	s.has(s.run(cli.ExitBadInput, "sub", other, "--resume", cursor), "the wrong cursor")
}

func TestWrongTopicCallsSayWhatIsWrong(t *testing.T) {
	t.Parallel()
	s := newTopicShell(t)
	key, junk := filepath.Join(s.dir, "key"), filepath.Join(s.dir, "junk")
	if err := os.WriteFile(junk, []byte("junk"), 0o600); err != nil {
		t.Fatal(err)
	}
	const id = "bafyreigzvclwtf4aih56ig7hokowswrgzqezf2ivztvhz7ih77r27hhisu"
	for want, args := range map[string][]string{
		"--key is missing":         {"create", "a"},
		"not a libp2p private key": {"create", "a", "--key", junk},
		"1 to 256 bytes":           {"create", "", "--key", key},
		"is not a peer ID":         {"create", "a", "--key", key, "--publishers", "anyone,self"},
		"use last-seen or custom":  {"create", "a", "--key", key, "--linking", "x"},
		"a name, = and a value":    {"create", "a", "--key", key, "--metadata", "x"},
		"nothing to change":        {"update", id, "--key", key},
		"no such file":             {"update", id, "--key", junk + "2", "--name", "b"},
		"is not an ID":             {"sub", "surf"},
		"nothing to publish":       {"pub", id},
		"from 1 to 100000":         {"history", id, "--limit", "0"},
	} {
		s.has(s.run(cli.ExitBadInput, args...), want)
	}
}

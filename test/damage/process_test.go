package damage

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"
)

// waitLimit bounds every wait. It is long, since a busy machine must not fail a test.
const waitLimit = 90 * time.Second

// binary is the command, which TestMain builds unless the tests skip.
var binary string

func full() bool { return os.Getenv("SMARTPUBSUB_FULL") == "1" }

func TestMain(m *testing.M) {
	dir, err := os.MkdirTemp("", "smartpubsub-damage-")
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	defer func() { _ = os.RemoveAll(dir) }()
	binary = filepath.Join(dir, "smartpubsub")
	m.Run()
}

var build = sync.OnceValues(func() ([]byte, error) {
	return exec.Command("go", "build", "-buildvcs=false", "-ldflags=-w", "-o", binary, "../../cmd/smartpubsub").CombinedOutput()
})

func needBinary(t *testing.T) {
	t.Helper()
	if testing.Short() || !full() && os.Getenv("SMARTPUBSUB_SLOW") != "1" {
		t.Skip("runs real processes; set SMARTPUBSUB_SLOW=1")
	}
	if out, err := build(); err != nil {
		t.Fatalf("%v: %s", err, out)
	}
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// transcript is a stream that can be read while it is written.
type transcript struct {
	mu   sync.Mutex
	text strings.Builder
}

func (s *transcript) Write(data []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.text.Write(data)
}

func (s *transcript) String() string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.text.String()
}

// lines returns the complete lines.
func (s *transcript) lines() []string {
	lines := strings.Split(s.String(), "\n")
	return lines[:len(lines)-1]
}

// process is a running command. It is killed at the end of the test.
type process struct {
	t        *testing.T
	cmd      *exec.Cmd
	out, log transcript
	exited   chan struct{}
}

func spawn(t *testing.T, input string, args ...string) *process {
	t.Helper()
	p := &process{t: t, cmd: exec.Command(binary, append(args, "--join-timeout="+waitLimit.String())...), exited: make(chan struct{})}
	p.cmd.Stdin, p.cmd.Stdout, p.cmd.Stderr = strings.NewReader(input), &p.out, &p.log
	check(t, p.cmd.Start())
	go func() {
		_ = p.cmd.Wait() // The status is read from ProcessState.
		close(p.exited)
	}()
	t.Cleanup(func() {
		if p.kill(); p.says("goroutine ") {
			t.Error("a process printed a stack trace")
		}
		if t.Failed() {
			t.Logf("%v printed %d lines, and said:\n%s", args, len(p.out.lines()), &p.log)
		}
	})
	return p
}

func (p *process) kill() {
	_ = p.cmd.Process.Kill() // It may have exited already.
	<-p.exited
}

func (p *process) hasExited() bool {
	select {
	case <-p.exited:
		return true
	default:
		return false
	}
}

func (p *process) says(words string) bool { return strings.Contains(p.log.String(), words) }

// await polls for a condition that the process must live to bring about.
func (p *process) await(what string, holds func() bool) {
	p.t.Helper()
	for poll, deadline := time.Tick(20*time.Millisecond), time.Now().Add(waitLimit); ; <-poll {
		exited := p.hasExited()
		if holds() {
			return
		}
		if exited || time.Now().After(deadline) {
			p.t.Fatalf("%v did not %s (exited: %v)", p.cmd.Args[1:], what, exited)
		}
	}
}

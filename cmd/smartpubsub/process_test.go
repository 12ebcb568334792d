package main

import (
	"bytes"
	"context"
	"encoding/json"
	"io"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/smartpubsub/smartpubsub"
	"github.com/smartpubsub/smartpubsub/cmd/smartpubsub/internal/cli"
	"github.com/smartpubsub/smartpubsub/lab"
)

const (
	// asCommand makes the test binary the command, which spares building it.
	asCommand = "SMARTPUBSUB_TEST_PROCESS"
	// longWait is reached only by a test that fails.
	longWait = 90 * time.Second
)

func TestMain(m *testing.M) {
	// compare starts its own executable for each run, which here is the test.
	if os.Getenv(asCommand) != "" || len(os.Args) > 1 && os.Args[1] == "run" {
		main()
	}
	os.Exit(m.Run())
}

func noError(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// eventually polls for a condition in another process.
func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	poll, deadline := time.NewTicker(5*time.Millisecond), time.After(longWait)
	defer poll.Stop()
	for !holds() {
		select {
		case <-poll.C:
		case <-deadline:
			t.Fatal("gave up waiting for", what)
		}
	}
}

// transcript is a stream that can be read while it is written.
type transcript struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (s *transcript) Write(p []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.text.Write(p)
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

// process is the command, running.
type process struct {
	t           *testing.T
	cmd         *exec.Cmd
	in          io.WriteCloser
	out, errOut transcript
	exited      chan struct{}
}

func spawn(t *testing.T, args ...string) *process {
	t.Helper()
	self, err := os.Executable()
	noError(t, err)
	return startProcess(t, exec.Command(self, args...), asCommand+"=1")
}

// startProcess starts any program, with a further variable in its environment.
func startProcess(t *testing.T, cmd *exec.Cmd, variable string) *process {
	t.Helper()
	p := &process{t: t, cmd: cmd, exited: make(chan struct{})}
	p.cmd.Env, p.cmd.Stdout, p.cmd.Stderr = append(os.Environ(), variable), &p.out, &p.errOut
	var err error
	p.in, err = p.cmd.StdinPipe()
	noError(t, err)
	noError(t, p.cmd.Start())
	go func() {
		_ = p.cmd.Wait()
		close(p.exited)
	}()
	t.Cleanup(func() {
		if p.kill(); t.Failed() {
			t.Logf("%v printed %d lines, and said:\n%s", cmd.Args[1:], len(p.out.lines()), &p.errOut)
		}
	})
	return p
}

func (p *process) kill() {
	_ = p.cmd.Process.Kill() // it may have exited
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

func (p *process) await(what string, holds func() bool) {
	p.t.Helper()
	eventually(p.t, what, func() bool { return p.hasExited() || holds() })
	if !holds() {
		p.t.Fatalf("%v exited before %s", p.cmd.Args[1:], what)
	}
}

// prints waits for n lines of results.
func (p *process) prints(n int) []string {
	p.t.Helper()
	p.await(cli.Count(n, "line"), func() bool { return len(p.out.lines()) >= n })
	return p.out.lines()
}

// says waits for a pattern on standard error, and returns its last group.
func (p *process) says(pattern string) string {
	p.t.Helper()
	re := regexp.MustCompile(pattern)
	p.await("it said "+pattern, func() bool { return re.MatchString(p.errOut.String()) })
	match := re.FindStringSubmatch(p.errOut.String())
	return match[len(match)-1]
}

func (p *process) exits(status int) []string {
	p.t.Helper()
	eventually(p.t, "an exit", p.hasExited)
	if got := p.cmd.ProcessState.ExitCode(); got != status {
		p.t.Fatalf("%v exited with %d, want %d", p.cmd.Args[1:], got, status)
	}
	return p.out.lines()
}

// patientJoin keeps a busy machine from failing a test.
const patientJoin = "--join-timeout=90s"

func spawnNode(t *testing.T, args ...string) *process {
	t.Helper()
	return spawn(t, append([]string{"node", "--metrics=127.0.0.1:0", patientJoin}, args...)...)
}

// spawnNetwork starts a node, and then the others through it. If there are
// directories, each node takes one.
func spawnNetwork(t *testing.T, size int, dirs ...string) []*process {
	t.Helper()
	var nodes []*process
	for i := range size {
		var args []string
		if i > 0 {
			args = append(args, "--bootstrap", nodes[0].address())
		}
		if dirs != nil {
			args = append(args, "--data", dirs[i])
		}
		nodes = append(nodes, spawnNode(t, args...))
	}
	for _, node := range nodes {
		node.address()
	}
	return nodes
}

func (p *process) address() string { return p.prints(1)[0] }
func (p *process) monitor() string { return p.says(`serving metrics" address=(\S+)\n`) }

func (p *process) status() smartpubsub.Status {
	p.t.Helper()
	var status smartpubsub.Status
	p.await("its status", func() bool {
		exit, out, _ := inProcess(p.t, "", "status", "--json", p.monitor())
		return exit == cli.ExitSuccess && json.Unmarshal([]byte(out), &status) == nil
	})
	return status
}

// client starts a client of this node.
func (p *process) client(command string, args ...string) *process {
	p.t.Helper()
	return spawn(p.t, append([]string{command, "--bootstrap", p.address(), patientJoin}, args...)...)
}

func (p *process) subscriber(args ...string) *process {
	p.t.Helper()
	sub := p.client("sub", args...)
	sub.says(`(?m)^ready$`)
	return sub
}

// execute runs a command line as main does.
func execute(ctx context.Context, args []string, in io.Reader, out, errOut io.Writer) int {
	return cli.Execute(ctx, newRootCommand(lab.Builtin()), args, in, out, errOut)
}

// inProcess runs a command line that needs no process of its own.
func inProcess(t *testing.T, input string, args ...string) (status int, out, errOut string) {
	t.Helper()
	var stdout, stderr transcript
	status = execute(t.Context(), args, strings.NewReader(input), &stdout, &stderr)
	return status, stdout.String(), stderr.String()
}

package compat

import (
	"encoding/json"
	"fmt"
	"io"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"
)

const (
	// waitLimit bounds every wait. It is long, since a busy machine must not fail a test.
	waitLimit = 2 * time.Minute
	// A wait of over longWait is logged, since it may be a stall that a timeout ended.
	longWait = 10 * time.Second
)

// eventually polls until unmet returns "". Otherwise unmet says what is awaited.
func eventually(t *testing.T, unmet func() string) {
	t.Helper()
	began, poll, last := time.Now(), time.Tick(20*time.Millisecond), ""
	for what := unmet(); what != ""; what = unmet() {
		if time.Since(began) > waitLimit {
			t.Fatalf("after %v, still waiting for %s", waitLimit, what)
		}
		last = what
		<-poll
	}
	if waited := time.Since(began); waited > longWait {
		t.Logf("waited %v for %s", waited.Round(time.Second), last)
	}
}

// A process is a running command. It is killed at the end of the test, and its
// standard error is shown if the test has failed.
type process struct {
	t              *testing.T
	name           string
	cmd            *exec.Cmd
	stdin          io.WriteCloser
	stdout, stderr lineBuffer
	exited         chan struct{}
}

func (b binary) start(t *testing.T, name string, args ...string) *process {
	t.Helper()
	p := &process{t: t, name: b.version + " " + name, cmd: exec.Command(b.path, args...), exited: make(chan struct{})}
	p.cmd.Stdout, p.cmd.Stderr = &p.stdout, &p.stderr
	var err error
	p.stdin, err = p.cmd.StdinPipe()
	check(t, err)
	check(t, p.cmd.Start())
	go func() {
		_ = p.cmd.Wait() // The status is read from ProcessState.
		close(p.exited)
	}()
	t.Cleanup(func() {
		p.kill()
		log := p.stderr.lines()
		if uneventful := p.cmd.ProcessState.Success() && len(log) <= 1; t.Failed() && !uneventful {
			const most = 200
			t.Logf("--- %s: smartpubsub %s\n%s", p.name, strings.Join(args, " "), strings.Join(log[max(0, len(log)-most):], "\n"))
		}
	})
	return p
}

// run runs a command that must succeed, and returns the lines that it printed.
func (b binary) run(t *testing.T, args ...string) []string {
	t.Helper()
	return b.start(t, args[0], args...).succeed()
}

func (p *process) running() bool {
	select {
	case <-p.exited:
		return false
	default:
		return true
	}
}

// await waits for a condition that the process must live to bring about.
func (p *process) await(what string, met func() bool) {
	p.t.Helper()
	eventually(p.t, func() string {
		running := p.running()
		if met() {
			return ""
		}
		if !running {
			p.t.Fatalf("%s ended (%v) before it could %s", p.name, p.cmd.ProcessState, what)
		}
		return p.name + " to " + what
	})
}

// ready waits until a subscriber is owed every later event, or a group is open.
func (p *process) ready() *process {
	p.t.Helper()
	p.await("say ready", func() bool { return slices.Contains(p.stderr.lines(), "ready") })
	return p
}

// prints waits for the first n lines of standard output.
func (p *process) prints(n int) []string {
	p.t.Helper()
	p.await(fmt.Sprintf("print %d lines", n), func() bool { return len(p.stdout.lines()) >= n })
	return p.stdout.lines()[:n]
}

// gaps returns the gaps that a subscriber has reported.
func (p *process) gaps() []string {
	return slices.DeleteFunc(slices.Clone(p.stderr.lines()), func(line string) bool { return !strings.HasPrefix(line, "gap:") })
}

// wait returns the exit status.
func (p *process) wait() int {
	p.t.Helper()
	p.await("exit", func() bool { return !p.running() })
	return p.cmd.ProcessState.ExitCode()
}

// succeed waits for the exit status 0, and returns the lines of standard output.
func (p *process) succeed() []string {
	p.t.Helper()
	if p.wait() != 0 {
		p.t.Fatalf("%s ended with %v", p.name, p.cmd.ProcessState)
	}
	return p.stdout.lines()
}

// stop ends the process as an operator would.
func (p *process) stop() {
	p.t.Helper()
	if err := p.cmd.Process.Signal(syscall.SIGTERM); err != nil {
		p.t.Fatalf("stopping %s: %v", p.name, err)
	}
	p.succeed()
}

func (p *process) kill() {
	_ = p.cmd.Process.Kill() // It may have exited already.
	<-p.exited
}

// An event is a line that a subscriber prints with --json, or that a publisher reads.
type event struct {
	ID         string   `json:"id,omitempty"`
	Author     string   `json:"author,omitempty"`
	Attributes string   `json:"attributes"`
	Payload    string   `json:"payload,omitempty"`
	Binary     []byte   `json:"payload_base64,omitempty"`
	Time       string   `json:"time,omitempty"`
	Scope      string   `json:"scope,omitempty"`
	Publisher  string   `json:"publisher,omitempty"`
	Parents    []string `json:"parents,omitempty"`
}

// send gives an event to a publisher that reads standard input.
func (p *process) send(e event) error { return json.NewEncoder(p.stdin).Encode(e) }

// publish has a publisher that reads standard input send the events, and returns their IDs.
func (p *process) publish(events ...event) []string {
	p.t.Helper()
	for _, e := range events {
		check(p.t, p.send(e))
	}
	check(p.t, p.stdin.Close())
	return p.succeed()
}

func decode[T any](t *testing.T, text string) (value T) {
	t.Helper()
	if err := json.Unmarshal([]byte(text), &value); err != nil {
		t.Fatalf("%v in %.200q", err, text)
	}
	return value
}

// A lineBuffer keeps the whole lines that are written to it.
type lineBuffer struct {
	mu      sync.Mutex
	whole   []string
	partial string
}

func (b *lineBuffer) Write(data []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	lines := strings.Split(b.partial+string(data), "\n")
	b.whole, b.partial = append(b.whole, lines[:len(lines)-1]...), lines[len(lines)-1]
	return len(data), nil
}

// lines returns the lines so far, which the caller must not modify.
func (b *lineBuffer) lines() []string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return slices.Clip(b.whole)
}

//go:build unix

package manual

import (
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"
)

func noError(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// shell is a reader's terminal, which starts at the top of the checkout.
type shell struct {
	t      *testing.T
	in     io.Writer
	screen string // the file that has all output
	typed  int    // commands so far
}

func newShell(t *testing.T) *shell {
	dir := t.TempDir()
	s := &shell{t: t, screen: filepath.Join(dir, "screen")}
	screen, err := os.Create(s.screen)
	noError(t, err)
	bash := exec.Command("bash", "-o", "pipefail")
	bash.Dir, bash.Stdout, bash.Stderr = "../..", screen, screen
	bash.Env = append(os.Environ(), "GOBIN="+dir, "TMPDIR="+dir, "PATH="+dir+":"+os.Getenv("PATH"), "no_proxy=127.0.0.1")
	bash.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	s.in, err = bash.StdinPipe()
	noError(t, err)
	noError(t, bash.Start())
	t.Cleanup(func() {
		_ = syscall.Kill(-bash.Process.Pid, syscall.SIGKILL) // The group has what is still in the background.
		_, _ = bash.Wait(), screen.Close()
	})
	return s
}

// await waits until the screen shows a pattern, and returns its groups.
func (s *shell) await(pattern string) []string {
	s.t.Helper()
	re, poll, deadline := regexp.MustCompile(pattern), time.NewTicker(20*time.Millisecond), time.After(10*time.Minute)
	defer poll.Stop()
	for {
		screen, err := os.ReadFile(s.screen)
		noError(s.t, err)
		if groups := re.FindStringSubmatch(string(screen)); groups != nil {
			return groups
		}
		select {
		case <-poll.C:
		case <-deadline:
			s.t.Fatalf("gave up waiting for %s on\n%s", pattern, screen)
		}
	}
}

// chatter is what Go and Bash say by the way, and the manual leaves out.
var chatter = regexp.MustCompile(`(?m)^(go: |\tgo mod tidy|bash: line \d+: +\d+ Killed).*\n`)

// run fails the test unless the command succeeds, and returns its output.
func (s *shell) run(command string) string {
	s.t.Helper()
	s.typed++
	began := time.Now()
	defer func() { s.t.Logf("%.1f s: %.100s", time.Since(began).Seconds(), command) }()
	_, err := fmt.Fprintf(s.in, "echo '<%d>'; { %s\n} < /dev/null; echo \"</%[1]d $?>\"\n", s.typed, command)
	noError(s.t, err)
	groups := s.await(fmt.Sprintf(`(?s)<%d>\n(.*)</%[1]d (\d+)>`, s.typed))
	if groups[2] != "0" {
		s.t.Fatalf("$ %s\n%sexited with %s", command, groups[1], groups[2])
	}
	return chatter.ReplaceAllString(groups[1], "")
}

func (s *shell) save(name, text string) {
	noError(s.t, os.WriteFile(filepath.Join(strings.TrimSpace(s.run("pwd")), name), []byte(text), 0o600))
}

package client

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/smartpubsub/smartpubsub"
)

// execGrace is how long a command may take to end once sub is asked to stop.
const execGrace = 5 * time.Second

// runFor runs a shell command for an event. The event reaches it only through standard
// input and variables, so nothing in it is ever read as a command.
func runFor(cmd *cobra.Command, command string, e *smartpubsub.Event) error {
	shell, flag := "/bin/sh", "-c"
	if runtime.GOOS == "windows" {
		shell, flag = "cmd", "/C"
	}
	job := exec.CommandContext(cmd.Context(), shell, flag, command)
	job.Stdin, job.Stdout, job.Stderr = bytes.NewReader(e.Payload), cmd.OutOrStdout(), cmd.ErrOrStderr()
	line := newEventLine(e)
	job.Env = append(os.Environ(),
		"SMARTPUBSUB_ID="+line.ID, "SMARTPUBSUB_AUTHOR="+line.Author, "SMARTPUBSUB_ATTRIBUTES="+line.Attributes,
		"SMARTPUBSUB_TIME="+line.Time.Format(time.RFC3339Nano), "SMARTPUBSUB_CURSOR="+e.Cursor.String())
	job.Cancel, job.WaitDelay = func() error { return job.Process.Signal(syscall.SIGTERM) }, execGrace
	switch err := job.Run(); {
	case job.ProcessState != nil && job.ProcessState.Success():
		return nil
	case cmd.Context().Err() != nil:
		return context.Canceled
	default:
		return fmt.Errorf("--exec failed for event %s: %w", e.ID, err)
	}
}

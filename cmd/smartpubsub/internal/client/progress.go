package client

import (
	"fmt"
	"io"
	"os"
	"sync/atomic"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/smartpubsub/smartpubsub/cmd/smartpubsub/internal/cli"
)

const (
	progressEvery = 200 * time.Millisecond
	eraseLine     = "\r\x1b[K"
)

func isTerminal(w io.Writer) bool {
	file, ok := w.(*os.File)
	return ok && term.IsTerminal(int(file.Fd()))
}

// warn prints a line on standard error, in place of any line of progress.
func warn(cmd *cobra.Command, text string) {
	if text = "warning: " + cli.Printable(text); isTerminal(cmd.ErrOrStderr()) {
		text = eraseLine + text
	}
	cmd.PrintErrln(text)
}

// meter counts what is read of a file, for another goroutine to look at.
type meter struct {
	in   io.Reader
	size int64 // 0 if it is not known
	read atomic.Int64
}

func (m *meter) Read(p []byte) (int, error) {
	n, err := m.in.Read(p)
	m.read.Add(int64(n))
	return n, err
}

// progress keeps a last line on a terminal that says how far a file has come.
type progress struct {
	terminal io.Writer // nil if nothing is to be shown
	// underIDs is set if the IDs go to a terminal too, and so would overwrite the line.
	underIDs bool
	input    *meter
	line     string
	renewed  time.Time
}

func newProgress(cmd *cobra.Command, input *meter) *progress {
	p := &progress{input: input, underIDs: isTerminal(cmd.OutOrStdout())}
	if input != nil && isTerminal(cmd.ErrOrStderr()) {
		p.terminal = cmd.ErrOrStderr()
	}
	return p
}

// show is called after each ID. While more events wait, it renews the line only now and then.
func (p *progress) show(acknowledged int, more bool) {
	if p.terminal == nil || more && !p.underIDs && time.Since(p.renewed) < progressEvery {
		return
	}
	p.line, p.renewed = "published "+cli.Count(acknowledged, "event"), time.Now()
	if size := p.input.size; size > 0 {
		p.line += fmt.Sprintf("; %d%% of the file is read", min(100, 100*p.input.read.Load()/size))
	}
	_, _ = io.WriteString(p.terminal, eraseLine+p.line) // Progress is not worth failing for.
}

func (p *progress) erase() {
	if p.line != "" {
		p.line = ""
		_, _ = io.WriteString(p.terminal, eraseLine)
	}
}

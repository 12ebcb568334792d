package client

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"time"

	"github.com/smartpubsub/smartpubsub"
	"github.com/smartpubsub/smartpubsub/cmd/smartpubsub/internal/cli"
	"github.com/smartpubsub/smartpubsub/cmd/smartpubsub/internal/statefile"
	"github.com/smartpubsub/smartpubsub/internal/textfile"
)

// sincePrefix starts a file that has a time in place of a cursor.
const sincePrefix = "since "

// startPoint is where a subscription starts. One that starts at a time has no
// cursor until the first page of the log has come, so the time stands for it.
type startPoint struct {
	cursor smartpubsub.Cursor
	since  time.Time
}

func (b startPoint) isZero() bool { return b.cursor.IsZero() && b.since.IsZero() }

func (b startPoint) String() string {
	if b.cursor.IsZero() {
		return sincePrefix + b.since.UTC().Format(time.RFC3339Nano)
	}
	return b.cursor.String()
}

// readStartPoint returns zero for a file that is absent or empty.
func readStartPoint(path string) (b startPoint, err error) {
	info, err := os.Stat(path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return b, nil
	case err != nil:
		return b, err
	case !info.Mode().IsRegular(): // it is about to be replaced
		return b, errors.New("it is not a plain file")
	}
	file, err := os.Open(path)
	if err != nil {
		return b, err
	}
	defer func() { _ = file.Close() }()
	line, err := textfile.NewReader(file).Next()
	if err == io.EOF {
		return b, nil
	}
	if at, ok := bytes.CutPrefix(line.Text, []byte(sincePrefix)); ok {
		err = b.since.UnmarshalText(at)
	} else if err == nil {
		err = b.cursor.UnmarshalText(line.Text)
	}
	if err != nil {
		return b, fmt.Errorf("%w; name a new file to start afresh", err)
	}
	return b, nil
}

// cursorFile follows a cursor. It writes on a goroutine of its own and skips to
// the latest, so that the disk does not set the pace of events.
type cursorFile struct {
	path    string
	written string
	latest  chan smartpubsub.Cursor
	stopped chan struct{}
	err     error // set before stopped is closed
}

// openCursorFile starts to follow a cursor. It returns once the file holds the start.
func openCursorFile(path string, start startPoint) (*cursorFile, error) {
	if start.isZero() {
		return nil, cli.BadInputf("--resume needs tracked delivery by content: this network keeps no log")
	}
	f := &cursorFile{path: path, latest: make(chan smartpubsub.Cursor, 1), stopped: make(chan struct{})}
	if err := f.write(start); err != nil {
		return nil, cli.BadInput(err)
	}
	go func() {
		defer close(f.stopped)
		for cursor := range f.latest {
			if f.err = f.write(startPoint{cursor: cursor}); f.err != nil {
				return
			}
		}
	}()
	return f, nil
}

func (f *cursorFile) write(b startPoint) error {
	text := b.String()
	if text == f.written || b.isZero() {
		return nil
	}
	if err := statefile.Replace(f.path, []byte(text+"\n")); err != nil {
		return fmt.Errorf("--resume: %w", err)
	}
	f.written = text
	return nil
}

// advance does not block. It returns the error of an earlier write.
func (f *cursorFile) advance(cursor smartpubsub.Cursor) error {
	select {
	case <-f.stopped:
		return f.err
	default:
	}
	select {
	case <-f.latest:
	default:
	}
	f.latest <- cursor
	return nil
}

// close returns once the file holds the latest cursor.
func (f *cursorFile) close() error {
	close(f.latest)
	<-f.stopped
	return f.err
}

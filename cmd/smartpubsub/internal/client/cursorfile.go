package client

import (
	"fmt"

	"github.com/smartpubsub/smartpubsub"
	"github.com/smartpubsub/smartpubsub/cmd/smartpubsub/internal/cli"
	"github.com/smartpubsub/smartpubsub/cmd/smartpubsub/internal/statefile"
)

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

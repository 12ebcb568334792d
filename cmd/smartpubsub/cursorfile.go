package main

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"

	"github.com/smartpubsub/smartpubsub"
	"github.com/smartpubsub/smartpubsub/internal/textfile"
	"github.com/smartpubsub/smartpubsub/predicate"
	"github.com/smartpubsub/smartpubsub/tracker"
)

// readCursor returns the zero cursor for a file that is absent or empty.
func readCursor(path string, filter predicate.Predicate) (cursor smartpubsub.Cursor, err error) {
	info, err := os.Stat(path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return cursor, nil
	case err != nil:
		return cursor, err
	case !info.Mode().IsRegular(): // it is about to be replaced
		return cursor, errors.New("it is not a plain file")
	}
	file, err := os.Open(path)
	if err != nil {
		return cursor, err
	}
	defer func() { _ = file.Close() }()
	line, err := textfile.NewReader(file).Next()
	if err == io.EOF {
		return cursor, nil
	}
	if err == nil {
		err = cursor.UnmarshalText(line.Text)
	}
	if err != nil {
		return cursor, fmt.Errorf("%w; name a new file to start afresh", err)
	}
	attribute := tracker.PlaceOf(cursor).Attribute
	if _, ok := filter.Lookup(attribute); !ok {
		return cursor, fmt.Errorf("its cursor is of a subscription to %q, not of this one; use one file for each predicate", attribute)
	}
	return cursor, nil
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

// keepCursor returns once the file holds the cursor.
func keepCursor(path string, cursor smartpubsub.Cursor) (*cursorFile, error) {
	if cursor.IsZero() {
		return nil, badInputf("--resume needs tracked delivery by content: this network keeps no log")
	}
	f := &cursorFile{path: path, latest: make(chan smartpubsub.Cursor, 1), stopped: make(chan struct{})}
	if err := f.write(cursor); err != nil {
		return nil, badInput(err)
	}
	go func() {
		defer close(f.stopped)
		for cursor := range f.latest {
			if f.err = f.write(cursor); f.err != nil {
				return
			}
		}
	}()
	return f, nil
}

func (f *cursorFile) write(cursor smartpubsub.Cursor) error {
	text := cursor.String()
	if text == f.written {
		return nil
	}
	if err := replaceFile(f.path, []byte(text+"\n")); err != nil {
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

package pebblestore

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"sync"
	"syscall"

	"github.com/cockroachdb/pebble/v2"
)

// markFile, in the database's directory, has the next Open salvage it. It holds the cause.
const markFile = "DAMAGED"

// isDamage tells a failure that the files' content caused from one of the system, such
// as a lack of permission, space or descriptors. Pebble marks only some of the
// former as corruption, but the latter all have an error number.
func isDamage(err error) bool {
	_, system := errors.AsType[syscall.Errno](err)
	return err != nil && (!system || errors.Is(err, fs.ErrNotExist))
}

// catch turns a panic into an error, since Pebble panics on some damaged files.
func catch(f func() error) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("%v", cause)
		}
	}()
	return f()
}

func (d directory) mark(cause error) error {
	file, err := os.Create(filepath.Join(d.path, markFile))
	if err != nil {
		return err
	}
	_, err = file.WriteString(cause.Error())
	return cmp.Or(err, file.Sync(), file.Close(), d.syncDir(d.path))
}

func (d directory) syncDir(path string) error {
	dir, err := d.options.FS.OpenDir(path)
	if err != nil {
		return err
	}
	return cmp.Or(dir.Sync(), dir.Close())
}

// alarm takes the first damage that is found in an open database. Until it is armed
// it keeps that for Open, and afterwards it marks the database and ends the run.
type alarm struct {
	directory
	mu    sync.Mutex
	cause error
	armed bool
}

func (a *alarm) listener() *pebble.EventListener {
	listener := *a.options.EventListener
	listener.DataCorruption = func(info pebble.DataCorruptionInfo) { a.raise(info.Details) }
	listener.BackgroundError = func(err error) {
		// A table that was cut short while it was open ends before its blocks do.
		if pebble.IsCorruptionError(err) || errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
			a.raise(err)
		} else {
			a.options.EventListener.BackgroundError(err)
		}
	}
	return &listener
}

func (a *alarm) arm() error {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.armed = a.cause == nil
	return a.cause
}

func (a *alarm) raise(cause error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.cause != nil {
		return
	}
	if a.cause = cause; !a.armed {
		return
	}
	if err := a.mark(cause); err != nil {
		a.options.Logger.Fatalf("%s is damaged (%v), and can't be written; check the disk: %v", a.path, cause, err)
		return
	}
	a.options.Logger.Fatalf("%s is damaged; start the node again, and it will repair itself (%v)", a.path, cause)
}

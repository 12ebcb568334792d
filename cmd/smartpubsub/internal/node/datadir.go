package node

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"
	"syscall"
	"time"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/bloom"
	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/libp2p/go-libp2p/core/crypto"

	"github.com/smartpubsub/smartpubsub/cmd/smartpubsub/internal/cli"
	"github.com/smartpubsub/smartpubsub/cmd/smartpubsub/internal/statefile"
	"github.com/smartpubsub/smartpubsub/internal/pebblestore"
)

// The entries of a data directory.
const (
	formatFile = "format"     // dataFormat
	lockFile   = "lock"       // locked while a node runs
	keyFile    = "key"        // the private key, in libp2p's protobuf encoding
	peersFile  = "peers.json" // an addressBook
	eventsDir  = "events"     // a pebblestore, which adds entries whose names start with "events."

	dataFormat = "smartpubsub data 2"
	// formerFormat is that of a directory whose logs the node moves when it starts.
	formerFormat = "smartpubsub data 1"
)

// anyFormat matches the format file of any version.
var anyFormat = regexp.MustCompile(`^smartpubsub data \d+(\s|$)`)

// compactEvery bounds how long deleted events take up room.
const compactEvery = 10 * time.Minute

// dataDir is an open data directory.
type dataDir struct {
	path  string
	lock  io.Closer
	key   crypto.PrivKey
	store *pebblestore.Store
}

// openDataDir opens or creates a data directory. If the disk fails, now or
// later, halt is called with the cause, and must not return: Pebble can't go on
// after a failed write, and would panic or retry for ever.
func openDataDir(path string, log *slog.Logger, halt func(error)) (*dataDir, error) {
	d := &dataDir{path: path}
	if err := d.open(log, func(err error) { halt(d.explain(err)) }); err != nil {
		_ = d.close()
		return nil, d.explain(err)
	}
	return d, nil
}

func (d *dataDir) open(log *slog.Logger, halt func(error)) (err error) {
	if err := os.MkdirAll(d.path, 0o700); errors.Is(err, syscall.ENOTDIR) {
		return cli.BadInputf("it is not a directory")
	} else if err != nil {
		return err
	}
	if err := d.checkFormat(); err != nil {
		return err
	}
	if d.lock, err = vfs.Default.Lock(d.file(lockFile)); err != nil {
		if _, creating := errors.AsType[*fs.PathError](err); creating {
			return err
		}
		return fmt.Errorf("it is in use by another node; stop that one, or choose another directory (locking it: %w)", err)
	}
	// Marked before anything is moved, so that an older release refuses it by name.
	if err := d.markFormat(log); err != nil {
		return err
	}
	if d.key, err = d.loadKey(log); err != nil {
		return err
	}
	options := &pebble.Options{
		// Named, so that a newer Pebble does not change the format by itself.
		FormatMajorVersion: pebble.FormatVirtualSSTables,
		// The manifest grows with every compaction, by default to 128 MiB.
		MaxManifestFileSize: 1 << 20,
		FS:                  vfs.OnDiskFull(vfs.Default, func() { halt(syscall.ENOSPC) }),
		Logger:              pebbleLog{log, halt},
		MemTableSize:        16 << 20,
		// Pebble counts two memtables against the cache, which leaves half of it for blocks.
		CacheSize: 64 << 20,
	}
	// Most names that are looked up are new. A filter says so without reading a block.
	options.Levels[0].FilterPolicy = bloom.FilterPolicy(10)
	d.store, err = pebblestore.Open(d.file(eventsDir), options, compactEvery)
	return err
}

func (d *dataDir) file(name string) string { return filepath.Join(d.path, name) }

func (d *dataDir) explain(err error) error {
	if errors.Is(err, syscall.ENOSPC) {
		return fmt.Errorf("data directory %s: the disk is full; free some space or lower --retention-size, and start the node again", d.path)
	}
	return fmt.Errorf("data directory %s: %w", d.path, err)
}

// checkFormat marks a new directory as ours, unless that would put another
// program's files at risk.
func (d *dataDir) checkFormat() error {
	text, err := os.ReadFile(d.file(formatFile))
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	found := strings.TrimSpace(string(text))
	// Without a format that can be read, its other entries tell that a node made it.
	used := d.has(keyFile) && d.has(filepath.Join(eventsDir, "LOCK"))
	switch {
	case found == dataFormat, found == formerFormat, used && !anyFormat.MatchString(found):
		return nil
	case err == nil:
		advice := "use the version that wrote it"
		if used {
			advice += fmt.Sprintf(". If no other version has, the file %q is damaged: delete it, and start the node again", formatFile)
		}
		return cli.BadInputf("its format is %.40q, and this version reads %q; %s", found, dataFormat, advice)
	}
	for _, name := range []string{lockFile, keyFile, peersFile, eventsDir} {
		if d.has(name) {
			return cli.BadInputf("it has %q but no %q, so no node made it; choose a new directory", name, formatFile)
		}
	}
	return statefile.Replace(d.file(formatFile), []byte(dataFormat+"\n"))
}

func (d *dataDir) has(name string) bool {
	_, err := os.Lstat(d.file(name))
	return err == nil
}

func (d *dataDir) markFormat(log *slog.Logger) error {
	text, _ := os.ReadFile(d.file(formatFile)) // checkFormat has refused one that can't be read.
	if found := strings.TrimSpace(string(text)); found == dataFormat {
		return nil
	} else if found != formerFormat {
		log.Warn("a file is damaged or missing, and is written again; no event is lost", "file", d.file(formatFile))
	}
	return statefile.Replace(d.file(formatFile), []byte(dataFormat+"\n"))
}

func (d *dataDir) loadKey(log *slog.Logger) (crypto.PrivKey, error) {
	path := d.file(keyFile)
	info, err := os.Stat(path)
	if errors.Is(err, fs.ErrNotExist) {
		return statefile.CreateKey(path)
	}
	if err == nil && info.Mode().Perm()&0o077 != 0 && runtime.GOOS != "windows" {
		log.Warn("others could read the key; making it private", "file", path)
		err = os.Chmod(path, 0o600)
	}
	if err != nil {
		return nil, err
	}
	encoded, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	key, err := statefile.ParseKey(encoded)
	if err != nil {
		return nil, fmt.Errorf("the file %q is damaged: delete it, and start the node again. It keeps its events and gets a new identity, unless you restore the file from a copy (%w)", keyFile, err)
	}
	return key, nil
}

func (d *dataDir) close() (err error) {
	if d.store != nil {
		err = d.store.Close()
	}
	if d.lock != nil {
		err = errors.Join(err, d.lock.Close())
	}
	if err != nil {
		return d.explain(err)
	}
	return nil
}

// pebbleLog is a pebble.Logger.
type pebbleLog struct {
	log  *slog.Logger
	halt func(error)
}

func (p pebbleLog) Infof(format string, args ...any) {
	p.log.Debug("pebble", "says", fmt.Sprintf(format, args...))
}

func (p pebbleLog) Errorf(format string, args ...any) {
	p.log.Error("database", "says", fmt.Sprintf(format, args...))
}

func (p pebbleLog) Fatalf(format string, args ...any) { p.halt(fmt.Errorf(format, args...)) }

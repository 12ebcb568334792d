package pebblestore

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"
	pebbleds "github.com/ipfs/go-ds-pebble"
)

// What is added to a directory's name for the entries beside it.
const (
	countSuffix   = ".synced"  // the ledger's file
	copySuffix    = ".new"     // the database that a salvage is writing
	damagedSuffix = ".damaged" // the database that the latest salvage replaced
)

// directory is the place of a database, and the options to open it with.
type directory struct {
	path    string
	options *pebble.Options
}

// newDirectory makes the directory, and rules out the failures of Pebble that could
// otherwise be taken for damage.
func newDirectory(path string, options *pebble.Options) (directory, error) {
	d := directory{filepath.Clean(path), options.Clone()}
	d.options.EnsureDefaults()
	// A table's footer has no checksum. One flipped bit there names a format with
	// key schemas, and Pebble panics unless it knows the schema with no name.
	d.options.KeySchemas[""] = d.options.KeySchemas[d.options.KeySchema]
	if err := cmp.Or(d.options.Validate(), d.finishSalvage(), os.MkdirAll(d.path, 0o700)); err != nil {
		return d, err
	}
	lock, err := pebble.LockDirectory(d.path, d.options.FS)
	if err != nil {
		return d, fmt.Errorf("locking %s: %w", d.path, err)
	}
	return d, lock.Close()
}

// open returns an error for which isDamage holds if the database needs a salvage.
func (d directory) open() (*Store, error) {
	if cause, err := os.ReadFile(filepath.Join(d.path, markFile)); !errors.Is(err, fs.ErrNotExist) {
		return nil, cmp.Or(err, errors.New(string(cause)))
	}
	tables, err := d.list("*.sst")
	if err = cmp.Or(err, d.dropDamagedOptions()); err != nil {
		return nil, err
	}
	s, files := &Store{alarm: &alarm{directory: d}}, &keepingFS{FS: d.options.FS}
	options := d.options.Clone()
	options.FS = files
	options.EventListener = s.alarm.listener()
	if err := catch(func() (err error) {
		s.Datastore, err = pebbleds.NewDatastore(d.path, pebbleds.WithPebbleOpts(options))
		return err
	}); err != nil {
		return nil, err
	}
	if s.ledger, err = d.openLedger(s.DB, tables); err != nil {
		_ = s.Datastore.Close()
		return nil, err
	}
	if err := cmp.Or(s.alarm.arm(), files.release()); err != nil {
		_, _ = s.Datastore.Close(), s.ledger.file.Close()
		return nil, err
	}
	return s, nil
}

// openLedger checks that the database has all that was synced. Tables are the
// files that it had before it was opened.
func (d directory) openLedger(db *pebble.DB, tables []string) (*ledger, error) {
	l, loss, err := readLedger(db, d.path+countSuffix, d.options.Logger)
	if err != nil {
		return nil, err
	}
	if loss != nil {
		live, err := d.liveTables(db)
		if err != nil {
			return nil, err
		}
		// What is missing may be in tables that a damaged manifest no longer names.
		if slices.ContainsFunc(tables, func(table string) bool { return !slices.Contains(live, table) }) {
			return nil, loss
		}
		d.options.Logger.Errorf("%s is damaged, and the node goes on with the rest of it; check the disk: %v", d.path, loss)
	}
	return l, l.start(db, d.path+countSuffix, loss != nil)
}

// dropDamagedOptions removes files that only record the options of earlier runs.
func (d directory) dropDamagedOptions() error {
	paths, err := d.list("OPTIONS-*")
	for _, path := range paths {
		text, err := os.ReadFile(path)
		if err != nil {
			return err
		}
		if cause := catch(func() error { return d.options.CheckCompatibility(d.path, string(text)) }); cause != nil {
			d.options.Logger.Errorf("%s is damaged, and is written again; no event is lost: %v", path, cause)
			if err := os.Remove(path); err != nil {
				return err
			}
		}
	}
	return err
}

// list returns the paths of the files whose names match a pattern.
func (d directory) list(pattern string) (paths []string, err error) {
	entries, err := os.ReadDir(d.path)
	for _, entry := range entries {
		if matches, _ := filepath.Match(pattern, entry.Name()); matches {
			paths = append(paths, filepath.Join(d.path, entry.Name()))
		}
	}
	return paths, err
}

// liveTables returns the paths of the tables that the database uses.
func (d directory) liveTables(db *pebble.DB) (paths []string, err error) {
	levels, err := db.SSTables()
	for _, table := range slices.Concat(levels...) {
		paths = append(paths, filepath.Join(d.path, table.BackingSSTNum.String()+".sst"))
	}
	return paths, err
}

// keepingFS puts off removing tables and logs until release. As it opens, Pebble
// removes all that the manifest does not name, and the manifest may be damaged.
type keepingFS struct {
	vfs.FS
	mu       sync.Mutex
	kept     []string
	released bool
}

func (k *keepingFS) Remove(path string) error {
	k.mu.Lock()
	defer k.mu.Unlock()
	if !k.released && (strings.HasSuffix(path, ".sst") || strings.HasSuffix(path, ".log")) {
		k.kept = append(k.kept, path)
		return nil
	}
	return k.FS.Remove(path)
}

func (k *keepingFS) release() error {
	k.mu.Lock()
	defer k.mu.Unlock()
	k.released = true
	for _, path := range k.kept {
		if err := k.FS.Remove(path); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	return nil
}

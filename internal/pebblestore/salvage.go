package pebblestore

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/batchrepr"
	"github.com/cockroachdb/pebble/v2/wal"
)

// salvage replaces the database with a copy of all that can be read of it. It reads
// the tables and logs themselves, so it needs no other file to be whole.
//
// Whenever it is interrupted, the directory is either there with its mark, and the
// salvage starts afresh, or has been set aside, and the copy is complete.
func (d directory) salvage(cause error) error {
	d.options.Logger.Errorf("%s is damaged; copying all that can be read, and keeping the old files in %[1]s%s: %v", d.path, damagedSuffix, cause)
	for _, step := range []func() error{
		func() error { return d.mark(cause) },
		func() error { return os.RemoveAll(d.path + damagedSuffix) },
		func() error { return os.RemoveAll(d.path + copySuffix) },
		func() error { return os.Mkdir(d.path+copySuffix, 0o700) },
		d.copy,
		func() error { return os.Rename(d.path, d.path+damagedSuffix) },
		d.finishSalvage,
	} {
		if err := step(); err != nil {
			return fmt.Errorf("%s is damaged, and copying it failed: %w", d.path, err)
		}
	}
	return nil
}

// finishSalvage gives a copy the place of a database that has been set aside.
func (d directory) finishSalvage() error {
	if _, err := os.Lstat(d.path); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if err := os.Rename(d.path+copySuffix, d.path); errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	return d.syncDir(filepath.Dir(d.path))
}

func (d directory) copy() (err error) {
	content, err := os.ReadFile(d.path + countSuffix)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	db, err := pebble.Open(d.path+copySuffix, d.options)
	if err != nil {
		return err
	}
	defer func() { err = cmp.Or(err, db.Close()) }()
	if err := d.copyTables(db); err != nil {
		return err
	}
	if err := d.copyLogs(db); err != nil {
		return err
	}
	l := &ledger{}
	l.count, _ = decodeCount(content)
	return l.reset(db, newStamp())
}

// copyTables writes the latest version of each key in any table.
func (d directory) copyTables(db *pebble.DB) error {
	paths, err := d.list("*.sst")
	if err != nil {
		return err
	}
	var last []byte
	for v, err := range d.mergeTables(paths) {
		if err == nil && !bytes.Equal(v.key.UserKey, last) && isSet(v.key.Kind()) {
			err = write(db, v.key.Kind(), v.key.UserKey, v.value)
		}
		if err != nil {
			return err
		}
		last = append(last[:0], v.key.UserKey...)
	}
	return nil
}

// copyLogs replays each log as far as it can be read. Some may be in the tables
// already, which does no harm, since all later ones are replayed after them.
func (d directory) copyLogs(db *pebble.DB) error {
	logs, err := wal.Scan(wal.Dir{FS: d.options.FS, Dirname: d.path})
	if err != nil {
		return err
	}
	for _, log := range logs {
		if err := catch(func() error { return copyLog(db, log.OpenForRead()) }); err != nil && !isDamage(err) {
			return err
		}
	}
	return nil
}

// copyLog ends with an error, which is io.EOF if the log is whole.
func copyLog(db *pebble.DB, log wal.Reader) error {
	defer func() { _ = log.Close() }()
	for {
		record, _, err := log.NextRecord()
		if err != nil {
			return err
		}
		batch, err := io.ReadAll(record)
		if err != nil {
			return err
		}
		for writes := batchrepr.Read(batch); len(writes) > 0; {
			kind, key, value, _, err := writes.Next()
			if err == nil && kind != pebble.InternalKeyKindLogData {
				err = write(db, kind, key, value)
			}
			if err != nil {
				return err
			}
		}
	}
}

func isSet(kind pebble.InternalKeyKind) bool {
	return kind == pebble.InternalKeyKindSet || kind == pebble.InternalKeyKindSetWithDelete
}

// write leaves out the keys of the ledger, since the copy gets a new one.
func write(db *pebble.DB, kind pebble.InternalKeyKind, key, value []byte) error {
	switch {
	case bytes.HasPrefix(key, []byte(ledgerPrefix)):
		return nil
	case isSet(kind):
		return db.Set(key, value, pebble.NoSync)
	}
	return db.Delete(key, pebble.NoSync)
}

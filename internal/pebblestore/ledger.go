package pebblestore

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"sync"

	"github.com/cockroachdb/pebble/v2"
)

const (
	// ledgerPrefix and a number in hex is the key of a sync.
	ledgerPrefix = "/synced/"
	ledgerEnd    = "/synced0"
	// stampKey holds the stamp. It is written first, and is never deleted.
	stampKey = ledgerPrefix + "stamp"
	// countSize is the size of a count with its checksum. The file has two copies, so
	// that damage to the file alone is not taken for a loss.
	countSize = 8 + crc32.Size
)

// ledger counts syncs, to tell when the database has lost some. Each sync adds the
// key of its number and deletes that of the one before, and then the number goes
// to a file. The file is not synced, so after a crash it may lag, but never lead.
//
// If the latest writes are lost, the file is ahead of the key. If earlier ones are, a
// key has outlived its deletion, or the stamp is missing.
type ledger struct {
	stamp uint64   // random after each loss, and 0 before the first
	keys  [][]byte // those of syncs that were found on opening
	file  *os.File

	mu    sync.Mutex
	count uint64
}

func syncKey(count uint64) []byte { return fmt.Appendf(nil, "%s%016x", ledgerPrefix, count) }

// readLedger compares the database with the file, and changes neither. Loss says
// how they show that synced writes are missing.
func readLedger(db *pebble.DB, path string, log pebble.Logger) (l *ledger, loss, err error) {
	content, err := os.ReadFile(path)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, nil, err
	}
	l = &ledger{}
	stamped, err := l.readKeys(db)
	if err != nil {
		return nil, nil, err
	}
	synced, known := decodeCount(content)
	switch {
	case !stamped && len(l.keys) == 0 && synced == 0 && (known || len(content) == 0):
		// The database is new, or is from a release that had no ledger.
	case !known:
		loss = fmt.Errorf("%s can't be read, so there is no telling whether writes are missing", path)
	case l.count < synced:
		loss = fmt.Errorf("it has the writes of %d syncs out of %d", l.count, synced)
	case !stamped || len(l.keys) != 1:
		loss = errors.New("some of its earlier writes are missing")
	case !bytes.Equal(content, encodeCount(synced)):
		log.Errorf("%s is damaged, and is written again; no event is lost", path)
	}
	l.count = max(l.count, synced)
	return l, loss, nil
}

func (l *ledger) readKeys(db *pebble.DB) (stamped bool, err error) {
	entries, err := db.NewIter(&pebble.IterOptions{LowerBound: []byte(ledgerPrefix), UpperBound: []byte(ledgerEnd)})
	if err != nil {
		return false, err
	}
	for entries.First(); entries.Valid(); entries.Next() {
		if key := string(entries.Key()); key == stampKey {
			_, err := binary.Decode(entries.Value(), binary.BigEndian, &l.stamp)
			stamped = err == nil
		} else if _, err := fmt.Sscanf(key, ledgerPrefix+"%x", &l.count); err == nil {
			l.keys = append(l.keys, []byte(key))
		}
	}
	return stamped, entries.Close()
}

// start brings the database and the file into agreement. The order of its steps
// lets a crash neither hide a loss nor feign one.
func (l *ledger) start(db *pebble.DB, path string, lost bool) (err error) {
	if l.file, err = os.OpenFile(path, os.O_WRONLY|os.O_CREATE, 0o600); err != nil {
		return err
	}
	if lost {
		err = l.reset(db, newStamp())
	} else if len(l.keys) == 0 {
		if err = cmp.Or(l.writeCount(), l.file.Sync()); err == nil {
			if parent, err := os.Open(filepath.Dir(path)); err == nil {
				_, _ = parent.Sync(), parent.Close() // Windows can't sync a directory.
			}
			err = l.reset(db, 0)
		}
	}
	if err == nil {
		err = cmp.Or(l.writeCount(), l.file.Truncate(2*countSize))
	}
	if err == nil && lost {
		err = l.file.Sync()
	}
	if err != nil {
		_ = l.file.Close()
	}
	return err
}

func newStamp() uint64 { return max(rand.Uint64(), 1) }

// reset leaves the database with a stamp and the key of one sync.
func (l *ledger) reset(db *pebble.DB, stamp uint64) error {
	l.stamp = stamp
	return l.commit(db, func(batch *pebble.Batch) (err error) {
		for _, key := range l.keys {
			err = cmp.Or(err, batch.Delete(key, nil))
		}
		return cmp.Or(err, batch.Set([]byte(stampKey), binary.BigEndian.AppendUint64(nil, stamp), nil))
	})
}

func (l *ledger) sync(db *pebble.DB) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	// A key is set only once, so a single delete serves, which leaves no tombstone.
	if err := l.commit(db, func(batch *pebble.Batch) error { return batch.SingleDelete(syncKey(l.count), nil) }); err != nil {
		return err
	}
	return l.writeCount()
}

// commit syncs a batch that has the next key.
func (l *ledger) commit(db *pebble.DB, fill func(*pebble.Batch) error) error {
	batch := db.NewBatch()
	err := cmp.Or(fill(batch), batch.Set(syncKey(l.count+1), nil, nil))
	if err == nil {
		err = batch.Commit(pebble.Sync)
	}
	if err == nil {
		l.count++
	}
	return cmp.Or(err, batch.Close())
}

func (l *ledger) writeCount() error {
	_, err := l.file.WriteAt(encodeCount(l.count), 0)
	return err
}

func encodeCount(count uint64) []byte {
	number := binary.BigEndian.AppendUint64(nil, count)
	return bytes.Repeat(binary.BigEndian.AppendUint32(number, crc32.ChecksumIEEE(number)), 2)
}

// decodeCount returns the first copy that is whole.
func decodeCount(content []byte) (count uint64, ok bool) {
	for c := range slices.Chunk(content, countSize) {
		if len(c) == countSize && binary.BigEndian.Uint32(c[8:]) == crc32.ChecksumIEEE(c[:8]) {
			return binary.BigEndian.Uint64(c), true
		}
	}
	return 0, false
}

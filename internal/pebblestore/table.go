package pebblestore

import (
	"bytes"
	"cmp"
	"context"
	"iter"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/sstable"
)

// version is one write of a key. It is valid until the next is read.
type version struct {
	key   pebble.InternalKey
	value []byte
}

// before orders versions by key, and those of one key from the latest.
func (v version) before(w version) bool {
	return cmp.Or(bytes.Compare(v.key.UserKey, w.key.UserKey), cmp.Compare(w.key.Trailer, v.key.Trailer)) < 0
}

// withTable reads a table's file by itself, past the database and its cache.
func (d directory) withTable(path string, read func(*sstable.Reader) error) error {
	file, err := d.options.FS.Open(path)
	if err != nil {
		return err
	}
	var table *sstable.Reader
	if err := catch(func() error {
		readable, err := sstable.NewSimpleReadable(file)
		if err == nil {
			table, err = sstable.NewReader(context.Background(), readable, d.options.MakeReaderOptions())
		}
		return err
	}); err != nil {
		_ = file.Close()
		return err
	}
	defer func() { _ = table.Close() }()
	return catch(func() error { return read(table) })
}

// mergeTables yields in order the versions that can be read in some tables. Its
// only errors are those that are not damage.
func (d directory) mergeTables(paths []string) iter.Seq2[version, error] {
	return func(yield func(version, error) bool) {
		if len(paths) == 1 {
			err := d.withTable(paths[0], func(table *sstable.Reader) error {
				return readAround(table, func(v version) bool { return yield(v, nil) })
			})
			if err != nil && !isDamage(err) {
				yield(version{}, err)
			}
		} else if len(paths) > 1 {
			merge(d.mergeTables(paths[:len(paths)/2]), d.mergeTables(paths[len(paths)/2:]), yield)
		}
	}
}

// merge yields an error at once, since it comes with a version that sorts first.
func merge(left, right iter.Seq2[version, error], yield func(version, error) bool) {
	next, stop := iter.Pull2(right)
	defer stop()
	r, rightErr, more := next()
	for l, err := range left {
		for ; more && r.before(l); r, rightErr, more = next() {
			if !yield(r, rightErr) {
				return
			}
		}
		if !yield(l, err) {
			return
		}
	}
	for more && yield(r, rightErr) {
		r, rightErr, more = next()
	}
}

// readAround yields what comes before a table's first damaged block, and after its last.
func readAround(table *sstable.Reader, yield func(version) bool) error {
	if err := readFrom(table, nil, yield); !isDamage(err) {
		return err
	}
	entries, err := table.NewIter(sstable.NoTransforms, nil, nil, sstable.AssertNoBlobHandles)
	if err != nil {
		return err
	}
	var resume []byte
	for entry := entries.Last(); entry != nil; entry = entries.Prev() {
		resume = append(resume[:0], entry.K.UserKey...)
	}
	if err := cmp.Or(entries.Error(), entries.Close()); !isDamage(err) || resume == nil {
		return err
	}
	return readFrom(table, resume, yield)
}

func readFrom(table *sstable.Reader, key []byte, yield func(version) bool) error {
	entries, err := table.NewIter(sstable.NoTransforms, nil, nil, sstable.AssertNoBlobHandles)
	if err != nil {
		return err
	}
	defer func() { _ = entries.Close() }()
	for entry := entries.SeekGE(key, 0); entry != nil; entry = entries.Next() {
		value, _, err := entry.Value(nil)
		if err != nil || !yield(version{entry.K, value}) {
			return err
		}
	}
	return entries.Error()
}

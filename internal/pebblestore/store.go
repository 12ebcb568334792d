package pebblestore

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"strings"
	"sync"
	"time"

	"github.com/cockroachdb/pebble/v2"
	"github.com/ipfs/go-datastore"
	pebbleds "github.com/ipfs/go-ds-pebble"
)

// Store is an open database.
type Store struct {
	*pebbleds.Datastore
	ledger     *ledger
	alarm      *alarm
	stop       context.CancelFunc
	background sync.WaitGroup
}

// Open opens or creates the database in a directory, and salvages it if it is
// damaged. It also uses names beside the directory that start with its name and a dot.
//
// The options' Logger is told of damage: by Errorf if Open deals with it, and by
// Fatalf if it is found later. The next Open then salvages the database.
func Open(dir string, options *pebble.Options, compactEvery time.Duration) (*Store, error) {
	d, err := newDirectory(dir, options)
	if err != nil {
		return nil, err
	}
	s, err := d.open()
	if isDamage(err) {
		if err = d.salvage(err); err == nil {
			s, err = d.open()
		}
	}
	if err != nil {
		return nil, err
	}
	ctx, stop := context.WithCancel(context.Background())
	s.stop = stop
	s.background.Go(func() { s.compact(ctx, compactEvery) })
	s.background.Go(func() { s.scrub(ctx, d) })
	return s, nil
}

// compact compacts the whole database at each interval, until ctx ends. That costs
// nothing if there has been no write since the last time. Otherwise it may
// rewrite most of the database.
func (s *Store) compact(ctx context.Context, every time.Duration) {
	ticker := time.NewTicker(every)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
			// All keys start with "/", and "0" is the next byte. Pebble reports a
			// failure to its own logger.
			_ = s.DB.Compact(ctx, []byte("/"), []byte("0"), false)
		case <-ctx.Done():
			return
		}
	}
}

// Sync makes all earlier writes durable.
func (s *Store) Sync(context.Context, datastore.Key) error { return s.ledger.sync(s.DB) }

// AtomicBatches reports that a crash leaves whole batches, and loses only the latest.
func (s *Store) AtomicBatches() bool { return true }

// LastDamage changes each time that the store opens without writes that were
// synced. It is 0 before the first time.
func (s *Store) LastDamage() uint64 { return s.ledger.stamp }

// ScanAfter yields, in order, the entries whose keys start with prefix, which ends
// in a slash, and sort after another. A Query would read all those before it too.
func (s *Store) ScanAfter(ctx context.Context, prefix, after string, yield func(key string, value []byte) bool) error {
	end := strings.TrimSuffix(prefix, "/") + "0" // the next byte after "/"
	entries, err := s.DB.NewIterWithContext(ctx, &pebble.IterOptions{LowerBound: []byte(after + "\x00"), UpperBound: []byte(end)})
	if err != nil {
		return err
	}
	for entries.First(); entries.Valid(); entries.Next() {
		value, err := entries.ValueAndErr()
		if err != nil || !yield(string(entries.Key()), bytes.Clone(value)) {
			return errors.Join(err, entries.Close())
		}
	}
	return entries.Close()
}

// Reader returns a Get for many keys, as the database stands now, which is quickest
// with the keys in order. The datastore's own Get opens each file anew, and reads a
// block of the last level without asking its filter.
func (s *Store) Reader(ctx context.Context) (get func(key string) ([]byte, error), release func() error, err error) {
	entries, err := s.DB.NewIterWithContext(ctx, &pebble.IterOptions{UseL6Filters: true})
	if err != nil {
		return nil, nil, err
	}
	return func(key string) ([]byte, error) {
		if !entries.SeekPrefixGE([]byte(key)) {
			return nil, cmp.Or(entries.Error(), datastore.ErrNotFound)
		}
		value, err := entries.ValueAndErr()
		return bytes.Clone(value), err
	}, entries.Close, nil
}

// Close waits for a compaction that is under way, and closes the database.
func (s *Store) Close() error {
	s.stop()
	s.background.Wait()
	return errors.Join(s.Datastore.Close(), s.ledger.file.Close())
}

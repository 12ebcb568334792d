package pebblestore

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"
	"time"

	"github.com/cockroachdb/pebble/v2/sstable"
)

const (
	// firstScrubAfter keeps the scrub out of the way of a node that is starting.
	firstScrubAfter = time.Second
	scrubEvery      = 24 * time.Hour
	// scrubRest is how many times longer the scrub rests after a table than it took to read.
	scrubRest = 50
)

// scrub checks the checksums of all tables after the start and then daily, until ctx
// ends. Damage that nobody reads would otherwise wait until the other copies are gone.
func (s *Store) scrub(ctx context.Context, d directory) {
	for wait := firstScrubAfter; pause(ctx, wait); wait = scrubEvery {
		tables, err := d.liveTables(s.DB)
		if err != nil {
			d.options.Logger.Errorf("can't list the tables to check them: %v", err)
		}
		for _, path := range tables {
			began := time.Now()
			s.checkTable(d, path)
			if !pause(ctx, scrubRest*time.Since(began)) {
				return
			}
		}
	}
}

func (s *Store) checkTable(d directory, path string) {
	err := d.withTable(path, (*sstable.Reader).ValidateBlockChecksums)
	if errors.Is(err, fs.ErrNotExist) {
		if live, _ := d.liveTables(s.DB); !slices.Contains(live, path) {
			return // A compaction has replaced it.
		}
	}
	if isDamage(err) {
		s.alarm.raise(fmt.Errorf("%s: %w", filepath.Base(path), err))
	} else if err != nil {
		d.options.Logger.Errorf("can't check %s: %v", path, err)
	}
}

// pause reports false if ctx ends first.
func pause(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-ctx.Done():
		return false
	}
}

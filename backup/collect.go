package backup

import (
	"fmt"
	"time"

	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/tracker"
)

const (
	// collectKeys is how many keys one step of a collection reads.
	collectKeys = 1024
	// A node keeps a log that has no event left for each bytesPerEmptyLog of its
	// retention, and at least minEmptyLogs. Others go early: see Store.Forgotten.
	bytesPerEmptyLog = 1024
	minEmptyLogs     = 1 << 16
)

// collector walks all index rows and then all records, a step at a time, and
// removes those that retention has left with nothing to point to.
type collector struct {
	running   bool
	last      time.Time
	emptyLogs int64 // that this collection has kept
}

// Tick starts a collection once an eighth of the journal has been evicted, or logs
// may have outlived their EmptyLogLifetime. So its cost follows that of writing.
func (s *Store[T]) Tick() {
	c, j, now := &s.collector, &s.journal, s.Clock.Now()
	due := j.freed > j.bytes()/8 || now.Sub(c.last) >= EmptyLogLifetime(s.MaxAge)/4
	if due && !c.running && (s.logs > 0 || j.freed > 0) {
		*c, j.freed = collector{running: true, last: now}, 0
		s.collectRows("")
	}
}

// deadRow is an index row of which no event is left.
type deadRow struct {
	name       string // below indexPath
	key        string
	generation uint32
	segment    tracker.Segment
	lost       int64
	bytes      int64
}

// findDead reports whether all of a row is gone, and if so how late and large it was.
func findDead(row []pointer, f *floors, expiry int64) (lost, bytes int64, dead bool) {
	for _, p := range row {
		if p.live(f, expiry) {
			return 0, 0, false
		}
		lost, bytes = max(lost, p.time), bytes+int64(p.size)
	}
	return lost, bytes, true
}

func (s *Store[T]) collectRows(after string) {
	var dead []deadRow
	f, expiry, n := s.journal.floors(), s.expiry(), 0
	s.reads = append(s.reads, read{func(v overlay.View) (int, error) {
		for name, value := range v.Scan(indexPath, after) {
			row, err := decodeRow(value)
			if lost, bytes, gone := findDead(row, &f, expiry); gone && err == nil {
				d := deadRow{name: name, lost: lost, bytes: bytes}
				_, err = fmt.Sscanf(name, "%32s/%08x%016x/", &d.key, &d.generation, &d.segment)
				dead = append(dead, d)
			}
			if err != nil {
				return 0, fmt.Errorf("%s/%s is damaged: %w", indexPath, name, err)
			}
			if after, n = name, n+1; n == collectKeys {
				break
			}
		}
		return summaryCost * n, nil
	}, func() {
		for _, d := range dead {
			s.with(d.key, func(l *Log[T]) { l.forgetRow(d) })
		}
		if n == collectKeys {
			s.collectRows(after)
		} else {
			s.collectRecords("")
		}
	}})
}

// forgetRow keeps the row's time, by which a reader tells whether it has missed anything.
func (l *Log[T]) forgetRow(d deadRow) {
	if i, ok := l.find(d.segment); ok && d.generation == l.generation {
		l.segments[i].lost, l.bytes = max(l.segments[i].lost, d.lost), max(l.bytes-d.bytes, 0)
		l.touch()
	}
	// Reads that are waiting took the earlier time, so the row goes only after them.
	s := l.store
	s.reads = append(s.reads, read{func(overlay.View) (int, error) { return 0, nil }, func() {
		s.deletes = append(s.deletes, indexPath+"/"+d.name)
	}})
}

func (s *Store[T]) collectRecords(after string) {
	type emptyLog struct {
		Summary
		active int64
	}
	var empty []emptyLog
	f, expiry, spentBefore, n := s.journal.floors(), s.expiry(), s.spentBefore(), 0
	s.reads = append(s.reads, read{func(v overlay.View) (int, error) {
		for key, value := range v.Scan(recordsPath, after) {
			r, err := decodeRecord(key, value)
			if err != nil {
				return 0, err
			}
			if log := s.summarise(key, r, spentBefore); log.Spent || r.isEmpty(&f, expiry) {
				empty = append(empty, emptyLog{log, lastActive(r.segments)})
			}
			if after, n = key, n+1; n == collectKeys {
				break
			}
		}
		return summaryCost * n, nil
	}, func() {
		for _, log := range empty {
			if !log.Spent {
				if s.collector.emptyLogs++; s.collector.emptyLogs <= max(minEmptyLogs, s.MaxBytes/bytesPerEmptyLog) {
					continue
				}
				s.Forget(log.active)
			}
			s.DropUnlessUsed(log.Summary)
		}
		if s.collector.running = n == collectKeys; s.collector.running {
			s.collectRecords(after)
		}
	}})
}

// isEmpty reports whether the log has no event left, in its tails or in index rows.
func (r *record) isEmpty(f *floors, expiry int64) bool {
	indexed := r.Bytes
	for i := range r.segments {
		_, bytes, dead := findDead(r.segments[i].tail, f, expiry)
		if indexed -= bytes; !dead {
			return false
		}
	}
	return indexed <= 0
}

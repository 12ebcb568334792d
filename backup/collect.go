package backup

import (
	"path"
	"slices"
	"strconv"
	"strings"
	"time"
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

// tickCollector starts a collection once an eighth of the journal has been evicted, or logs
// may have outlived their EmptyLogLifetime. So its cost follows that of writing.
func (s *Store[T]) tickCollector() {
	c, j, now := &s.collector, &s.journal, s.Clock.Now()
	due := j.freed > j.bytes()/8 || now.Sub(c.last) >= EmptyLogLifetime(s.MaxAge)/4
	if due && !c.running && (s.logs > 0 || j.freed > 0) {
		*c, j.freed = collector{running: true, last: now}, 0
		s.collectRows("")
	}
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

// deadRows is adjacent index rows of which no event is left. One empty row is to
// speak for them all, under the last one's key.
type deadRows struct {
	row
	names   []string // below indexPath
	last    uint64
	bytes   int64
	changed bool // it is not that one row yet
}

// rowCollection is one step through the index rows.
type rowCollection struct {
	dead    []deadRows
	useless []string // patches that are dead, and rows that are damaged
	damaged bool
}

func (c *rowCollection) add(name string, value []byte, f *floors, expiry int64) {
	r, whole := decodeRow(value)
	lost, bytes, dead := findDead(r.pointers, f, expiry)
	last, err := strconv.ParseUint(path.Base(name), 16, 64)
	if whole = whole && err == nil; !whole || (dead && strings.HasSuffix(path.Dir(name), patchSuffix)) {
		c.useless, c.damaged = append(c.useless, name), c.damaged || !whole
		return
	}
	if !dead {
		return
	}
	d := deadRows{row{after: r.after, lost: max(r.lost, lost)}, []string{name}, last, bytes, len(r.pointers) > 0}
	if n := len(c.dead) - 1; n >= 0 && c.dead[n].last >= d.after && path.Dir(c.dead[n].names[0]) == path.Dir(name) {
		before := c.dead[n]
		d = deadRows{row{after: min(before.after, d.after), lost: max(before.lost, d.lost)}, append(before.names, name), last, before.bytes + bytes, true}
		c.dead = c.dead[:n]
	}
	c.dead = append(c.dead, d)
}

func (s *Store[T]) collectRows(after string) {
	var c rowCollection
	expiry, n := s.expiry(), 0
	s.reads = append(s.reads, read{func(v snapshot) int {
		for name, value := range v.Scan(indexPath, after) {
			c.add(name, value, v.floors, expiry)
			if after, n = name, n+1; n == collectKeys {
				break
			}
		}
		return summaryCost * n
	}, func() {
		if s.deleteRows(c.useless); c.damaged {
			s.noticeDamage()
		}
		for _, d := range c.dead {
			key, _, _ := strings.Cut(d.names[0], "/")
			s.with(key, func(l *Log[T]) { l.forgetRows(d) })
		}
		if n == collectKeys {
			s.collectRows(after)
		} else {
			s.collectRecords("")
		}
	}})
}

func (s *Store[T]) deleteRows(names []string) {
	for _, name := range names {
		s.deletes = append(s.deletes, indexPath+"/"+name)
	}
}

// forgetRows keeps the rows' time, by which a reader tells whether it has missed anything.
func (l *Log[T]) forgetRows(d deadRows) {
	last := indexPath + "/" + d.names[len(d.names)-1]
	if !slices.ContainsFunc(l.segments, func(g segment) bool { return rowPath(l.key, l.generation, g.id) == path.Dir(last) }) {
		l.store.deleteRows(d.names)
	} else if d.changed {
		l.store.putLater(last, d.encode())
		l.store.deleteRows(d.names[:len(d.names)-1])
		l.bytes = max(l.bytes-d.bytes, 0)
		l.touch()
	}
}

func (s *Store[T]) collectRecords(after string) {
	type emptyLog struct {
		Summary
		active int64
	}
	var empty []emptyLog
	expiry, spentBefore, n := s.expiry(), s.spentBefore(), 0
	s.reads = append(s.reads, read{func(v snapshot) int {
		for key, value := range v.Scan(recordsPath, after) {
			r := decodeRecord(value)
			if log := s.summarise(key, r, spentBefore); !r.damaged && (log.Spent || r.isEmpty(v.floors, expiry)) {
				empty = append(empty, emptyLog{log, lastActive(r.segments)})
			}
			if after, n = key, n+1; n == collectKeys {
				break
			}
		}
		return summaryCost * n
	}, func() {
		for _, log := range empty {
			if !log.Spent {
				if s.collector.emptyLogs++; s.collector.emptyLogs <= max(minEmptyLogs, s.MaxBytes/bytesPerEmptyLog) {
					continue
				}
			}
			s.Forget(log.active)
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

package backup

import (
	"fmt"
	"time"

	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/tracker"
)

// RepeatWindow is how long a log recognises the repeat of an entry with a key.
const RepeatWindow = 10 * time.Minute

// keyIndex is the rows that find an entry by its Config.RepeatKey. They sort by the
// window in which the entry came, so those that are of no more use stand first.
type keyIndex struct {
	count    int64 // of those written in this run
	swept    int64 // the window in which the old rows were last deleted
	sweeping bool
}

// Original is the entry that a later one with the same key repeats.
type Original struct {
	ID string
	tracker.Position
}

func windowOf(t int64) int64 { return t / RepeatWindow.Milliseconds() }

func windowName(window int64) string { return fmt.Sprintf("%012x", max(window, 0)) }

func keyRow(window int64, log, key string) string {
	return fmt.Sprintf("%s/%s/%s%x", keysPath, windowName(window), log, key)
}

func (l *Log[T]) noteKey(e tracker.Entry[T]) {
	s := l.store
	if key := s.RepeatKey(e.Item); key != "" && s.Time.Now()-e.Time < RepeatWindow.Milliseconds() {
		id, _ := s.Encode(e.Item)
		s.putLater(keyRow(windowOf(e.Time), l.key, key), marshal(&wire.KeyRecord{Id: []byte(id), Segment: uint64(e.Segment), Index: e.Index, Time: e.Time}))
		s.keys.count++
	}
}

// KeysFull reports whether the keys take as much memory as the events may. With a
// disk they take none.
func (s *Store[T]) KeysFull() bool {
	const keyCost = 256
	return !s.Disk.Durable() && s.keys.count*keyCost >= s.MaxBytes
}

// Find gives the entries with these keys that the log has taken within RepeatWindow.
func (l *Log[T]) Find(keys []string, done func(map[string]Original)) {
	found, head, log, now := map[string]Original{}, l.Head(), l.key, l.store.Time.Now()
	l.store.reads = append(l.store.reads, read{func(v snapshot) int {
		for _, key := range keys {
			for window := windowOf(now) - 1; window <= windowOf(now); window++ {
				m := &wire.KeyRecord{}
				if value, ok := v.Get(keyRow(window, log, key)); !ok || !unmarshal(value, m) {
					continue
				}
				if at := (tracker.Position{Segment: tracker.Segment(m.Segment), Index: m.Index}); head.Reached(at) && now-m.Time < RepeatWindow.Milliseconds() {
					found[key] = Original{string(m.Id), at}
				}
			}
		}
		return summaryCost * len(keys)
	}, func() { done(found) }})
}

func (s *Store[T]) tickKeys() {
	if window := windowOf(s.Time.Now()); window != s.keys.swept && !s.keys.sweeping && s.born != 0 {
		s.keys.swept, s.keys.sweeping = window, true
		s.sweepKeys("", windowName(window-1))
	}
}

func (s *Store[T]) sweepKeys(after, before string) {
	var old []string
	s.reads = append(s.reads, read{func(v snapshot) int {
		for name := range v.Scan(keysPath, after) {
			if name >= before || len(old) == collectKeys {
				break
			}
			after, old = name, append(old, keysPath+"/"+name)
		}
		return summaryCost * len(old)
	}, func() {
		s.deletes, s.keys.count = append(s.deletes, old...), s.keys.count-int64(len(old))
		if s.keys.sweeping = len(old) == collectKeys; s.keys.sweeping {
			s.sweepKeys(after, before)
		}
	}})
}

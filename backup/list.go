package backup

import (
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"slices"

	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/tracker"
)

// Summary says how far a log goes, as the disk has it.
type Summary struct {
	Key, Name string
	Head      tracker.Vector
	Revived   bool
	Spent     bool
}

// Point returns the log's place, as far as its key gives it.
func (s *Summary) Point() (at overlay.Point) {
	_, _ = hex.Decode(at[:keyBytes], []byte(s.Key[:min(len(s.Key), 2*keyBytes)])) // KeyOf made it
	return at
}

// Digest is equal for lists of the same logs with the same entries.
func Digest(logs []Summary) uint64 {
	var data []byte
	for i := range logs {
		data = append(data, logs[i].Key...)
		for _, word := range logs[i].Head.Beyond(nil).Words() {
			data = binary.BigEndian.AppendUint64(data, word)
		}
	}
	sum := sha256.Sum256(data)
	return binary.BigEndian.Uint64(sum[:])
}

// summaryCost is about the work of reading a record, in bytes of events.
const summaryCost = 256

func (s *Store[T]) summarise(key string, r *record, spentBefore int64) Summary {
	return Summary{key, r.Attribute, headOf(r.segments), !r.Current || r.Run != s.Run, lastActive(r.segments) < spentBefore}
}

// List gives the logs whose keys sort after one and up to another, in order: at
// most limit, and no more than one message can describe. An empty key sets no bound.
func (s *Store[T]) List(after, through string, limit int, done func([]Summary)) {
	var (
		logs    []Summary
		damaged []string
	)
	spentBefore := s.spentBefore()
	s.reads = append(s.reads, read{func(v snapshot) int {
		bytes := 0
		for key, value := range v.Scan(recordsPath, after) {
			if len(logs) >= limit || bytes >= wire.MaxFrame/2 || (through != "" && key > through) {
				break
			}
			r := decodeRecord(value)
			if r.damaged {
				damaged = append(damaged, key)
				continue
			}
			bytes += len(r.Attribute) + 2*binary.MaxVarintLen64*(len(r.segments)+1)
			logs = append(logs, s.summarise(key, r, spentBefore))
		}
		return summaryCost * len(logs)
	}, func() {
		s.rewrite(damaged)
		done(logs)
	}})
}

// Heads gives the heads of the logs at these points: nil for one that the node lacks.
func (s *Store[T]) Heads(points []overlay.Point, done func([]tracker.Vector)) {
	heads := make([]tracker.Vector, len(points))
	s.reads = append(s.reads, read{func(v snapshot) int {
		for i, at := range points {
			if r := getRecord(v, KeyOf(at)); r != nil {
				heads[i] = headOf(r.segments)
			}
		}
		return summaryCost * len(points)
	}, func() { done(heads) }})
}

// with runs f on the log with this key, once it is loaded.
func (s *Store[T]) with(key string, f func(*Log[T])) {
	s.acquire(key, func() {
		l := s.open[key]
		f(l)
		l.Close()
	})
}

// DropUnlessUsed drops a log, unless it is open or has grown since the summary.
func (s *Store[T]) DropUnlessUsed(log Summary) {
	s.with(log.Key, func(l *Log[T]) {
		if l.users == 1 && slices.Equal(l.Head(), log.Head) {
			l.Drop()
		}
	})
}

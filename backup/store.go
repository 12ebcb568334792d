package backup

import (
	"encoding/hex"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/tracker"
)

// Where a Store keeps its keys. The number is the format's version.
const (
	// StorePath is the path below which all of them lie.
	StorePath   = "/logs"
	statePath   = StorePath + "/2/state"
	stateKey    = statePath + "/all"
	recordsPath = StorePath + "/2/l"
	indexPath   = StorePath + "/2/i"
	journalPath = StorePath + "/2/j"
	storeFormat = 2
)

// readBatchBytes is how much one batch of reads takes from the journal before the
// rest wait for the next, which bounds the memory that answers take.
const readBatchBytes = 2 << 20

// Config describes a Store of items of type T.
type Config[T tracker.Item] struct {
	Disk  overlay.Disk
	Clock overlay.Clock
	// Encode gives an item's ID and bytes. Decode is called off the loop.
	Encode func(T) (id string, block []byte)
	Decode func(block []byte) (T, error)
	// MaxAge and MaxBytes bound all logs together.
	MaxAge   time.Duration
	MaxBytes int64
	// Run names this run of the node.
	Run uint64
	// Volatile logs keep entries only in the cache, for untracked delivery.
	Volatile bool
}

// Store is a node's logs. It collects the work of a turn, and Flush does it: one
// batch of writes, one sync, and one read of the logs that were opened.
type Store[T tracker.Item] struct {
	Config[T]
	random    *rand.Rand
	journal   journal
	collector collector
	logs      int64 // records on the disk
	forgotten int64
	changed   bool // the state is to be written

	open    map[string]*Log[T] // by key
	dirty   overlay.WorkList[*Log[T]]
	toLoad  []*Log[T]
	loading bool
	deletes []string // index rows, to go once the records that allow for it are written
	synced  []func()
	reads   []read
	reading bool

	cache       []*Log[T] // one for each cached entry, oldest first
	cachedBytes int64
}

// read is a job for the disk, which says how many bytes of events it has taken.
type read struct {
	job  func(overlay.View) (bytes int, err error)
	done func()
}

// OpenStore reads the little that a node needs to start.
func OpenStore[T tracker.Item](config Config[T]) (*Store[T], error) {
	s := &Store[T]{Config: config, random: config.Clock.Rand(), open: map[string]*Log[T]{}}
	s.journal = journal{disk: config.Disk, blobBytes: int(min(maxBlobBytes, config.MaxBytes/64)), recent: map[string]address{}, older: map[string]address{}}
	s.collector.last = config.Clock.Now()
	for _, value := range config.Disk.Load(statePath) {
		state := &wire.StoreState{}
		err := proto.Unmarshal(value, state)
		if err == nil && state.Format != storeFormat {
			err = fmt.Errorf("it has format %d, and this build reads %d: use a newer build", state.Format, storeFormat)
		}
		if err == nil {
			err = s.journal.restore(state.Queues)
		}
		if err != nil {
			return nil, fmt.Errorf("reading the stored logs at %s: %w", stateKey, err)
		}
		s.logs, s.forgotten = state.Logs, state.Forgotten
	}
	return s, nil
}

// Logs counts the logs on the disk, and Bytes the size of their events.
func (s *Store[T]) Logs() int64  { return s.logs }
func (s *Store[T]) Bytes() int64 { return s.journal.bytes() }

// Forgotten returns the Unix time in milliseconds up to which logs may have been
// dropped without a trace, for want of room.
func (s *Store[T]) Forgotten() int64 { return s.forgotten }

// Forget moves Forgotten on.
func (s *Store[T]) Forget(unixMilli int64) {
	if unixMilli > s.forgotten {
		s.forgotten, s.changed = unixMilli, true
	}
}

// KeyOf returns the key of the log at a point. Keys sort as their points do.
func KeyOf(at overlay.Point) string { return hex.EncodeToString(at[:keyBytes]) }

const keyBytes = 16

// Open returns the log at a point, and calls loaded once it can be used: at once
// if it is open already. The caller closes it.
func (s *Store[T]) Open(at overlay.Point, name string, loaded func()) *Log[T] {
	l := s.acquire(KeyOf(at), loaded)
	l.name = name
	return l
}

// Create returns a log that the disk is known not to have, ready for use.
func (s *Store[T]) Create(at overlay.Point, name string) *Log[T] {
	l := &Log[T]{store: s, key: KeyOf(at), name: name, users: 1, loaded: true}
	l.reset()
	s.open[l.key] = l
	return l
}

func (s *Store[T]) acquire(key string, loaded func()) *Log[T] {
	l := s.open[key]
	if l == nil {
		l = &Log[T]{store: s, key: key, loaded: s.Volatile}
		l.reset()
		if s.open[key] = l; !l.loaded {
			s.toLoad = append(s.toLoad, l)
		}
	}
	if l.users++; l.loaded {
		loaded()
	} else {
		l.waiting = append(l.waiting, loaded)
	}
	return l
}

// AfterSync calls done once all logs, as they stand, would survive a crash.
func (s *Store[T]) AfterSync(done func()) {
	if s.Volatile || !s.Disk.Durable() {
		done()
	} else {
		s.synced = append(s.synced, done)
	}
}

// Write gives the disk all changes. Each write comes after those that it points to,
// so a crash leaves logs that are whole, if shorter.
func (s *Store[T]) Write() {
	s.changed = s.journal.flush() || s.changed
	if s.changed {
		s.changed = false
		s.put(stateKey, &wire.StoreState{Format: storeFormat, Queues: s.journal.state(), Logs: s.logs, Forgotten: s.forgotten})
	}
	s.dirty.Pass((*Log[T]).write)
	for _, key := range slices.Concat(s.deletes, s.journal.dead) {
		s.Disk.Delete(key)
	}
	s.deletes, s.journal.dead = nil, nil
}

// Flush ends a turn.
func (s *Store[T]) Flush() {
	s.Write()
	if synced := s.synced; len(synced) > 0 {
		s.synced = nil
		AfterSync(s.Disk, func() {
			for _, done := range synced {
				done()
			}
		})
	}
	s.trimCache()
	s.evict()
	s.startLoads()
	s.startReads()
}

func (s *Store[T]) put(key string, m proto.Message) {
	// Only a string that is not UTF-8 fails, and a name comes from a message or a predicate.
	value, _ := proto.Marshal(m)
	s.Disk.Put(key, value)
}

func (s *Store[T]) startLoads() {
	logs := s.toLoad
	if s.loading || len(logs) == 0 {
		return
	}
	s.loading, s.toLoad = true, nil
	inOrder := slices.SortedFunc(slices.Values(logs), func(a, b *Log[T]) int { return strings.Compare(a.key, b.key) })
	records := make(map[*Log[T]]*record, len(logs))
	s.Disk.Read(func(v overlay.View) (err error) {
		for _, l := range inOrder {
			if records[l], err = getRecord(v, l.key); err != nil {
				return err
			}
		}
		return nil
	}, func() {
		s.loading = false
		for _, l := range logs {
			l.load(records[l])
		}
	})
}

// startReads runs one batch at a time, in order, so that a long catch-up takes
// turns with everything else.
func (s *Store[T]) startReads() {
	reads := s.reads
	if s.reading || len(reads) == 0 {
		return
	}
	s.reading = true
	n := 0
	s.Disk.Read(func(v overlay.View) error {
		for total := 0; n < len(reads) && total < readBatchBytes; n++ {
			bytes, err := reads[n].job(v)
			if err != nil {
				return err
			}
			total += bytes
		}
		return nil
	}, func() {
		batch := slices.Clone(s.reads[:n])
		s.reading, s.reads = false, slices.Delete(s.reads, 0, n)
		for _, r := range batch {
			r.done()
		}
	})
}

// trimCache keeps the latest entries that the node has appended as a rendezvous,
// which its subscribers and backups are about to be sent.
func (s *Store[T]) trimCache() {
	const most = 16 << 20
	for s.cachedBytes > min(most, s.MaxBytes) {
		l := s.cache[0]
		s.cache[0], s.cache = nil, s.cache[1:]
		s.cachedBytes -= cacheCost(l.cached[0].Size())
		l.cached[0], l.cached = cachedEntry[T]{}, l.cached[1:]
	}
}

func cacheCost(size int) int64 {
	const decoded = 600 // about what a decoded event takes beside its block
	return int64(size + decoded)
}

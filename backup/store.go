package backup

import (
	"encoding/hex"
	"log/slog"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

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
	keysPath    = StorePath + "/2/k"
	storeFormat = 2
)

// readBatchBytes is how much one batch of reads takes from the journal before the
// rest wait for the next, which bounds the memory that answers take.
const readBatchBytes = 2 << 20

// Config describes a Store of items of type T.
type Config[T tracker.Item] struct {
	Disk   overlay.Disk
	Clock  overlay.Clock
	Logger *slog.Logger
	// Encode gives an item's ID and bytes. Decode is called off the loop.
	Encode func(T) (id string, block []byte)
	Decode func(block []byte) (T, error)
	// Shared reports whether other logs may be given the item too.
	Shared func(T) bool
	// Version2 reports whether peers of version 1 can't be given the item.
	Version2 func(T) bool
	// RepeatKey is equal for items that repeat each other, or "": see Log.Find.
	RepeatKey func(T) string
	// Damaged is told the name of a log that has Damage. The log stays open if Damaged opens it.
	Damaged func(name string)
	// Damage is the disk's overlay.LastDamage.
	Damage uint64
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
	Time      Clock
	random    *rand.Rand
	journal   journal
	collector collector
	scrubber  scrubber
	keys      keyIndex

	// The state: see state.go.
	logs                   int64 // records on the disk
	forgotten, doubt, born int64
	version1, version2     int64
	changed                bool  // it is to be written
	saved                  int64 // when it last was

	open    map[string]*Log[T] // by key
	dirty   overlay.WorkList[*Log[T]]
	toLoad  []*Log[T]
	loading bool
	puts    []put    // rows, to be written once the blobs that they point to are
	deletes []string // rows, to go once what takes their place is written
	synced  []func()
	reads   []read
	reading bool

	cache       []*Log[T] // one for each cached entry, oldest first
	cachedBytes int64
}

type put struct {
	key   string
	value []byte
}

func (s *Store[T]) putLater(key string, value []byte) { s.puts = append(s.puts, put{key, value}) }

// read is a job for the disk, which says how many bytes of events it has taken.
type read struct {
	job  func(snapshot) (bytes int)
	done func()
}

// snapshot is the disk as a batch of reads sees it. No blob from floors on is deleted
// while the batch runs, so one that is missing is damage.
type snapshot struct {
	overlay.View
	floors *floors
}

// OpenStore reads the little that a node needs to start.
func OpenStore[T tracker.Item](config Config[T]) (*Store[T], error) {
	s := &Store[T]{Config: config, random: config.Clock.Rand(), open: map[string]*Log[T]{}}
	s.journal = journal{disk: config.Disk, blobBytes: int(min(maxBlobBytes, config.MaxBytes/64)), recent: map[string]address{}, older: map[string]address{}}
	s.collector.last, s.scrubber.stepped = config.Clock.Now(), config.Clock.Now()
	return s, s.restore()
}

// Tick starts the store's own work, when that is due.
func (s *Store[T]) Tick() {
	if !s.Volatile {
		s.tickState()
		s.tickCollector()
		s.tickScrubber()
		s.tickKeys()
	}
}

// Logs counts the logs on the disk, and Bytes the size of their events.
func (s *Store[T]) Logs() int64  { return s.logs }
func (s *Store[T]) Bytes() int64 { return s.journal.bytes() }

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
	if s.journal.flush() || s.changed {
		s.writeState()
	}
	for _, p := range s.puts {
		s.Disk.Put(p.key, p.value)
	}
	s.dirty.Pass((*Log[T]).write)
	if !s.reading {
		s.deletes, s.journal.dead = append(s.deletes, s.journal.dead...), nil
	}
	for _, key := range s.deletes {
		s.Disk.Delete(key)
	}
	s.puts, s.deletes = nil, nil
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

func (s *Store[T]) startLoads() {
	logs := s.toLoad
	if s.loading || len(logs) == 0 {
		return
	}
	s.loading, s.toLoad = true, nil
	inOrder := slices.SortedFunc(slices.Values(logs), func(a, b *Log[T]) int { return strings.Compare(a.key, b.key) })
	records := make(map[*Log[T]]*record, len(logs))
	s.Disk.Read(func(v overlay.View) error {
		for _, l := range inOrder {
			records[l] = getRecord(v, l.key)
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
	n, floors := 0, s.journal.floors()
	s.Disk.Read(func(v overlay.View) error {
		for total := 0; n < len(reads) && total < readBatchBytes; n++ {
			total += reads[n].job(snapshot{v, &floors})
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
	const most = tracker.WindowBytes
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

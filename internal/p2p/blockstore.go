package p2p

import (
	"context"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/ipfs/go-datastore"
	recordpb "github.com/libp2p/go-libp2p-record/pb"
	"google.golang.org/protobuf/proto"

	"github.com/smartpubsub/smartpubsub/internal/contract"
)

// blocksPath is the area of the disk that holds the DHT's records.
const blocksPath = "/blocks"

// recordOverhead is charged for each record, so that tiny ones are bounded too.
const recordOverhead = 256

// blockStore is the datastore in which the DHT keeps its records. They are on the
// disk if there is one, and are bounded by age and size. The DHT only gets, puts
// and deletes, so the other methods are those of a NullDatastore.
type blockStore struct {
	datastore.NullDatastore
	disk      *disk // nil if the records are in memory
	log       *slog.Logger
	retention time.Duration
	maxBytes  int64

	mu    sync.Mutex
	items contract.Map[string, storedRecord] // oldest first
	bytes int64                              // the sum of the items' sizes, at most maxBytes
}

type storedRecord struct {
	at     time.Time
	size   int64
	record []byte // nil if it is on the disk
}

// load indexes the records on the disk. It is called once, before any other use.
func (s *blockStore) load() error {
	if s.disk == nil {
		return nil
	}
	type keyed struct {
		key string
		storedRecord
	}
	var found []keyed
	err := s.disk.scan(blocksPath, "/", func(key string, value []byte) bool {
		found = append(found, keyed{key, storedRecord{at: receivedAt(value), size: int64(len(value)) + recordOverhead}})
		return true
	})
	slices.SortFunc(found, func(a, b keyed) int { return a.at.Compare(b.at) })
	for _, f := range found {
		s.items.Set(f.key, f.storedRecord)
		s.bytes += f.size
	}
	s.expire()
	return err
}

// receivedAt gives a damaged record the zero time, so that it expires at once.
func receivedAt(value []byte) time.Time {
	var record recordpb.Record
	if proto.Unmarshal(value, &record) != nil {
		return time.Time{}
	}
	at, _ := time.Parse(time.RFC3339Nano, record.GetTimeReceived())
	return at
}

// Put returns once the record would survive a crash.
func (s *blockStore) Put(_ context.Context, key datastore.Key, record []byte) error {
	item := storedRecord{at: time.Now(), size: int64(len(record)) + recordOverhead}
	if item.size > s.maxBytes {
		return fmt.Errorf("a block of %d bytes does not fit the storage limit of %d", len(record), s.maxBytes)
	}
	s.mu.Lock()
	s.remove(key.String())
	if s.disk == nil {
		item.record = record
	} else {
		s.disk.add(write{key: s.disk.key(blocksPath, key.String()), value: record})
	}
	s.items.Set(key.String(), item)
	s.bytes += item.size
	s.trim()
	s.mu.Unlock()
	if s.disk == nil {
		return nil
	}
	return s.disk.flush()
}

func (s *blockStore) Get(ctx context.Context, key datastore.Key) ([]byte, error) {
	s.mu.Lock()
	item := s.items.Get(key.String())
	s.mu.Unlock()
	switch {
	case item.size == 0:
		return nil, datastore.ErrNotFound
	case s.disk == nil:
		return item.record, nil
	}
	value, err := s.disk.store.Get(ctx, s.disk.key(blocksPath, key.String()))
	if err == nil && !isWholeRecord(value) {
		s.log.Warn("a stored DHT block is damaged, and is dropped; check the disk", "key", key)
		// The DHT deletes an empty record, under the lock that keeps a new Put safe.
		return nil, nil
	}
	return value, err
}

func isWholeRecord(value []byte) bool {
	var record recordpb.Record
	return proto.Unmarshal(value, &record) == nil && blockValidator{}.Validate(string(record.GetKey()), record.GetValue()) == nil
}

func (s *blockStore) Delete(_ context.Context, key datastore.Key) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.remove(key.String())
	return nil
}

func (s *blockStore) expire() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.trim()
}

func (s *blockStore) trim() {
	for key, item := range s.items.All() {
		if s.bytes <= s.maxBytes && time.Since(item.at) <= s.retention {
			return
		}
		s.remove(key)
	}
}

func (s *blockStore) remove(key string) {
	if !s.items.Has(key) {
		return
	}
	s.bytes -= s.items.Get(key).size
	s.items.Delete(key)
	if s.disk != nil {
		s.disk.add(write{key: s.disk.key(blocksPath, key), delete: true})
		s.disk.signal()
	}
}

package p2p

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"math/rand/v2"
	"slices"

	"github.com/ipfs/go-datastore"
)

const (
	// redoPath is the area of the disk that holds the redo log.
	redoPath = "/redo"
	// maxRedoBytes is the size at which a commit is split, since datastores limit a value's.
	maxRedoBytes = 4 << 20
)

// atomicBatcher is a datastore that can promise that a crash leaves each batch whole
// or not at all, and never leaves one without all before it. Readers must not see a
// part of a batch either.
type atomicBatcher interface {
	AtomicBatches() bool
}

// redoLog keeps writes in order on any other datastore. Each commit is first stored
// as one value, and synced, and only then applied. That sync also makes the commit
// before it durable, so two slots are enough, and a start applies both again.
type redoLog struct {
	store  datastore.Batching
	prefix string
	// first and next bound the numbers of the commits that the slots may hold.
	first, next uint64
	// stamp changes when a slot is found damaged, and is 0 before.
	stamp uint64
}

// redoRecord is a commit. Its slot is the lowest bit of its number.
type redoRecord struct {
	number uint64
	writes []write
}

func (r *redoLog) slot(number uint64) datastore.Key {
	return datastore.RawKey(fmt.Sprintf("%s%s/%d", r.prefix, redoPath, number%2))
}

func (r *redoLog) sync(ctx context.Context) error {
	return r.store.Sync(ctx, datastore.NewKey(r.prefix))
}

// commit makes the writes durable. It calls awaitReaders before any can be seen.
func (r *redoLog) commit(ctx context.Context, writes []write, awaitReaders func()) error {
	for len(writes) > 0 {
		n := 0
		for size := 0; n < len(writes) && size < maxRedoBytes; n++ {
			size += writes[n].size()
		}
		record := redoRecord{r.next, lastWrites(writes[:n])}
		if err := r.store.Put(ctx, r.slot(r.next), record.encode()); err != nil {
			return err
		}
		if err := r.sync(ctx); err != nil {
			return err
		}
		awaitReaders()
		if err := applyBatch(ctx, r.store, record.writes); err != nil {
			return err
		}
		r.next, writes = r.next+1, writes[n:]
	}
	return nil
}

// replay completes the commits that a crash may have torn, and empties the slots.
func (r *redoLog) replay(ctx context.Context) error {
	var records []redoRecord
	var damaged []datastore.Key
	for slot := range uint64(2) {
		value, err := r.store.Get(ctx, r.slot(slot))
		if record, ok := decodeRedo(value); ok {
			records = append(records, record)
		} else if err == nil {
			damaged = append(damaged, r.slot(slot))
		} else if !errors.Is(err, datastore.ErrNotFound) {
			return err
		}
	}
	if err := r.loadStamp(ctx, damaged); err != nil || len(records) == 0 {
		return err
	}
	slices.SortFunc(records, func(a, b redoRecord) int { return cmp.Compare(a.number, b.number) })
	var writes []write
	for _, record := range records {
		writes = append(writes, record.writes...)
	}
	if err := applyBatch(ctx, r.store, lastWrites(writes)); err != nil {
		return err
	}
	r.first, r.next = records[0].number, records[len(records)-1].number+1
	return r.clear(ctx)
}

// loadStamp reads the stamp, or replaces it and the damaged slots if there are any.
func (r *redoLog) loadStamp(ctx context.Context, damaged []datastore.Key) error {
	key := datastore.RawKey(r.prefix + redoPath + "/damage")
	if len(damaged) == 0 {
		value, err := r.store.Get(ctx, key)
		if r.stamp, _ = binary.Uvarint(value); errors.Is(err, datastore.ErrNotFound) {
			return nil
		}
		return err
	}
	r.stamp = max(rand.Uint64(), 1)
	if err := cmp.Or(r.store.Put(ctx, key, binary.AppendUvarint(nil, r.stamp)), r.sync(ctx)); err != nil {
		return err
	}
	for _, slot := range damaged {
		if err := r.store.Delete(ctx, slot); err != nil {
			return err
		}
	}
	return r.sync(ctx)
}

// clear empties the slots, the older first: applied alone, it would undo the newer.
func (r *redoLog) clear(ctx context.Context) error {
	if r.first == r.next {
		return nil
	}
	for _, number := range []uint64{r.next, r.next - 1} {
		if err := r.sync(ctx); err != nil {
			return err
		}
		if err := r.store.Delete(ctx, r.slot(number)); err != nil {
			return err
		}
	}
	r.first = r.next
	return r.sync(ctx)
}

// encode gives varints and a CRC-32: the number, and for each write the key after its
// length, then the value after its length plus one, or 0 for a deletion.
func (r redoRecord) encode() []byte {
	data := binary.AppendUvarint(nil, r.number)
	for _, w := range r.writes {
		data = append(binary.AppendUvarint(data, uint64(len(w.key.String()))), w.key.String()...)
		if w.delete {
			data = append(data, 0)
		} else {
			data = append(binary.AppendUvarint(data, uint64(len(w.value))+1), w.value...)
		}
	}
	return binary.BigEndian.AppendUint32(data, crc32.ChecksumIEEE(data))
}

func decodeRedo(value []byte) (r redoRecord, ok bool) {
	end := len(value) - crc32.Size
	if end < 0 || binary.BigEndian.Uint32(value[end:]) != crc32.ChecksumIEEE(value[:end]) {
		return r, false
	}
	data, ok := value[:end], true
	number := func() uint64 {
		n, size := binary.Uvarint(data)
		data, ok = data[max(size, 0):], ok && size > 0
		return n
	}
	field := func(size uint64) (field []byte) {
		if ok = ok && size <= uint64(len(data)); ok {
			field, data = data[:size:size], data[size:]
		}
		return field
	}
	for r.number = number(); ok && len(data) > 0; {
		w := write{key: datastore.NewKey(string(field(number())))}
		if size := number(); size == 0 {
			w.delete = true
		} else {
			w.value = field(size - 1)
		}
		r.writes = append(r.writes, w)
	}
	return r, ok
}

package p2p

import (
	"bytes"
	"context"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"maps"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/ipfs/go-datastore"
	"github.com/ipfs/go-datastore/query"
	dhtpb "github.com/libp2p/go-libp2p-kad-dht/pb"
)

// looseDisk promises no more than the datastore interface does. It applies a batch in
// any order, and a crash keeps any of the writes since the last sync.
type looseDisk struct {
	*datastore.MapDatastore
	rand     *rand.Rand
	synced   map[datastore.Key][]byte
	unsynced []write
	onStep   func()
}

func newLooseDisk(r *rand.Rand, content map[datastore.Key][]byte) *looseDisk {
	d := &looseDisk{MapDatastore: datastore.NewMapDatastore(), rand: r, synced: content, onStep: func() {}}
	for key, value := range content {
		_ = d.MapDatastore.Put(context.Background(), key, value)
	}
	return d
}

func (w write) applyTo(content map[datastore.Key][]byte) {
	if content[w.key] = w.value; w.delete {
		delete(content, w.key)
	}
}

func (d *looseDisk) Put(ctx context.Context, key datastore.Key, value []byte) error {
	d.unsynced = append(d.unsynced, write{key: key, value: value})
	d.onStep()
	return d.MapDatastore.Put(ctx, key, value)
}

func (d *looseDisk) Delete(ctx context.Context, key datastore.Key) error {
	d.unsynced = append(d.unsynced, write{key: key, delete: true})
	d.onStep()
	return d.MapDatastore.Delete(ctx, key)
}

func (d *looseDisk) Sync(context.Context, datastore.Key) error {
	for _, w := range d.unsynced {
		w.applyTo(d.synced)
	}
	d.unsynced = nil
	return nil
}

// crash returns what might be left if the power failed now.
func (d *looseDisk) crash() *looseDisk {
	left := maps.Clone(d.synced)
	for _, w := range d.unsynced {
		if d.rand.IntN(2) == 0 {
			w.applyTo(left)
		}
	}
	return newLooseDisk(d.rand, left)
}

func (d *looseDisk) Batch(context.Context) (datastore.Batch, error) { return &looseBatch{disk: d}, nil }

type looseBatch struct {
	disk   *looseDisk
	writes []func() error
}

func (b *looseBatch) Put(ctx context.Context, key datastore.Key, value []byte) error {
	b.writes = append(b.writes, func() error { return b.disk.Put(ctx, key, value) })
	return nil
}

func (b *looseBatch) Delete(ctx context.Context, key datastore.Key) error {
	b.writes = append(b.writes, func() error { return b.disk.Delete(ctx, key) })
	return nil
}

func (b *looseBatch) Commit(context.Context) error {
	for _, i := range b.disk.rand.Perm(len(b.writes)) {
		if err := b.writes[i](); err != nil {
			return err
		}
	}
	return nil
}

func openDisk(t *testing.T, store datastore.Batching) *disk {
	t.Helper()
	d := newDisk(store, "/test", func(err error) { t.Error(err) })
	if err := d.start(); err != nil {
		t.Fatal(err)
	}
	return d
}

func contentOf(t *testing.T, d *disk) map[datastore.Key][]byte {
	t.Helper()
	content := map[datastore.Key][]byte{}
	if err := d.scan(statePath, "/", func(key string, value []byte) bool {
		content[d.key(statePath, key)] = value
		return true
	}); err != nil {
		t.Fatal(err)
	}
	return content
}

func TestACrashLeavesAPrefixOfTheWritesOnAnyDatastore(t *testing.T) {
	for seed := range uint64(30) {
		r := rand.New(rand.NewPCG(seed, 0))
		store := newLooseDisk(r, map[datastore.Key][]byte{})
		// States has the content after each write, of which those up to durable are synced.
		states, durable := []map[datastore.Key][]byte{{}}, 0
		var crash func(*looseDisk, int)
		crash = func(from *looseDisk, depth int) {
			left := from.crash()
			if depth == 0 {
				left.onStep = func() { crash(left, 1) } // The power fails again as it starts.
			}
			d := openDisk(t, left)
			defer d.close()
			got := contentOf(t, d)
			if d.lastDamage() != 0 || !slices.ContainsFunc(states[durable:], func(s map[datastore.Key][]byte) bool { return maps.EqualFunc(s, got, bytes.Equal) }) && !t.Failed() {
				t.Errorf("seed %d: a crash left %q, which is none of %q", seed, got, states[durable:])
			}
		}
		store.onStep = func() { crash(store, 0) }
		d := openDisk(t, store)
		for range 6 {
			for range 1 + r.IntN(6) {
				w := write{key: d.key(statePath, fmt.Sprint(r.IntN(4))), value: fmt.Append(nil, len(states)), delete: r.IntN(4) == 0}
				states = append(states, maps.Clone(states[len(states)-1]))
				w.applyTo(states[len(states)-1])
				d.add(w)
			}
			if err := d.flush(); err != nil {
				t.Fatal(err)
			}
			durable = len(states) - 1
			crash(store, 0)
		}
		if d.close(); !maps.EqualFunc(store.synced, states[durable], bytes.Equal) {
			t.Fatalf("seed %d: closing left %q, want %q", seed, store.synced, states[durable])
		}
	}
}

func TestADamagedRedoRecordIsReportedAsALoss(t *testing.T) {
	store := newLooseDisk(rand.New(rand.NewPCG(1, 0)), map[datastore.Key][]byte{})
	d := openDisk(t, store)
	defer d.close()
	d.add(write{key: d.key(statePath, "k"), value: []byte("value")})
	if err := d.flush(); err != nil {
		t.Fatal(err)
	}
	left := store.crash()
	left.synced[d.redo.slot(0)][3] ^= 1
	var stamps []uint64
	for range 2 {
		d := openDisk(t, left)
		stamps = append(stamps, d.lastDamage())
		d.close()
	}
	if stamps[0] == 0 || stamps[1] != stamps[0] {
		t.Errorf("two runs have the stamps %d", stamps)
	}
}

// cutDisk ends each query after some results, and reports no error.
type cutDisk struct {
	*testDisk
	forwards, backwards int
}

func (d cutDisk) Query(ctx context.Context, q query.Query) (query.Results, error) {
	entries, most := must(must(d.testDisk.Query(ctx, q)).Rest()), d.forwards
	if slices.Contains(q.Orders, query.Order(query.OrderByKeyDescending{})) {
		most = d.backwards
	}
	return query.ResultsWithEntries(q, entries[:min(len(entries), most)]), nil
}

func TestAQueryThatIsCutShortIsAnError(t *testing.T) {
	store := newTestDisk()
	for i := range 5 {
		_ = store.Put(t.Context(), datastore.NewKey(fmt.Sprint("/test/state/log/", i)), nil)
	}
	for _, c := range []struct {
		forwards, backwards int
		whole               bool
	}{{0, 1, false}, {2, 1, false}, {4, 1, false}, {2, 0, false}, {5, 1, true}} {
		d := newDisk(cutDisk{store, c.forwards, c.backwards}, "/test", nil)
		err := d.scan(statePath, "/log", func(string, []byte) bool { return true })
		if (err == nil) != c.whole || err != nil && !strings.Contains(err.Error(), "damaged") {
			t.Errorf("%+v gave %v", c, err)
		}
	}
}

func TestADamagedBlockIsDroppedAndNotServed(t *testing.T) {
	store, block := newTestDisk(), []byte("a block that a bit flips in")
	holder := start(t, newHost(t), Config{Datastore: store})
	holder.mustPut(block)
	for key, value := range store.dump() {
		_ = store.Put(t.Context(), datastore.RawKey(key), bytes.Replace(value, []byte("flips"), []byte("flops"), 1))
	}
	asker := start(t, newHost(t), via(holder.host)).joined()
	answer, err := asker.kad.request(t.Context(), holder.Self(), dhtpb.NewMessage(dhtpb.Message_GET_VALUE, cidOf(block).Bytes(), 0))
	if err != nil || answer.GetRecord() != nil {
		t.Errorf("it answered %v, %v", answer.GetRecord(), err)
	}
	eventually(t, "the block has left the disk", func() bool { return len(store.dump()) == 0 })
	if holder.mustPut(block); !holder.finds(block) {
		t.Error("the block can't be stored again")
	}
}

func FuzzRedoRecord(f *testing.F) {
	whole := redoRecord{7, []write{{key: datastore.NewKey("/a"), value: []byte("b")}, {key: datastore.NewKey("/c"), delete: true}}}.encode()
	f.Add(whole[:len(whole)-crc32.Size])
	f.Fuzz(func(t *testing.T, data []byte) {
		if record, ok := decodeRedo(binary.BigEndian.AppendUint32(slices.Clip(data), crc32.ChecksumIEEE(data))); ok {
			if again, ok := decodeRedo(record.encode()); !ok || !reflect.DeepEqual(again, record) {
				t.Errorf("%v came back as %v", record, again)
			}
		}
	})
}

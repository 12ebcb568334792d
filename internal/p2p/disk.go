package p2p

import (
	"context"
	"errors"
	"fmt"
	"path"
	"slices"
	"strings"
	"sync"
	"syscall"

	"github.com/ipfs/go-datastore"

	"github.com/smartpubsub/smartpubsub/internal/contract"
)

// writeOverhead is the memory that a queued write takes beyond its key and value.
const writeOverhead = 64

// disk commits writes in order on one goroutine. What is queued during one
// commit makes the next, and shares its sync.
type disk struct {
	store   datastore.Batching
	prefix  string
	redo    *redoLog    // nil if the datastore's batches are atomic
	fail    func(error) // stops the node
	wake    chan struct{}
	stopped chan struct{}
	readers sync.WaitGroup

	mu      sync.Mutex
	room    sync.Cond // signalled when backlog shrinks
	writes  []write
	syncs   []func(error)
	reads   []func()
	backlog int // bytes queued or being committed
	closed  bool
}

type write struct {
	key    datastore.Key
	value  []byte
	delete bool
}

func (w write) size() int { return len(w.key.String()) + len(w.value) + writeOverhead }

// newDisk returns a disk that commits nothing until start is called.
func newDisk(store datastore.Batching, prefix string, fail func(error)) *disk {
	d := &disk{store: store, prefix: path.Clean(prefix), fail: fail, wake: make(chan struct{}, 1), stopped: make(chan struct{})}
	d.room.L = &d.mu
	if s, ok := store.(atomicBatcher); !ok || !s.AtomicBatches() {
		d.redo = &redoLog{store: store, prefix: d.prefix}
	}
	return d
}

// start completes what a crash interrupted, and starts committing. Close must be
// called even if it fails.
func (d *disk) start() error {
	if d.redo != nil {
		if err := d.redo.replay(context.Background()); err != nil {
			close(d.stopped)
			return fmt.Errorf("completing the last writes to the datastore failed: %w", err)
		}
	}
	go d.run()
	return nil
}

// lastDamage implements contract.Salvaged.
func (d *disk) lastDamage() (stamp uint64) {
	if salvaged, ok := d.store.(contract.Salvaged); ok {
		stamp = salvaged.LastDamage()
	}
	if d.redo != nil {
		stamp += d.redo.stamp
	}
	return stamp
}

// key cleans name first, so that no name leads out of its area.
func (d *disk) key(area, name string) datastore.Key {
	if !strings.HasPrefix(name, "/") {
		name = "/" + name
	}
	return datastore.RawKey(strings.TrimSuffix(d.prefix+area+path.Clean(name), "/"))
}

// add queues a write. It is committed after the next signal.
func (d *disk) add(w write) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.writes = append(d.writes, w)
	d.backlog += w.size()
}

// afterSync calls done, on the disk's goroutine, once the writes so far are
// durable or have failed.
func (d *disk) afterSync(done func(error)) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.syncs = append(d.syncs, done)
}

// afterWrites runs read on a goroutine of its own, once the writes so far are in
// the datastore. It does not run if one of them failed.
func (d *disk) afterWrites(read func()) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.reads = append(d.reads, read)
}

// signal starts a commit of what is queued.
func (d *disk) signal() {
	d.mu.Lock()
	defer d.mu.Unlock()
	if len(d.writes) > 0 || len(d.syncs) > 0 || len(d.reads) > 0 {
		notify(d.wake)
	}
}

// flush waits until the writes so far are durable.
func (d *disk) flush() error {
	result := make(chan error, 1)
	d.afterSync(func(err error) { result <- err })
	d.signal()
	select {
	case err := <-result:
		return err
	case <-d.stopped:
		return errors.New("the node is closed")
	}
}

// awaitRoom blocks while more than maxDiskBacklog bytes are uncommitted.
func (d *disk) awaitRoom() {
	d.mu.Lock()
	defer d.mu.Unlock()
	for d.backlog > maxDiskBacklog {
		notify(d.wake)
		d.room.Wait()
	}
}

func (d *disk) close() {
	d.mu.Lock()
	d.closed = true
	d.mu.Unlock()
	notify(d.wake)
	<-d.stopped
}

func (d *disk) run() {
	defer close(d.stopped)
	defer d.readers.Wait()
	var (
		err      error // the first failure; nothing is written after it
		unsynced bool
	)
	for closed := false; !closed; {
		<-d.wake
		d.mu.Lock()
		writes, syncs, reads, size := d.writes, d.syncs, d.reads, d.backlog
		d.writes, d.syncs, d.reads, closed = nil, nil, nil, d.closed
		d.mu.Unlock()

		unsynced = unsynced || len(writes) > 0
		durable := unsynced && (len(syncs) > 0 || closed)
		if err == nil {
			if err = describeWriteError(d.commit(writes, reads, durable)); err != nil {
				d.fail(err)
			}
		}
		unsynced = unsynced && !durable
		for _, done := range syncs {
			done(err)
		}
		d.mu.Lock()
		d.backlog -= size
		d.mu.Unlock()
		d.room.Broadcast()
	}
	if err == nil && d.redo != nil {
		if err = describeWriteError(d.redo.clear(context.Background())); err != nil {
			d.fail(err)
		}
	}
}

func (d *disk) commit(writes []write, reads []func(), durable bool) (err error) {
	ctx := context.Background()
	if d.redo != nil {
		err = d.redo.commit(ctx, writes, d.readers.Wait)
	} else if len(writes) > 0 {
		err = applyBatch(ctx, d.store, lastWrites(writes))
	}
	if err != nil {
		return err
	}
	for _, read := range reads {
		d.readers.Go(read)
	}
	if durable && d.redo == nil {
		return d.store.Sync(ctx, datastore.NewKey(d.prefix))
	}
	return nil
}

// lastWrites keeps the last write of each key, since a datastore may apply a batch in
// any order. It reuses the slice.
func lastWrites(writes []write) []write {
	seen, kept := make(map[datastore.Key]bool, len(writes)), len(writes)
	for _, w := range slices.Backward(writes) {
		if !seen[w.key] {
			kept--
			seen[w.key], writes[kept] = true, w
		}
	}
	return writes[kept:]
}

func applyBatch(ctx context.Context, store datastore.Batching, writes []write) error {
	batch, err := store.Batch(ctx)
	if err != nil {
		return err
	}
	for _, w := range writes {
		if w.delete {
			err = batch.Delete(ctx, w.key)
		} else {
			err = batch.Put(ctx, w.key, w.value)
		}
		if err != nil {
			return err
		}
	}
	return batch.Commit(ctx)
}

func describeWriteError(err error) error {
	switch {
	case err == nil:
		return nil
	case errors.Is(err, syscall.ENOSPC):
		return fmt.Errorf("the disk is full, so the node has stopped; free some space or lower the retention, and start it again: %w", err)
	}
	return fmt.Errorf("writing to the datastore failed, so the node has stopped: %w", err)
}

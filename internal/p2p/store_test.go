package p2p

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/ipfs/go-datastore"
	"github.com/ipfs/go-datastore/query"
	dssync "github.com/ipfs/go-datastore/sync"
)

// testDisk is a datastore whose syncs can be counted, held up and failed.
type testDisk struct {
	datastore.Batching
	syncs   atomic.Int32
	onSync  func() error
	onQuery func() error
}

func newTestDisk() *testDisk {
	ok := func() error { return nil }
	return &testDisk{Batching: dssync.MutexWrap(datastore.NewMapDatastore()), onSync: ok, onQuery: ok}
}

func (*testDisk) AtomicBatches() bool { return true }

func (d *testDisk) Sync(context.Context, datastore.Key) error {
	d.syncs.Add(1)
	return d.onSync()
}

func (d *testDisk) Query(ctx context.Context, q query.Query) (query.Results, error) {
	if err := d.onQuery(); err != nil {
		return nil, err
	}
	return d.Batching.Query(ctx, q)
}

func (d *testDisk) dump() map[string][]byte {
	all := map[string][]byte{}
	for _, entry := range must(must(d.Query(context.Background(), query.Query{})).Rest()) {
		all[entry.Key] = entry.Value
	}
	return all
}

func (n *node) load(prefix string) (pairs []string) {
	n.on(func() {
		for key, value := range n.Load(prefix) {
			pairs = append(pairs, key+"="+string(value))
		}
	})
	return pairs
}

func TestWritesSurviveCloseAndStayInTheirNetwork(t *testing.T) {
	store, h := newTestDisk(), newHost(t)
	n := start(t, h, Config{Datastore: store})
	n.Do(func() {
		for _, key := range []string{"/log/2", "/log/1", "/log/3", "/logs/1"} {
			n.Put(key, []byte("old"))
		}
		n.Delete("/log/3")
		n.Delete("/log/2")
		n.Put("/log/2", []byte("new"))
	})
	if err := n.Close(); err != nil || store.syncs.Load() != 1 {
		t.Fatalf("Close gave %v after %d syncs", err, store.syncs.Load())
	}
	if got := start(t, h, Config{Datastore: store}).load("/log"); !slices.Equal(got, []string{"/log/1=old", "/log/2=new"}) {
		t.Errorf("loaded %v", got)
	}
	if got := start(t, h, Config{Datastore: store, Network: "other"}).load("/"); got != nil {
		t.Errorf("another network loaded %v", got)
	}
}

func TestSyncsAreGroupedAndCompleteInOrder(t *testing.T) {
	store, gate := newTestDisk(), make(chan struct{})
	store.onSync = func() error { <-gate; return nil }
	n := start(t, newHost(t), Config{Datastore: store})
	done := make(chan uint32, 100)
	for i := range uint32(100) {
		n.on(func() {
			n.Put(fmt.Sprint("/k/", i), nil)
			n.Sync(func() { done <- i })
		})
	}
	early := len(done)
	close(gate)
	for i := range uint32(100) {
		if got := await(t, "a sync", done); got != i {
			t.Fatalf("sync %d completed in place of %d", got, i)
		}
	}
	if got := store.syncs.Load(); early > 0 || got > 2 {
		t.Errorf("%d syncs completed before the disk's, of which there were %d", early, got)
	}
}

func TestASlowDiskPausesTheLoop(t *testing.T) {
	store, gate := newTestDisk(), make(chan struct{})
	store.onSync = func() error { <-gate; return nil }
	n := start(t, newHost(t), Config{Datastore: store})
	const fit = maxDiskBacklog >> 20
	var ran, ranEarly atomic.Int32
	value := make([]byte, 1<<20)
	for range fit + 8 {
		n.Do(func() {
			n.Put("/k", value)
			n.Sync(func() {})
			if ran.Add(1); !isClosed(gate) {
				ranEarly.Add(1)
			}
		})
	}
	eventually(t, "the backlog is full", func() bool { return ran.Load() >= fit })
	close(gate)
	n.on(func() {})
	if got := ranEarly.Load(); got > fit+1 {
		t.Errorf("%d MiB waited for the disk", got)
	}
}

func TestAFullDiskStopsTheNode(t *testing.T) {
	store := newTestDisk()
	store.onSync = func() error { return &os.PathError{Op: "write", Path: "log", Err: syscall.ENOSPC} }
	n := start(t, newHost(t), Config{Datastore: store})
	peer := start(t, newHost(t), via(n.host)).joined()
	peer.deliver(n, 1)
	n.Do(func() {
		n.Put("/k", nil)
		n.Sync(func() { t.Error("a failed write was acknowledged") })
	})
	await(t, "the failure", n.Failed())
	if err := n.Err(); !errors.Is(err, syscall.ENOSPC) || !strings.Contains(err.Error(), "disk is full") {
		t.Errorf("got %v", err)
	}
	if n.Do(func() {}) {
		t.Error("Do accepted a call after the failure")
	}
	peer.awaitBreaks(n.Self(), 1)
	if err := n.Close(); !errors.Is(err, syscall.ENOSPC) {
		t.Errorf("Close gave %v", err)
	}
}

func TestAnUnreadableDiskIsAnError(t *testing.T) {
	store, h, damaged := newTestDisk(), newHost(t), errors.New("damaged")
	n := start(t, h, Config{Datastore: store})
	store.onQuery = func() error { return damaged }
	if n.load("/"); !errors.Is(n.Close(), damaged) {
		t.Errorf("Load gave %v", n.Err())
	}
	if _, err := New(h, Config{Datastore: store}); !errors.Is(err, damaged) {
		t.Errorf("New gave %v", err)
	}
}

func TestTheFirstDiskLayoutOpens(t *testing.T) {
	var stored map[string][]byte
	if err := json.Unmarshal(must(os.ReadFile("testdata/disk-v1.json")), &stored); err != nil {
		t.Fatal(err)
	}
	store := newTestDisk()
	for key, value := range stored {
		if err := store.Put(t.Context(), datastore.NewKey(key), value); err != nil {
			t.Fatal(err)
		}
	}
	n := start(t, newHost(t), Config{Datastore: store, BlockRetention: 200 * 365 * 24 * time.Hour})
	if got := n.load("/log"); !slices.Equal(got, []string{"/log/1=entry"}) || !n.finds([]byte("block")) {
		t.Errorf("loaded %v, or lost the block", got)
	}
}

package smartpubsub_test

import (
	"context"
	"errors"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/ipfs/go-datastore"
	dssync "github.com/ipfs/go-datastore/sync"

	"github.com/smartpubsub/smartpubsub"
)

// unreadableStore is a datastore whose reads can be made to fail.
type unreadableStore struct {
	datastore.Batching
	fails atomic.Bool
}

func (s *unreadableStore) Get(ctx context.Context, key datastore.Key) ([]byte, error) {
	if s.fails.Load() {
		return nil, syscall.EIO
	}
	return s.Batching.Get(ctx, key)
}

func TestAReadErrorStopsTheNodeAndIsNotTakenForAnEmptyLog(t *testing.T) {
	t.Parallel()
	ctx, store := patient(t), &unreadableStore{Batching: dssync.MutexWrap(datastore.NewMapDatastore())}
	first := cluster(t, 1, smartpubsub.WithDatastore(store))[0]
	must(first.Publish(ctx, surf, nil))(t)
	if err := first.Close(); err != nil {
		t.Fatal(err)
	}
	node := cluster(t, 1, smartpubsub.WithDatastore(store))[0]
	store.fails.Store(true)
	sub, err := node.Subscribe(ctx, surf, smartpubsub.FromOldest(), smartpubsub.UntilNow())
	if err == nil {
		_, err = sub.Next(ctx)
	}
	if !errors.Is(err, syscall.EIO) {
		t.Errorf("got %v", err)
	}
}

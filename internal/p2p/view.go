package p2p

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
	"strings"

	"github.com/ipfs/go-datastore"

	"github.com/smartpubsub/smartpubsub/internal/contract"
)

// batchReader is a datastore that has a quicker way to read many keys.
type batchReader interface {
	Reader(ctx context.Context) (get func(key string) ([]byte, error), release func() error, err error)
}

// view is the protocols' part of the disk, for one job. After a failure it finds nothing.
type view struct {
	disk *disk
	get  func(key string) ([]byte, error)
	err  error
}

// withView runs a job, and returns the datastore's first error, or else the job's.
func (d *disk) withView(job func(contract.View) error) error {
	ctx := context.Background()
	v := &view{disk: d, get: func(key string) ([]byte, error) { return d.store.Get(ctx, datastore.RawKey(key)) }}
	release := func() error { return nil }
	if r, ok := d.store.(batchReader); ok {
		if v.get, release, v.err = r.Reader(ctx); v.err != nil {
			return v.err
		}
	}
	err := job(v)
	return cmp.Or(v.err, release(), err)
}

func (v *view) Get(key string) ([]byte, bool) {
	value, err := v.get(v.disk.key(statePath, key).String())
	if !errors.Is(err, datastore.ErrNotFound) {
		v.err = cmp.Or(v.err, err)
	}
	return value, err == nil
}

func (v *view) Scan(path, after string) iter.Seq2[string, []byte] {
	prefix := v.disk.key(statePath, path).String() + "/"
	return func(yield func(string, []byte) bool) {
		found := func(key string, value []byte) bool { return yield(strings.TrimPrefix(key, prefix), value) }
		err := v.disk.scanAfter(prefix, after, found)
		v.err = cmp.Or(v.err, err)
	}
}

// read implements contract.Reader, on a node that has a disk.
func (s stateStore) read(job func(contract.View) error, done func()) {
	s.disk.afterWrites(func() {
		if err := s.disk.withView(job); err != nil {
			s.fail(fmt.Errorf("reading from the datastore failed, so the node has stopped: %w", err))
		} else {
			s.inbox.post(done)
		}
	})
}

package p2p

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
	"strings"

	"github.com/ipfs/go-datastore"
	"github.com/ipfs/go-datastore/query"

	"github.com/smartpubsub/smartpubsub/internal/contract"
)

// seeker is a datastore that can start a scan at a key. Others are queried with a
// filter, which most of them apply to every key below the prefix.
type seeker interface {
	ScanAfter(ctx context.Context, prefix, after string, yield func(key string, value []byte) bool) error
}

// view is the protocols' part of the disk, for one job. After a failure it finds nothing.
type view struct {
	disk *disk
	err  error
}

func (v *view) Get(key string) ([]byte, bool) {
	value, err := v.disk.store.Get(context.Background(), v.disk.key(statePath, key))
	if !errors.Is(err, datastore.ErrNotFound) {
		v.err = cmp.Or(v.err, err)
	}
	return value, err == nil
}

func (v *view) Scan(path, after string) iter.Seq2[string, []byte] {
	prefix := v.disk.key(statePath, path).String() + "/"
	return func(yield func(string, []byte) bool) {
		found := func(key string, value []byte) bool { return yield(strings.TrimPrefix(key, prefix), value) }
		var err error
		if s, ok := v.disk.store.(seeker); ok {
			err = s.ScanAfter(context.Background(), prefix, prefix+after, found)
		} else {
			err = v.disk.query(prefix, []query.Filter{query.FilterKeyCompare{Op: query.GreaterThan, Key: prefix + after}}, found)
		}
		v.err = cmp.Or(v.err, err)
	}
}

// read implements contract.Reader, on a node that has a disk.
func (s stateStore) read(job func(contract.View) error, done func()) {
	s.disk.afterWrites(func() {
		v := &view{disk: s.disk}
		if err := job(v); v.err != nil || err != nil {
			s.fail(fmt.Errorf("reading from the datastore failed, so the node has stopped: %w", cmp.Or(v.err, err)))
		} else {
			s.inbox.post(done)
		}
	})
}

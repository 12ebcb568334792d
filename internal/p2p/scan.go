package p2p

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/ipfs/go-datastore"
	"github.com/ipfs/go-datastore/query"
)

// seeker is a datastore that can start a scan at a key. Others are queried with a
// filter, which most of them apply to every key below the prefix.
type seeker interface {
	ScanAfter(ctx context.Context, prefix, after string, yield func(key string, value []byte) bool) error
}

// scan yields what is below a path of an area, in key order.
func (d *disk) scan(area, below string, yield func(string, []byte) bool) error {
	prefix := d.key(area, below).String()
	err := d.scanAfter(prefix+"/", "", func(key string, value []byte) bool { return yield(strings.TrimPrefix(key, d.prefix+area), value) })
	if err != nil {
		return fmt.Errorf("reading %s from the datastore failed: %w", prefix, err)
	}
	return nil
}

// scanAfter yields, in order, the keys that start with prefix and sort after prefix+after.
func (d *disk) scanAfter(prefix, after string, yield func(string, []byte) bool) error {
	ctx := context.Background()
	if s, ok := d.store.(seeker); ok {
		return s.ScanAfter(ctx, prefix, prefix+after, yield)
	}
	// Some datastores end a query at a read error as if there were no more keys. So a
	// scan has to reach the last key, and if there is none, a lookup has to work.
	last, err := d.lastKey(ctx, prefix)
	if err != nil {
		return err
	}
	reached, stopped := prefix+after, false
	q := query.Query{Prefix: prefix, Orders: []query.Order{query.OrderByKey{}}}
	if after != "" {
		q.Filters = []query.Filter{query.FilterKeyCompare{Op: query.GreaterThan, Key: reached}}
	}
	err = d.query(ctx, q, func(key string, value []byte) bool {
		reached, stopped = key, !yield(key, value)
		return !stopped
	})
	if err != nil || stopped {
		return err
	}
	return d.checkEnd(ctx, prefix, reached, last, reached != prefix+after)
}

// checkEnd fails if a scan should have gone on from the key that it reached.
func (d *disk) checkEnd(ctx context.Context, prefix, reached, last string, found bool) (err error) {
	if last == "" && found {
		// Either the keys are new, or the query for the last one was cut short.
		if last, err = d.lastKey(ctx, prefix); err != nil {
			return err
		}
	}
	missed := last
	switch {
	case last >= prefix && last <= reached:
		return nil
	case last == "" && found:
		missed = reached
	case last == "":
		_, err = d.store.Has(ctx, datastore.RawKey(prefix+"0"))
		return err
	}
	if exists, err := d.store.Has(ctx, datastore.RawKey(missed)); err != nil || !exists {
		return err
	}
	return fmt.Errorf("a query ended without %s, so the datastore is damaged or can't be read", missed)
}

// lastKey returns "" if it finds none.
func (d *disk) lastKey(ctx context.Context, prefix string) (last string, err error) {
	q := query.Query{Prefix: prefix, Orders: []query.Order{query.OrderByKeyDescending{}}, Limit: 1, KeysOnly: true}
	err = d.query(ctx, q, func(key string, _ []byte) bool {
		last = key
		return false
	})
	return last, err
}

func (d *disk) query(ctx context.Context, q query.Query, yield func(string, []byte) bool) error {
	results, err := d.store.Query(ctx, q)
	if err != nil {
		return err
	}
	for {
		if r, ok := results.NextSync(); r.Error != nil || !ok || !yield(r.Key, r.Value) {
			return errors.Join(r.Error, results.Close())
		}
	}
}

package pebblestore

import (
	"crypto/rand"
	"errors"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2"
	"github.com/ipfs/go-datastore"
)

func TestDeletedDataLeavesTheDiskWithNoFurtherWrite(t *testing.T) {
	s, err := Open(t.TempDir(), &pebble.Options{}, 10*time.Millisecond)
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = s.Close() }()
	key, value := datastore.NewKey("/log/entry"), make([]byte, 1<<20)
	_, _ = rand.Read(value) // It never fails.
	if err := errors.Join(s.Put(t.Context(), key, value), s.DB.Flush()); err != nil {
		t.Fatal(err)
	}
	tables := func() int64 { return s.DB.Metrics().Total().TablesSize }
	if tables() < int64(len(value)) {
		t.Fatalf("the tables hold only %d bytes", tables())
	}
	if err := s.Delete(t.Context(), key); err != nil {
		t.Fatal(err)
	}
	for poll, deadline := time.Tick(time.Millisecond), time.After(time.Minute); tables() >= int64(len(value)); {
		select {
		case <-poll:
		case <-deadline:
			t.Fatalf("the tables still hold %d bytes", tables())
		}
	}
}

package pebblestore

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"
	"github.com/ipfs/go-datastore"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// testLog keeps what a store says. Unlike a real logger, it returns from Fatalf.
type testLog struct {
	mu    sync.Mutex
	text  string
	fatal chan string
}

func (*testLog) Infof(string, ...any) {}

func (l *testLog) Errorf(format string, args ...any) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.text += fmt.Sprintf(format, args...) + "\n"
}

func (l *testLog) Fatalf(format string, args ...any) { l.fatal <- fmt.Sprintf(format, args...) }

func (l *testLog) String() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text
}

// place is a folder with a database in it.
type place struct {
	t    *testing.T
	root string
	log  *testLog
	fs   vfs.FS
}

func newPlace(t *testing.T) *place {
	return &place{t, t.TempDir(), &testLog{fatal: make(chan string, 16)}, vfs.Default}
}

func (p *place) dir() string { return filepath.Join(p.root, "db") }

func (p *place) options() *pebble.Options {
	return &pebble.Options{FormatMajorVersion: pebble.FormatVirtualSSTables, Logger: p.log, FS: p.fs, DisableAutomaticCompactions: true}
}

func (p *place) open() *Store {
	p.t.Helper()
	s, err := Open(p.dir(), p.options(), time.Hour)
	check(p.t, err)
	return s
}

// clone returns the files as a crash would leave them now.
func (p *place) clone(t *testing.T) *place {
	c := newPlace(t)
	check(t, os.CopyFS(c.root, os.DirFS(p.root)))
	return c
}

// file returns the last file that matches.
func (p *place) file(pattern string) string {
	p.t.Helper()
	paths, _ := filepath.Glob(filepath.Join(p.root, pattern))
	if len(paths) == 0 {
		p.t.Fatalf("there is no %s", pattern)
	}
	return paths[len(paths)-1]
}

// Each third of the keys is written before the next. Two thirds end up in a table each.
const keys = 300

func keyOf(i int) datastore.Key { return datastore.NewKey(fmt.Sprintf("/k/%03d", i)) }

func valueOf(i int) (value []byte) {
	for part := range 8 {
		sum := sha256.Sum256(fmt.Append(nil, i, part))
		value = append(value, sum[:]...)
	}
	return value
}

var deletedKey, rewrittenKey = datastore.NewKey("/deleted"), datastore.NewKey("/rewritten")

// crashed returns the files of a store that was killed after it had synced all keys.
func crashed(t *testing.T) *place {
	p := newPlace(t)
	s := p.open()
	defer func() { check(t, s.Close()) }()
	check(t, s.Put(t.Context(), deletedKey, nil))
	for i := range keys {
		check(t, errors.Join(s.Put(t.Context(), keyOf(i), valueOf(i)), s.Put(t.Context(), rewrittenKey, valueOf(i))))
		if i%20 == 19 {
			check(t, s.Sync(t.Context(), datastore.Key{}))
		}
		if i == keys/3-1 || i == 2*keys/3-1 {
			check(t, errors.Join(s.DB.Flush(), s.Delete(t.Context(), deletedKey)))
		}
	}
	s.DB.TestOnlyWaitForCleaning()
	return p.clone(t)
}

// read opens the store, and again if the first run finds damage. It returns how many
// keys are left, and the stamp.
func (p *place) read() (left int, stamp uint64) {
	p.t.Helper()
	s := p.open()
	d := s.alarm.directory
	tables, err := d.liveTables(s.DB)
	check(p.t, err)
	for _, path := range tables {
		s.checkTable(d, path)
	}
	if len(p.log.fatal) > 0 {
		p.log.Errorf("%s", <-p.log.fatal)
		check(p.t, s.Close())
		s = p.open()
	}
	defer func() { check(p.t, s.Close()) }()
	for i := range keys {
		if value, err := s.Get(p.t.Context(), keyOf(i)); err == nil && bytes.Equal(value, valueOf(i)) {
			left++
		} else if !errors.Is(err, datastore.ErrNotFound) {
			p.t.Fatalf("key %d has %d bytes: %v", i, len(value), err)
		}
	}
	latest, _ := s.Get(p.t.Context(), rewrittenKey)
	if undeleted, _ := s.Has(p.t.Context(), deletedKey); left == keys && (undeleted || !bytes.Equal(latest, valueOf(keys-1))) {
		p.t.Error("an earlier write has come back")
	}
	return left, s.LastDamage()
}

func edit(change func([]byte) []byte) func(string) error {
	return func(path string) error {
		content, err := os.ReadFile(path)
		return errors.Join(err, os.WriteFile(path, change(content), 0o600))
	}
}

var (
	flip  = edit(func(b []byte) []byte { b[len(b)/2] ^= 4; return b })
	cut   = edit(func(b []byte) []byte { return b[:len(b)*2/3] })
	empty = edit(func([]byte) []byte { return nil })
)

func TestDamageIsReportedAndTheRestIsKept(t *testing.T) {
	whole := crashed(t)
	// A log that is reused keeps its former length, so the damage must go near its start.
	flipLog := edit(func(b []byte) []byte { b[10_000] ^= 4; return b })
	cutLog := edit(func(b []byte) []byte { return b[:10_000] })
	for _, c := range []struct {
		name, file string
		damage     func(string) error
		least      int
		stamped    bool
	}{
		{"flipped log", "db/*.log", flipLog, 200, true},
		{"cut log", "db/*.log", cutLog, 200, true},
		{"missing log", "db/*.log", os.Remove, 200, true},
		{"flipped table", "db/*.sst", flip, 280, true},
		{"cut table", "db/*.sst", cut, 200, true},
		{"missing table", "db/*.sst", os.Remove, 200, true},
		{"flipped manifest", "db/MANIFEST-*", flip, keys, true},
		{"cut manifest", "db/MANIFEST-*", edit(func(b []byte) []byte { return b[:len(b)/3] }), keys, true},
		{"empty manifest", "db/MANIFEST-*", empty, keys, true},
		{"missing manifest", "db/MANIFEST-*", os.Remove, keys, true},
		{"missing manifest marker", "db/marker.manifest.*", os.Remove, keys, true},
		{"missing format marker", "db/marker.format-version.*", os.Remove, keys, true},
		{"flipped options", "db/OPTIONS-*", edit(func(b []byte) []byte { return bytes.Replace(b, []byte("leveldb."), []byte("leveldc."), 1) }), keys, false},
		{"flipped count", "db.synced", flip, keys, false},
		{"cut count", "db.synced", cut, keys, false},
		{"missing count", "db.synced", os.Remove, keys, true},
		{"missing database", "db", os.RemoveAll, 0, true},
	} {
		t.Run(c.name, func(t *testing.T) {
			p := whole.clone(t)
			check(t, c.damage(p.file(c.file)))
			left, stamp := p.read()
			said := p.log.String()
			if left < c.least || (stamp != 0) != c.stamped || !strings.Contains(said, "damaged") {
				t.Errorf("%d keys are left, the stamp is %d, and it said %q", left, stamp, said)
			}
			if again, next := p.read(); again != left || next != stamp || p.log.String() != said {
				t.Errorf("the next run has %d keys and the stamp %d, and said %q", again, next, p.log)
			}
		})
	}
}

func TestNoBitOfATablesFooterMakesAPanic(t *testing.T) {
	whole := crashed(t)
	// The format's version is the twelfth byte from the end, and the footer has 53.
	first, last := 12, 12
	if os.Getenv("SMARTPUBSUB_FULL") == "1" {
		first, last = 1, 53
	}
	for bit := 8 * first; bit < 8*(last+1); bit++ {
		p := whole.clone(t)
		check(t, edit(func(b []byte) []byte { b[len(b)-bit/8] ^= 1 << (bit % 8); return b })(p.file("db/*.sst")))
		if left, stamp := p.read(); left < 200 || (left < keys && stamp == 0) {
			t.Errorf("bit %d: %d keys are left, and the stamp is %d", bit, left, stamp)
		}
	}
}

func TestACrashIsNotDamage(t *testing.T) {
	p := crashed(t)
	check(t, os.WriteFile(p.file("db.synced"), encodeCount(2), 0o600)) // A power cut leaves it behind.
	for range 2 {
		if left, stamp := p.read(); left != keys || stamp != 0 || p.log.String() != "" {
			t.Errorf("%d keys are left, the stamp is %d, and it said %q", left, stamp, p.log)
		}
	}
}

func TestADatabaseWithoutALedgerIsNotDamaged(t *testing.T) {
	p := newPlace(t)
	db, err := pebble.Open(p.dir(), p.options())
	check(t, err)
	check(t, errors.Join(db.Set(keyOf(0).Bytes(), valueOf(0), pebble.Sync), db.Close()))
	if left, stamp := p.read(); left != 1 || stamp != 0 || p.log.String() != "" {
		t.Errorf("%d keys are left, the stamp is %d, and it said %q", left, stamp, p.log)
	}
}

func TestEachLossHasANewStamp(t *testing.T) {
	p, stamps := crashed(t), map[uint64]bool{0: true}
	for range 3 {
		check(t, os.Remove(p.file("db/MANIFEST-*")))
		if _, stamp := p.read(); stamps[stamp] {
			t.Fatalf("the stamp is %d again", stamp)
		} else {
			stamps[stamp] = true
		}
	}
}

func TestDamageThatNobodyReadsIsFound(t *testing.T) {
	p := crashed(t)
	check(t, flip(p.file("db/*.sst")))
	s := p.open()
	select {
	case said := <-p.log.fatal:
		if !strings.Contains(said, "damaged; start the node again") {
			t.Errorf("it said %q", said)
		}
	case <-time.After(time.Minute):
		t.Error("the damage was not found")
	}
	check(t, s.Close())
	s = p.open()
	defer func() { check(t, s.Close()) }()
	if p.file("db.damaged/*.sst"); s.LastDamage() == 0 {
		t.Error("the next run did not salvage the database")
	}
}

func TestAFailureOfTheSystemIsNotDamage(t *testing.T) {
	whole := crashed(t)
	for _, failure := range []error{syscall.EACCES, syscall.EMFILE, syscall.EIO} {
		for _, name := range []string{"MANIFEST", ".sst", ".log"} {
			p := whole.clone(t)
			p.fs = errorfs.Wrap(vfs.Default, errorfs.InjectorFunc(func(op errorfs.Op) error {
				if op.Kind == errorfs.OpOpen && strings.Contains(op.Path, name) {
					return &fs.PathError{Op: "open", Path: op.Path, Err: failure}
				}
				return nil
			}))
			if _, err := Open(p.dir(), p.options(), time.Hour); !errors.Is(err, failure) {
				t.Fatalf("with %v on %s, Open gave %v", failure, name, err)
			}
			p.fs = vfs.Default
			if left, stamp := p.read(); left != keys || stamp != 0 {
				t.Errorf("after %v on %s, %d keys are left, and the stamp is %d", failure, name, left, stamp)
			}
		}
	}
}

func TestADatabaseThatIsInUseIsNotDamaged(t *testing.T) {
	p := newPlace(t)
	s := p.open()
	defer func() { check(t, s.Close()) }()
	if _, err := Open(p.dir(), p.options(), time.Hour); err == nil || p.log.String() != "" {
		t.Errorf("Open gave %v, and said %q", err, p.log)
	}
}

func TestASalvageMayBeKilledAtAnyStep(t *testing.T) {
	p := crashed(t)
	check(t, os.Remove(p.file("db/MANIFEST-*")))
	var (
		mu      sync.Mutex
		moments []*place
		done    atomic.Bool
	)
	p.fs = errorfs.Wrap(vfs.Default, errorfs.InjectorFunc(func(op errorfs.Op) error {
		mu.Lock()
		defer mu.Unlock()
		if (op.Kind == errorfs.OpCreate || op.Kind == errorfs.OpOpenDir) && !done.Load() {
			// Pebble may remove a file meanwhile, and then that moment is left out.
			if c := newPlace(t); os.CopyFS(c.root, os.DirFS(p.root)) == nil {
				moments = append(moments, c)
			}
		}
		return nil
	}))
	s := p.open()
	done.Store(true)
	check(t, s.Close())
	between := p.clone(t) // the two renames
	check(t, os.Rename(between.dir(), between.dir()+copySuffix))
	for i, moment := range append(moments, between) {
		if left, stamp := moment.read(); left != keys || stamp == 0 {
			t.Errorf("killed at step %d of %d: %d keys are left, and the stamp is %d", i, len(moments), left, stamp)
		}
	}
}

func FuzzCountFile(f *testing.F) {
	f.Add(encodeCount(7))
	f.Add(encodeCount(7)[:countSize+1])
	f.Fuzz(func(t *testing.T, content []byte) {
		if count, ok := decodeCount(content); ok && !bytes.Contains(content, encodeCount(count)[:countSize]) {
			t.Errorf("%x gave %d", content, count)
		}
	})
}

package sim

import (
	"iter"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"github.com/smartpubsub/smartpubsub/internal/contract"
)

const (
	// A sync takes between these, as on a solid-state disk.
	minSync = 500 * time.Microsecond
	maxSync = 3 * time.Millisecond
	// Beyond maxUnsynced writes, the oldest reach the disk unasked.
	maxUnsynced = 1 << 16
	maxUndo     = 64
)

type disk struct {
	safe      map[string][]byte
	committed int // how many writes safe reflects
	unsynced  []write
	// view has all writes so far. It is built by the first read after a crash.
	view *contract.Memory

	// undo reverses the last writes that were made safe, oldest first. See LoseSynced.
	undo    []write
	damaged uint64
	// The node fails at its next read, and at each write.
	readFails, full bool
}

type write struct {
	key     string
	value   []byte
	deleted bool
}

func (w write) apply(to map[string][]byte) {
	if w.deleted {
		delete(to, w.key)
	} else {
		to[w.key] = w.value
	}
}

func (d *disk) written() int { return d.committed + len(d.unsynced) }

// commit makes the first count writes that the disk ever took safe.
func (d *disk) commit(count int) {
	if d.safe == nil {
		d.safe = map[string][]byte{}
	}
	for ; d.committed < count; d.committed++ {
		old, had := d.safe[d.unsynced[0].key]
		d.undo = append(d.undo[max(0, len(d.undo)-maxUndo):], write{d.unsynced[0].key, old, !had})
		d.unsynced[0].apply(d.safe)
		d.unsynced = d.unsynced[1:]
	}
}

func (d *disk) crash(random *rand.Rand) {
	d.commit(d.committed + random.IntN(len(d.unsynced)+1))
	d.unsynced, d.view = nil, nil
}

func (e *env) Durable() bool     { return e.node.config.Durable }
func (e *env) Delete(key string) { e.write(write{key: key, deleted: true}) }

func (e *env) Put(key string, value []byte) { e.write(write{key: key, value: value}) }

func (e *env) write(w write) {
	if e.ended || !e.Durable() {
		return
	}
	d := &e.node.disk
	if d.full {
		e.fail()
		return
	}
	w.value = slices.Clone(w.value)
	e.net.record(e.node, e.node, append([]byte(w.key), w.value...))
	d.unsynced = append(d.unsynced, w)
	if d.view != nil && w.deleted {
		d.view.Delete(w.key)
	} else if d.view != nil {
		d.view.Put(w.key, w.value)
	}
	d.commit(d.written() - maxUnsynced)
}

func (e *env) Sync(done func()) {
	if !e.Durable() {
		e.After(0, done)
		return
	}
	d := &e.node.disk
	count := d.written()
	takes := minSync + time.Duration(e.net.rand.Int64N(int64(maxSync-minSync)))
	e.syncsEnd = max(e.syncsEnd, e.net.now+takes)
	e.After(e.syncsEnd-e.net.now, func() {
		d.commit(count)
		done()
	})
}

// fail stops the node, as a failure of its disk does.
func (e *env) fail() {
	if !e.ended {
		e.node.Crash(false)
	}
}

// Read implements contract.Reader. A job that fails crashes the node.
func (e *env) Read(job func(contract.View) error, done func()) {
	d := &e.node.disk
	e.After(time.Duration(e.net.rand.Int64N(int64(minSync))), func() {
		if d.view == nil {
			d.view = new(contract.NewMemory())
			for key, value := range e.Load("") {
				d.view.Put(key, value)
			}
		}
		if d.readFails || job(d.view) != nil {
			d.readFails = false
			e.fail()
		} else {
			done()
		}
	})
}

func (e *env) Load(prefix string) iter.Seq2[string, []byte] {
	prefix = strings.TrimSuffix(prefix, "/") + "/"
	return func(yield func(string, []byte) bool) {
		found := map[string][]byte{}
		for key, value := range e.node.disk.safe {
			if strings.HasPrefix(key, prefix) {
				found[key] = value
			}
		}
		for _, w := range e.node.disk.unsynced {
			if strings.HasPrefix(w.key, prefix) {
				w.apply(found)
			}
		}
		for _, key := range slices.Sorted(maps.Keys(found)) {
			if !yield(key, slices.Clone(found[key])) {
				return
			}
		}
	}
}

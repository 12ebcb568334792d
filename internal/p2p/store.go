package p2p

import (
	"bytes"
	"iter"
)

const statePath = "/state"

// Durable reports whether there is a datastore.
func (e *Env) Durable() bool { return e.disk != nil }

// Put implements overlay.Store.
func (e *Env) Put(key string, value []byte) {
	if e.disk != nil {
		e.disk.add(write{key: e.disk.key(statePath, key), value: bytes.Clone(value)})
	}
}

// Delete implements overlay.Store.
func (e *Env) Delete(key string) {
	if e.disk != nil {
		e.disk.add(write{key: e.disk.key(statePath, key), delete: true})
	}
}

// Sync implements overlay.Store.
func (e *Env) Sync(done func()) {
	if e.disk == nil {
		e.Post(done)
		return
	}
	e.disk.afterSync(func(err error) {
		if err == nil {
			e.Post(done)
		}
	})
}

// Load implements overlay.Store. If the disk can't be read, the node fails.
func (e *Env) Load(prefix string) iter.Seq2[string, []byte] {
	return func(yield func(string, []byte) bool) {
		if e.disk == nil || e.disk.flush() != nil {
			return
		}
		if err := e.disk.scan(statePath, prefix, yield); err != nil {
			e.fail(err)
		}
	}
}

package p2p

import (
	"bytes"
	"iter"
)

// statePath is the area of the disk that holds the protocols' keys.
const statePath = "/state"

// stateStore keeps the protocols' state, as contract.Store describes. Without a
// disk it discards writes, and completes each sync at once.
type stateStore struct {
	disk  *disk // nil without a datastore
	inbox *inbox
	fail  func(error) // stops the node
}

func (s stateStore) put(key string, value []byte) {
	if s.disk != nil {
		s.disk.add(write{key: s.disk.key(statePath, key), value: bytes.Clone(value)})
	}
}

func (s stateStore) delete(key string) {
	if s.disk != nil {
		s.disk.add(write{key: s.disk.key(statePath, key), delete: true})
	}
}

// sync posts done once the earlier writes are durable, and never if one failed.
func (s stateStore) sync(done func()) {
	if s.disk == nil {
		s.inbox.post(done)
		return
	}
	s.disk.afterSync(func(err error) {
		if err == nil {
			s.inbox.post(done)
		}
	})
}

// load yields what is stored below a path. If the disk can't be read, the node fails.
func (s stateStore) load(prefix string) iter.Seq2[string, []byte] {
	return func(yield func(string, []byte) bool) {
		if s.disk == nil || s.disk.flush() != nil {
			return
		}
		if err := s.disk.scan(statePath, prefix, yield); err != nil {
			s.fail(err)
		}
	}
}

func (s stateStore) lastDamage() uint64 {
	if s.disk == nil {
		return 0
	}
	return s.disk.lastDamage()
}

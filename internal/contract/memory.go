package contract

import (
	"iter"
	"strings"

	"github.com/google/btree"
)

// Memory is a View of keys and values in memory. It is for one goroutine.
type Memory struct{ items *btree.BTreeG[item] }

type item struct {
	key   string
	value []byte
}

// NewMemory returns an empty Memory.
func NewMemory() Memory {
	const degree = 32
	return Memory{btree.NewG(degree, func(a, b item) bool { return a.key < b.key })}
}

// Put keeps the value, and does not copy it.
func (m Memory) Put(key string, value []byte) { m.items.ReplaceOrInsert(item{key, value}) }

// Delete removes a key, if it is there.
func (m Memory) Delete(key string) { m.items.Delete(item{key: key}) }

// Get implements View.
func (m Memory) Get(key string) ([]byte, bool) {
	found, ok := m.items.Get(item{key: key})
	return found.value, ok
}

// Scan implements View.
func (m Memory) Scan(path, after string) iter.Seq2[string, []byte] {
	return func(yield func(string, []byte) bool) {
		m.items.AscendGreaterOrEqual(item{key: path + "/" + after + "\x00"}, func(found item) bool {
			key, below := strings.CutPrefix(found.key, path+"/")
			return below && yield(key, found.value)
		})
	}
}

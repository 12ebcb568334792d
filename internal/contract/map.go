package contract

import "iter"

// Map is a map that iterates in the order of insertion, so that a run depends
// on its seed alone. The zero value is empty and ready to use.
type Map[K comparable, V any] struct {
	// index is nil until there are more than unindexed keys. A tree has a dozen
	// maps of two or three peers, and a node may wake thousands of trees a second.
	index       map[K]*mapEntry[K, V]
	first, last *mapEntry[K, V]
	size        int
}

const unindexed = 6

type mapEntry[K comparable, V any] struct {
	key        K
	value      V
	prev, next *mapEntry[K, V]
	// A deleted entry keeps its next, for an iteration that stands on it.
	deleted bool
}

// Len returns the number of keys.
func (m *Map[K, V]) Len() int { return m.size }

func (m *Map[K, V]) find(key K) *mapEntry[K, V] {
	if m.index != nil {
		return m.index[key]
	}
	e := m.first
	for e != nil && e.key != key {
		e = e.next
	}
	return e
}

// Get returns the key's value, or the zero value.
func (m *Map[K, V]) Get(key K) (value V) {
	if e := m.find(key); e != nil {
		return e.value
	}
	return value
}

// Has reports whether the key is present.
func (m *Map[K, V]) Has(key K) bool { return m.find(key) != nil }

// Set adds a key at the end, or changes its value in place.
func (m *Map[K, V]) Set(key K, value V) {
	if e := m.find(key); e != nil {
		e.value = value
		return
	}
	e := &mapEntry[K, V]{key: key, value: value, prev: m.last}
	if m.last == nil {
		m.first = e
	} else {
		m.last.next = e
	}
	if m.last, m.size = e, m.size+1; m.index != nil {
		m.index[key] = e
	} else if m.size > unindexed {
		m.index = map[K]*mapEntry[K, V]{}
		for e := m.first; e != nil; e = e.next {
			m.index[e.key] = e
		}
	}
}

// Push makes a key the newest, and past the limit removes the oldest.
func (m *Map[K, V]) Push(key K, value V, limit int) {
	m.Delete(key)
	if m.Set(key, value); m.Len() > limit {
		m.Delete(m.first.key)
	}
}

// Delete removes the key, if it is present.
func (m *Map[K, V]) Delete(key K) {
	e := m.find(key)
	if e == nil {
		return
	}
	delete(m.index, key)
	e.deleted, m.size = true, m.size-1
	if e.prev == nil {
		m.first = e.next
	} else {
		e.prev.next = e.next
	}
	if e.next == nil {
		m.last = e.prev
	} else {
		e.next.prev = e.prev
	}
}

// Oldest returns the first key and its value, or zero values.
func (m *Map[K, V]) Oldest() (key K, value V) {
	if m.first != nil {
		return m.first.key, m.first.value
	}
	return key, value
}

// All iterates, oldest first. Any key may be deleted meanwhile; one that is
// added may or may not be visited.
func (m *Map[K, V]) All() iter.Seq2[K, V] {
	return func(yield func(K, V) bool) {
		for e := m.first; e != nil; e = e.next {
			if !e.deleted && !yield(e.key, e.value) {
				return
			}
		}
	}
}

// Keys returns a copy of the keys, oldest first.
func (m *Map[K, V]) Keys() []K {
	keys := make([]K, 0, m.Len())
	for key := range m.All() {
		keys = append(keys, key)
	}
	return keys
}

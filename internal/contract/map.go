package contract

import "iter"

// Map is a map that iterates in the order of insertion, so that a run depends
// on its seed alone. The zero value is empty and ready to use.
type Map[K comparable, V any] struct {
	index       map[K]*mapEntry[K, V]
	first, last *mapEntry[K, V]
}

type mapEntry[K comparable, V any] struct {
	key        K
	value      V
	prev, next *mapEntry[K, V]
	// A deleted entry keeps its next, for an iteration that stands on it.
	deleted bool
}

// Len returns the number of keys.
func (m *Map[K, V]) Len() int { return len(m.index) }

// Get returns the key's value, or the zero value.
func (m *Map[K, V]) Get(key K) (value V) {
	if e := m.index[key]; e != nil {
		return e.value
	}
	return value
}

// Has reports whether the key is present.
func (m *Map[K, V]) Has(key K) bool { return m.index[key] != nil }

// Set adds a key at the end, or changes its value in place.
func (m *Map[K, V]) Set(key K, value V) {
	if e := m.index[key]; e != nil {
		e.value = value
		return
	}
	if m.index == nil {
		m.index = map[K]*mapEntry[K, V]{}
	}
	e := &mapEntry[K, V]{key: key, value: value, prev: m.last}
	if m.last == nil {
		m.first = e
	} else {
		m.last.next = e
	}
	m.last, m.index[key] = e, e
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
	e := m.index[key]
	if e == nil {
		return
	}
	delete(m.index, key)
	e.deleted = true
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

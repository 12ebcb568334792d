package filtertable

import "slices"

// maxScan is how many items are cheaper to scan than to index.
const maxScan = 8

// keyedSet is a set whose items know their keys. It is a bare slice while small.
type keyedSet[K comparable, V interface{ key() K }] struct {
	items []V
	slots map[K]int // the index of each item; nil unless there are over maxScan
}

func (s *keyedSet[K, V]) slot(key K) (int, bool) {
	if s.slots != nil {
		i, ok := s.slots[key]
		return i, ok
	}
	for i, item := range s.items {
		if item.key() == key {
			return i, true
		}
	}
	return 0, false
}

// get returns the item with that key, or the zero V.
func (s *keyedSet[K, V]) get(key K) (item V) {
	if i, ok := s.slot(key); ok {
		return s.items[i]
	}
	return item
}

// add inserts an item whose key is absent.
func (s *keyedSet[K, V]) add(item V) {
	s.items = append(s.items, item)
	if s.slots == nil {
		s.reindex()
		return
	}
	s.slots[item.key()] = len(s.items) - 1
}

// remove moves the last item into the place of the one with that key.
func (s *keyedSet[K, V]) remove(key K) {
	i, ok := s.slot(key)
	if !ok {
		return
	}
	if s.slots != nil {
		s.slots[s.items[len(s.items)-1].key()] = i
		delete(s.slots, key)
	}
	before := cap(s.items)
	if s.items = swapRemove(s.items, i); cap(s.items) < before {
		s.reindex() // A map never shrinks by itself.
	}
}

func (s *keyedSet[K, V]) reindex() {
	s.slots = nil
	if len(s.items) > maxScan {
		s.slots = make(map[K]int, len(s.items))
		for i, item := range s.items {
			s.slots[item.key()] = i
		}
	}
}

// swapRemove replaces item i with the last, and gives back memory that a past peak took.
func swapRemove[V any](items []V, i int) []V {
	last := len(items) - 1
	items[i] = items[last]
	clear(items[last:])
	if cap(items) > maxScan && last < cap(items)/4 {
		return slices.Clone(items[:last])
	}
	return items[:last]
}

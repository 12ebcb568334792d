package overlay

// Values returns a copy of a map's values, oldest first.
func Values[K comparable, V any](m *Map[K, V]) []V {
	values := make([]V, 0, m.Len())
	for _, v := range m.All() {
		values = append(values, v)
	}
	return values
}

// DeleteFunc removes the entries whose value satisfies del.
func DeleteFunc[K comparable, V any](m *Map[K, V], del func(V) bool) {
	for k, v := range m.All() {
		if del(v) {
			m.Delete(k)
		}
	}
}

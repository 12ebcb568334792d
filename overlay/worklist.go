package overlay

// WorkList holds the items that have work for the end of the turn, once each and
// in the order in which they were added. The zero value is empty.
type WorkList[T any] struct{ entries []workEntry[T] }

type workEntry[T any] struct {
	item   T
	listed *bool
}

// Add lists an item unless it is listed already. The item lends a flag to record
// that, because Add is called for every event and a set would cost a lookup.
func (l *WorkList[T]) Add(item T, listed *bool) {
	if !*listed {
		*listed = true
		l.entries = append(l.entries, workEntry[T]{item, listed})
	}
}

// Len counts the items.
func (l *WorkList[T]) Len() int { return len(l.entries) }

// Pass takes each item off the list and calls do with it. An item that is added
// meanwhile stays for the next call.
func (l *WorkList[T]) Pass(do func(T)) {
	entries := l.entries
	l.entries = nil
	for _, e := range entries {
		*e.listed = false
		do(e.item)
	}
}

// Drain repeats Pass until the list is empty.
func (l *WorkList[T]) Drain(do func(T)) {
	for l.Len() > 0 {
		l.Pass(do)
	}
}

package sim

import "time"

// event is something that happens at an instant.
type event interface{ fire() }

type scheduled struct {
	at    time.Duration
	order uint64 // events of one instant fire in the order scheduled
	event event
}

func (a *scheduled) before(b *scheduled) bool {
	return a.at < b.at || a.at == b.at && a.order < b.order
}

// queue is a heap of events. It is written out because container/heap would
// allocate for each; four children a node halve its depth.
type queue struct {
	heap   []scheduled
	pushed uint64
}

const arity = 4

func (q *queue) push(at time.Duration, e event) {
	q.pushed++
	s := scheduled{at, q.pushed, e}
	q.heap = append(q.heap, s)
	h, i := q.heap, len(q.heap)-1
	for i > 0 {
		parent := (i - 1) / arity
		if !s.before(&h[parent]) {
			break
		}
		h[i], i = h[parent], parent
	}
	h[i] = s
}

// due reports whether an event is scheduled at or before the time.
func (q *queue) due(by time.Duration) bool { return len(q.heap) > 0 && q.heap[0].at <= by }

func (q *queue) pop() scheduled {
	n := len(q.heap) - 1
	first, last := q.heap[0], q.heap[n]
	q.heap[n] = scheduled{}
	q.heap = q.heap[:n]
	if n == 0 {
		return first
	}
	h, i := q.heap, 0
	for child := 1; child < n; child = arity*i + 1 {
		least := child
		for c, end := child+1, min(child+arity, n); c < end; c++ {
			if h[c].before(&h[least]) {
				least = c
			}
		}
		if !h[least].before(&last) {
			break
		}
		h[i], i = h[least], least
	}
	h[i] = last
	return first
}

// timer calls a function, unless it was cancelled or its owner has ended.
type timer struct {
	owner *env // nil for a timer of the network
	f     func()
	turn  bool // f is protocol code, so a Flush must follow
}

func (t *timer) cancel() { t.f = nil }

func (t *timer) fire() {
	if t.f == nil || t.owner != nil && t.owner.ended {
		return
	}
	if e := t.owner; e != nil && t.turn && e.frozen() {
		e.net.events.push(e.thaws, t)
		return
	}
	if t.turn {
		t.owner.beginTurn()
	}
	t.f()
}

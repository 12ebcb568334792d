package p2p

import (
	"container/heap"
	"math/rand/v2"
	"time"
)

// Now is the wall clock.
func (e *Env) Now() time.Time { return time.Now() }

// Rand is a ChaCha8 generator with a secret seed.
func (e *Env) Rand() *rand.Rand { return e.rand }

// After implements overlay.Clock.
func (e *Env) After(d time.Duration, f func()) (cancel func()) {
	e.timers.serial++
	t := &timer{due: time.Now().Add(max(d, 0)), serial: e.timers.serial, f: f}
	heap.Push(&e.timers.queue, t)
	return func() {
		if t.index >= 0 {
			heap.Remove(&e.timers.queue, t.index)
		}
	}
}

// runTimers calls those that are due, and reports whether any was. A timer set
// meanwhile waits for the next call, so that timers can't starve messages.
func (e *Env) runTimers() (ran bool) {
	q, now, last := &e.timers.queue, time.Now(), e.timers.serial
	for len(*q) > 0 && !(*q)[0].due.After(now) && (*q)[0].serial <= last {
		t := (*q)[0]
		heap.Pop(q)
		if !e.run(task{run: t.f}) {
			break
		}
		ran = true
	}
	return ran
}

// timers puts all of a node's timers on one of the runtime's, so that they fire
// in order and none outlives the node.
type timers struct {
	queue  timerQueue
	serial uint64
	alarm  *time.Timer
	armed  uint64 // the serial of the timer that alarm is set for
}

// arm wakes the loop when the first timer is due.
func (t *timers) arm(b *inbox) {
	if len(t.queue) == 0 || t.queue[0].serial == t.armed {
		return
	}
	first := t.queue[0]
	t.armed = first.serial
	if t.alarm == nil {
		t.alarm = time.AfterFunc(time.Until(first.due), b.signal)
	} else {
		t.alarm.Reset(time.Until(first.due))
	}
}

func (t *timers) stop() {
	if t.alarm != nil {
		t.alarm.Stop()
	}
}

type timer struct {
	due    time.Time
	serial uint64
	f      func()
	index  int // in the queue, or -1
}

// timerQueue is a heap.Interface, the earliest first.
type timerQueue []*timer

func (q timerQueue) Len() int { return len(q) }

func (q timerQueue) Less(i, j int) bool {
	if c := q[i].due.Compare(q[j].due); c != 0 {
		return c < 0
	}
	return q[i].serial < q[j].serial
}

func (q timerQueue) Swap(i, j int) {
	q[i], q[j] = q[j], q[i]
	q[i].index, q[j].index = i, j
}

func (q *timerQueue) Push(x any) {
	t := x.(*timer)
	t.index = len(*q)
	*q = append(*q, t)
}

func (q *timerQueue) Pop() any {
	last := len(*q) - 1
	t := (*q)[last]
	(*q)[last], *q = nil, (*q)[:last]
	t.index = -1
	return t
}

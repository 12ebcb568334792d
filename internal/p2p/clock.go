package p2p

import (
	"container/heap"
	cryptorand "crypto/rand"
	"math/rand/v2"
	"time"
)

// clock is the contract.Clock of a real node. Its generator and its timers belong
// to the loop; Now and Lag are safe on any goroutine.
type clock struct {
	started time.Time
	rand    *rand.Rand // ChaCha8, with a secret seed
	timers  timers
	lag     lagMeter
}

func newClock(group *goroutineGroup) *clock {
	var seed [32]byte
	_, _ = cryptorand.Read(seed[:]) // It never fails.
	return &clock{started: time.Now(), rand: rand.New(rand.NewChaCha8(seed)), lag: lagMeter{group: group}}
}

func (c *clock) Now() time.Time { return c.started.Add(time.Since(c.started)) }

func (c *clock) Rand() *rand.Rand { return c.rand }

func (c *clock) Lag() time.Duration { return c.lag.current() }

func (c *clock) After(d time.Duration, f func()) (cancel func()) {
	c.timers.serial++
	t := &timer{due: time.Now().Add(max(d, 0)), serial: c.timers.serial, f: f}
	heap.Push(&c.timers.queue, t)
	return func() {
		if t.index >= 0 {
			heap.Remove(&c.timers.queue, t.index)
		}
	}
}

// timers puts all of a node's timers on one of the runtime's, so that they fire
// in order and none outlives the node.
type timers struct {
	queue  timerQueue
	serial uint64 // that of the newest timer; it orders timers that are due together
	alarm  *time.Timer
	armed  uint64 // the serial of the timer that alarm is set for
}

// popDue removes and returns the first timer, unless it is due after now or its
// serial is above newest.
func (t *timers) popDue(now time.Time, newest uint64) *timer {
	if len(t.queue) == 0 || t.queue[0].due.After(now) || t.queue[0].serial > newest {
		return nil
	}
	return heap.Pop(&t.queue).(*timer)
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

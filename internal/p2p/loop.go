package p2p

import (
	"sync"
	"time"
)

const (
	// maxTurn is when a busy loop flushes although more work is ready. A longer
	// turn makes larger writes, and delays the first message in them.
	maxTurn = 2 * time.Millisecond
	// maxCalls bounds the functions that Do has queued, and so how far an eager
	// application can get ahead of the node's peers.
	maxCalls = 256
)

// task is work for the loop.
type task struct {
	run func()
	// quota, if set, is a semaphore that the task holds until the loop takes it.
	quota chan struct{}
	// from, if set, is the reader whose messages these are.
	from *reader
}

// inbox is the loop's queue. Adding never blocks, because each source has its
// own bound: a quota for Do and for each peer, or one task for each request.
// Tasks run in order, so no source is more than its quota ahead of another.
type inbox struct {
	self selfQueue

	calls  chan struct{} // Do's quota
	wake   chan struct{}
	closed chan struct{}

	mu    sync.Mutex
	tasks []task
}

func newInbox() *inbox {
	return &inbox{calls: make(chan struct{}, maxCalls), wake: make(chan struct{}, 1), closed: make(chan struct{})}
}

func (b *inbox) add(t task) bool {
	b.mu.Lock()
	if isClosed(b.closed) {
		b.mu.Unlock()
		return false
	}
	b.tasks = append(b.tasks, t)
	first := len(b.tasks) == 1
	b.mu.Unlock()
	if first {
		b.signal()
	}
	return true
}

func (b *inbox) signal() { notify(b.wake) }

// take swaps the queued tasks for an empty slice. If open is false, no more
// will come.
func (b *inbox) take(empty []task) (tasks []task, open bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	tasks, b.tasks = b.tasks, empty
	return tasks, !isClosed(b.closed)
}

func (b *inbox) close() {
	b.mu.Lock()
	defer b.mu.Unlock()
	if !isClosed(b.closed) {
		close(b.closed)
		b.signal()
	}
}

// acquire waits for room in a quota, and reports false if the inbox or cancel,
// which may be nil, closes first.
func (b *inbox) acquire(quota chan<- struct{}, cancel <-chan struct{}) bool {
	if isClosed(b.closed) {
		return false
	}
	select {
	case quota <- struct{}{}: // Much cheaper than the select below.
		return true
	default:
	}
	select {
	case quota <- struct{}{}:
		return true
	case <-cancel:
	case <-b.closed:
	}
	return false
}

// Do queues f for the loop, and reports false once the node has stopped. If it
// reports true, f runs unless the node fails first. It may wait for room, so it
// must not be called on the loop.
func (e *Env) Do(f func()) bool { return e.DoUnless(nil, f) }

// DoUnless is Do that also gives up waiting for room when cancel is closed.
func (e *Env) DoUnless(cancel <-chan struct{}, f func()) bool {
	return e.inbox.acquire(e.inbox.calls, cancel) && e.inbox.add(task{run: f, quota: e.inbox.calls})
}

// Post is Do that never waits, for calls whose number the caller bounds.
func (e *Env) Post(f func()) bool { return e.inbox.add(task{run: f}) }

func (e *Env) loop() {
	defer close(e.stopped)
	var (
		tasks   []task
		open    = true
		began   = time.Now()
		unended = true // the turn has done something; at first, what build did
	)
	for open && !isClosed(e.failed) {
		tasks, open = e.inbox.take(tasks[:0])
		for _, t := range tasks {
			if !e.run(t) {
				return
			}
			if unended = true; time.Since(began) >= maxTurn {
				e.endTurn()
				began, unended = time.Now(), false
			}
		}
		clear(tasks)
		if open && e.runTimers() {
			unended = true
		}
		if len(tasks) > 0 && open {
			continue
		}
		if unended {
			e.endTurn()
			unended = false
		}
		if open {
			e.timers.arm(e.inbox)
			<-e.inbox.wake
			began = time.Now()
		}
	}
}

// run reports false if the node has failed.
func (e *Env) run(t task) bool {
	if e.disk != nil {
		// Taking no more input is what bounds the writes that wait for the disk.
		e.disk.awaitRoom()
	}
	if isClosed(e.failed) {
		return false
	}
	if t.quota != nil {
		<-t.quota
	}
	if t.from != nil {
		e.heard(t.from.peer)
	}
	if t.run != nil {
		t.run()
	}
	return true
}

func (e *Env) endTurn() {
	if isClosed(e.failed) {
		return
	}
	e.handler.Flush()
	for _, l := range e.unflushed {
		l.unflushed = false
		e.wakeWriter(l)
	}
	clear(e.unflushed)
	e.unflushed = e.unflushed[:0]
	if e.disk != nil {
		e.disk.signal()
	}
}

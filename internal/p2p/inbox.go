package p2p

import "sync"

// task is work for the loop.
type task struct {
	run func()
	// quota, if set, is a semaphore that the task holds until the loop takes it.
	quota chan struct{}
	// before, if set, is called ahead of run. It spares each batch of messages a
	// closure that would join the two.
	before func()
}

// inbox is the loop's queue. Adding never blocks, because each source has its
// own bound: a quota for Do and for each peer, or one task for each request.
// Tasks run in order, so no source is more than its quota ahead of another.
type inbox struct {
	calls  chan struct{} // Do's quota
	wake   chan struct{}
	closed chan struct{}

	mu    sync.Mutex
	tasks []task
}

func newInbox() *inbox {
	return &inbox{calls: make(chan struct{}, maxCalls), wake: make(chan struct{}, 1), closed: make(chan struct{})}
}

// add queues a task, and reports false if the inbox is closed.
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

// post queues f without waiting. The caller bounds the number of its calls.
func (b *inbox) post(f func()) bool { return b.add(task{run: f}) }

// call queues f for the application, and waits while maxCalls are queued.
func (b *inbox) call(cancel <-chan struct{}, f func()) bool {
	return b.acquire(b.calls, cancel) && b.add(task{run: f, quota: b.calls})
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

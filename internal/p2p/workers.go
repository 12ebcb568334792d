package p2p

import (
	"sync"
	"sync/atomic"
)

// workerPool lends goroutines to streams that have work, so that the many idle
// streams hold no deep stack. It starts a new goroutine whenever none is free,
// so a blocked stream delays no other.
type workerPool struct {
	group *goroutineGroup
	work  chan func() // unbuffered: a send succeeds only if a worker is idle
	idle  atomic.Int32
}

// run reports false if the group has closed.
func (w *workerPool) run(job func()) bool {
	select {
	case w.work <- job:
		return true
	default:
		return w.group.start(func() { w.serve(job) })
	}
}

func (w *workerPool) serve(job func()) {
	for job != nil {
		job()
		job = w.next()
	}
}

func (w *workerPool) next() func() {
	defer w.idle.Add(-1)
	if w.idle.Add(1) > maxIdleWorkers {
		return nil
	}
	select {
	case job := <-w.work:
		return job
	case <-w.group.ctx.Done():
		return nil
	}
}

// jobQueue is a bounded queue, served in order by a bounded number of goroutines
// that exist only while there is work.
type jobQueue struct {
	group      *goroutineGroup
	maxWorkers int

	mu      sync.Mutex
	workers int
	waiting []func()
}

func newJobQueue(group *goroutineGroup, maxWorkers int) *jobQueue {
	return &jobQueue{group: group, maxWorkers: maxWorkers}
}

// add reports false if the queue is full.
func (j *jobQueue) add(job func()) bool {
	j.mu.Lock()
	defer j.mu.Unlock()
	if len(j.waiting) >= maxRequests {
		return false
	}
	j.waiting = append(j.waiting, job)
	if j.workers < j.maxWorkers && j.group.start(j.work) {
		j.workers++
	}
	return true
}

func (j *jobQueue) work() {
	for job := j.next(); job != nil; job = j.next() {
		job()
	}
}

func (j *jobQueue) next() func() {
	j.mu.Lock()
	defer j.mu.Unlock()
	if len(j.waiting) == 0 {
		j.workers--
		j.waiting = nil
		return nil
	}
	job := j.waiting[0]
	j.waiting[0], j.waiting = nil, j.waiting[1:]
	return job
}

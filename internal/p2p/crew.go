package p2p

import (
	"sync"
	"sync/atomic"
)

// crew is the goroutines that Close waits for. Unlike a bare WaitGroup, it may
// be asked to grow during the wait, and then refuses.
type crew struct {
	mu      sync.Mutex
	closed  bool
	running sync.WaitGroup
}

// enter adds the calling goroutine, which must exit later, if it reports true.
func (c *crew) enter() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	if !c.closed {
		c.running.Add(1)
	}
	return !c.closed
}

func (c *crew) exit() { c.running.Done() }

// start runs f on a new goroutine, unless the wait has begun.
func (c *crew) start(f func()) bool {
	if !c.enter() {
		return false
	}
	go func() {
		defer c.exit()
		f()
	}()
	return true
}

func (c *crew) wait() {
	c.mu.Lock()
	c.closed = true
	c.mu.Unlock()
	c.running.Wait()
}

// maxIdleWorkers bounds the goroutines that are kept for their grown stacks.
const maxIdleWorkers = 6

// workers lends goroutines to streams that have work, so that the many streams
// without any hold no deep stack. There is always one more to be had: a blocked
// stream delays no other.
type workers struct {
	crew *crew
	stop <-chan struct{}
	work chan func()
	idle atomic.Int32
}

// run reports false if the crew has closed.
func (w *workers) run(job func()) bool {
	select {
	case w.work <- job:
		return true
	default:
		return w.crew.start(func() { w.serve(job) })
	}
}

func (w *workers) serve(job func()) {
	for job != nil {
		job()
		job = w.next()
	}
}

func (w *workers) next() func() {
	defer w.idle.Add(-1)
	if w.idle.Add(1) > maxIdleWorkers {
		return nil
	}
	select {
	case job := <-w.work:
		return job
	case <-w.stop:
		return nil
	}
}

// jobs is a bounded queue, served in order by a bounded number of goroutines
// that exist only while there is work.
type jobs struct {
	crew                   *crew
	maxWorkers, maxWaiting int

	mu      sync.Mutex
	workers int
	waiting []func()
}

// add reports false if the queue is full.
func (j *jobs) add(job func()) bool {
	j.mu.Lock()
	defer j.mu.Unlock()
	if len(j.waiting) >= j.maxWaiting {
		return false
	}
	j.waiting = append(j.waiting, job)
	if j.workers < j.maxWorkers && j.crew.start(j.work) {
		j.workers++
	}
	return true
}

func (j *jobs) work() {
	for job := j.next(); job != nil; job = j.next() {
		job()
	}
}

func (j *jobs) next() func() {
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

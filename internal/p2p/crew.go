package p2p

import "sync"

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

package p2p

import (
	"time"

	"github.com/smartpubsub/smartpubsub/internal/contract"
)

// handlerSlot holds the protocols' Handler, which does not exist yet when the
// roles are made. Off the loop, it may be used only once started is closed.
type handlerSlot struct {
	contract.Handler
	started chan struct{}
}

// loop runs tasks and timers on one goroutine, in turns. A turn ends when no
// more work is ready, or after maxTurn.
type loop struct {
	inbox  *inbox
	timers *timers
	disk   *disk           // nil without a datastore
	failed <-chan struct{} // no task starts once it is closed

	// stopped is closed when the loop has ended, or will never run. State that
	// belongs to the loop then passes to Close.
	stopped chan struct{}
}

// run returns once the inbox is closed and empty, or the node has failed.
func (l *loop) run(endTurn func()) {
	defer close(l.stopped)
	var (
		tasks []task
		open  = true
		began = time.Now()
		dirty = true // the turn has work to flush; at first, that of Start's build
	)
	for open && !isClosed(l.failed) {
		tasks, open = l.inbox.take(tasks[:0])
		for _, t := range tasks {
			if !l.runTask(t) {
				return
			}
			if dirty = true; time.Since(began) >= maxTurn {
				endTurn()
				began, dirty = time.Now(), false
			}
		}
		clear(tasks)
		if open && l.runTimers() {
			dirty = true
		}
		if len(tasks) > 0 && open {
			continue
		}
		if dirty {
			endTurn()
			dirty = false
		}
		if open {
			l.timers.arm(l.inbox)
			<-l.inbox.wake
			began = time.Now()
		}
	}
}

// runTimers calls the timers that are due, and reports whether any was. A timer
// set meanwhile waits for the next call, so that timers can't starve messages.
func (l *loop) runTimers() (ran bool) {
	now, newest := time.Now(), l.timers.serial
	for t := l.timers.popDue(now, newest); t != nil; t = l.timers.popDue(now, newest) {
		if !l.runTask(task{run: t.f}) {
			break
		}
		ran = true
	}
	return ran
}

// runTask reports false if the node has failed.
func (l *loop) runTask(t task) bool {
	if l.disk != nil {
		// Taking no more input is what bounds the writes that wait for the disk.
		l.disk.awaitRoom()
	}
	if isClosed(l.failed) {
		return false
	}
	if t.quota != nil {
		<-t.quota
	}
	if t.before != nil {
		t.before()
	}
	if t.run != nil {
		t.run()
	}
	return true
}

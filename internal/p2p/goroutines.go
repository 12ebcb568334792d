package p2p

import (
	"context"
	"sync"

	"github.com/libp2p/go-libp2p/core/network"
)

// goroutineGroup tracks the goroutines that Close waits for. Unlike a bare
// WaitGroup, it may be asked to grow during the wait, and then refuses.
type goroutineGroup struct {
	// ctx ends when the node leaves the network. Streams that are opened under it
	// may use a relayed connection.
	ctx    context.Context
	cancel context.CancelFunc

	mu      sync.Mutex
	closed  bool // wait has been called
	running sync.WaitGroup
}

func newGoroutineGroup() *goroutineGroup {
	ctx, cancel := context.WithCancel(network.WithAllowLimitedConn(context.Background(), "smartpubsub"))
	return &goroutineGroup{ctx: ctx, cancel: cancel}
}

// enter adds the calling goroutine, which must exit later, if it reports true.
func (g *goroutineGroup) enter() bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	if !g.closed {
		g.running.Add(1)
	}
	return !g.closed
}

func (g *goroutineGroup) exit() { g.running.Done() }

// start runs f on a new goroutine, unless the wait has begun.
func (g *goroutineGroup) start(f func()) bool {
	if !g.enter() {
		return false
	}
	go func() {
		defer g.exit()
		f()
	}()
	return true
}

func (g *goroutineGroup) wait() {
	g.mu.Lock()
	g.closed = true
	g.mu.Unlock()
	g.running.Wait()
}

// serve wraps a stream handler, so that it runs in the group and its stream is
// reset when the node leaves.
func (g *goroutineGroup) serve(handle network.StreamHandler) network.StreamHandler {
	return func(s network.Stream) {
		if !g.enter() {
			_ = s.Reset()
			return
		}
		defer g.exit()
		defer resetWhenDone(g.ctx, s)()
		handle(s)
	}
}

// resetWhenDone resets s on a goroutine of its own, since a reset can block on
// a congested connection.
func resetWhenDone(ctx context.Context, s network.Stream) (stop func() bool) {
	return context.AfterFunc(ctx, func() { _ = s.Reset() })
}

package p2p

import (
	"slices"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
)

// pendingRequests knows the DHT requests that have no answer yet. A request
// outlives its walk, so without a bound on them, each walk that overload cuts short
// would leave more work behind than it did. It is safe on any goroutine.
type pendingRequests struct {
	mu    sync.Mutex
	total int
	began map[peer.ID][]time.Time // oldest first
}

// add notes a request, until done is called.
func (r *pendingRequests) add(p peer.ID) (done func()) {
	r.mu.Lock()
	defer r.mu.Unlock()
	now := time.Now()
	r.total, r.began[p] = r.total+1, append(r.began[p], now)
	return func() {
		r.mu.Lock()
		defer r.mu.Unlock()
		r.total--
		i := slices.Index(r.began[p], now)
		if r.began[p] = slices.Delete(r.began[p], i, i+1); len(r.began[p]) == 0 {
			delete(r.began, p)
		}
	}
}

func (r *pendingRequests) count() int {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.total
}

// shortestWait is the age of the newest request.
func (r *pendingRequests) shortestWait() time.Duration {
	r.mu.Lock()
	defer r.mu.Unlock()
	var newest time.Time
	for _, began := range r.began {
		if last := began[len(began)-1]; last.After(newest) {
			newest = last
		}
	}
	return time.Since(newest)
}

// longestWait is the age of the oldest request to the peer, or 0.
func (r *pendingRequests) longestWait(p peer.ID) time.Duration {
	r.mu.Lock()
	defer r.mu.Unlock()
	if began := r.began[p]; len(began) > 0 {
		return time.Since(began[0])
	}
	return 0
}

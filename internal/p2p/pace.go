package p2p

import (
	"sync"
	"time"
)

// minPatience is the least that a request is awaited before others are made in
// its place. A shorter one passes over dead peers sooner, and distant ones too.
const minPatience = 400 * time.Millisecond

// pace learns how long the node's DHT requests take, dials included, the way
// TCP learns its retransmission timeout. With a fixed patience, an overloaded
// network would be taken for a dead one, and get yet more requests.
type pace struct {
	mu              sync.Mutex
	mean, deviation time.Duration
}

func (p *pace) record(took time.Duration) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.mean == 0 {
		p.mean, p.deviation = took, took/2
		return
	}
	p.deviation += ((took - p.mean).Abs() - p.deviation) / 4
	p.mean += (took - p.mean) / 8
}

// patience allows for a dial, which takes several round trips.
func (p *pace) patience() time.Duration {
	p.mu.Lock()
	defer p.mu.Unlock()
	return max(minPatience, 5*p.mean, p.mean+4*p.deviation)
}

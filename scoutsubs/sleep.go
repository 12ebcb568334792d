package scoutsubs

import (
	"slices"
	"time"

	"github.com/smartpubsub/smartpubsub/pulsarcast/tree"
)

// A tree that has nothing to do is put to sleep: the node forgets it, and its log
// is only rows on the disk until a message or a call wakes it. Waking costs a read
// and, at the rendezvous, a takeover, so the trees that were used last stay awake.
const (
	// The last fewIdle stay for two refresh periods, and others for shortIdle.
	fewIdle   = 256
	shortIdle = 5 * time.Second
	// manyIdle is the most that stay at all. It is half of what a forest keeps for one peer.
	manyIdle = tree.MaxTreesPerPeer / 2
)

// idle reports whether the tree's state is all on the disk.
func (t *attributeTree) idle() bool {
	return t.loaded && !t.dirty && t.pending == 0 && !t.IsMember() && t.forwarder.routes.Len() == 0 && !t.outbox.waits() &&
		!t.holder.offering && t.holder.pulls.Len() == 0 && t.puller.sources.Len() == 0 && t.repairer.idle() &&
		(t.rendezvous == nil || t.rendezvous.idle())
}

func (rv *rendezvous) idle() bool {
	for _, r := range rv.backups.All() {
		if _, owes := r.owing(); owes || !r.sent.Covers(rv.holder.log.Head()) {
			return false
		}
	}
	return rv.ready && rv.waiting.Len() == 0 && len(rv.deferred) == 0 && len(rv.unchecked) == 0
}

// putToSleep drops the idle trees that have been unused the longest.
func (p *Protocol) putToSleep(now time.Time) {
	var idle []*attributeTree
	for _, t := range p.trees.All() {
		if t.idle() {
			idle = append(idle, t)
		}
	}
	slices.SortStableFunc(idle, func(a, b *attributeTree) int { return b.used.Compare(a.used) })
	for i, t := range idle {
		if unused := now.Sub(t.used); i >= manyIdle*3/4 || (i >= fewIdle && unused >= shortIdle) || unused >= 2*p.peer.Refresh() {
			t.Drop()
		}
	}
	p.sleepAt = max(manyIdle, p.trees.Len()+manyIdle/4)
}

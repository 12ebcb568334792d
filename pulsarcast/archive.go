package pulsarcast

import (
	"time"

	"github.com/ipfs/go-cid"

	"github.com/smartpubsub/smartpubsub/overlay"
)

const (
	// maxArchiveBytes bounds the blocks that wait for the DHT, about 29,000 small
	// events. A burst within it runs at the speed of the tree; past it, roots
	// hold back acknowledgements, and publishers slow to the speed of the DHT.
	maxArchiveBytes = 32 << 20
	// maxWrites is how many writes run at once. Each is a lookup and 20 stores.
	// With Settings.StoreFirst publishers wait for them, and one silent peer makes each take
	// seconds, so more run.
	maxWrites      = 8
	maxWritesFirst = 32
	// A block is written again this many times within the retention period, to
	// reach the peers that have since become the closest to it.
	republications = 4
	sweepEvery     = time.Minute
	// A root that has inherited blocks doesn't know if the DHT has them, and
	// sweeps sooner.
	sweepSoon = 3 * time.Second
)

// archive writes blocks to the DHT, and keeps them until it has.
type archive struct {
	*Topics
	due     overlay.Map[cid.Cid, *cached] // queued or being written
	queue   []*cached
	bytes   int
	writing int
	paused  bool // after a failure, until the next tick

	// held is the blocks that this node, as a backup, writes if the root doesn't.
	held      overlay.Map[cid.Cid, heldBlock]
	heldBytes int

	// stale is cached blocks to write again when there is nothing else to do.
	stale     []cid.Cid
	swept     time.Time
	inherited bool
}

type heldBlock struct {
	*cached
	root overlay.ID
}

func (a *archive) get(id cid.Cid) *cached {
	if b := a.due.Get(id); b != nil {
		return b
	}
	return a.held.Get(id).cached
}

func (a *archive) full() bool { return a.bytes >= maxArchiveBytes }

// write queues a block. The caller sees to it that the queue is not full.
func (a *archive) write(b *cached) {
	if !a.due.Has(b.id) {
		a.due.Set(b.id, b)
		a.queue = append(a.queue, b)
		a.bytes += b.size()
	}
}

func (a *archive) pump() {
	for !a.paused && (a.writing < maxWrites || (a.config.StoreFirst && a.writing < maxWritesFirst)) {
		if len(a.queue) > 0 {
			b := a.queue[0]
			a.queue[0], a.queue = nil, a.queue[1:]
			a.put(b)
		} else if len(a.stale) > 0 && a.writing < maxWrites/2 {
			b := a.cache.get(a.stale[0])
			if a.stale = a.stale[1:]; b != nil && a.isStale(b) {
				a.put(b)
			}
		} else {
			return
		}
	}
}

func (a *archive) put(b *cached) {
	a.writing++
	a.peer.PutBlock(b.id, b.block(), func(err error) {
		a.writing--
		due := a.due.Get(b.id) == b
		if err != nil {
			a.peer.Logger.Debug("could not write to the DHT", "block", b.id, "error", err)
			a.paused = true
			if due {
				a.queue = append(a.queue, b)
			}
			return
		}
		b.stored = a.peer.Now()
		if due {
			a.due.Delete(b.id)
			a.bytes -= b.size()
		}
		if t := a.topics.Get(b.descriptor.TreeName()); t != nil && t.root != nil {
			t.root.onStored(b)
		}
	})
}

// canHold reports whether there is room for one more message of a root. Twice
// the root's queue leaves room for what it has yet to acknowledge.
func (a *archive) canHold() bool {
	return a.heldBytes < 2*maxArchiveBytes && a.bytes < 2*maxArchiveBytes
}

func (a *archive) hold(b *cached, root overlay.ID) {
	if b.stored.IsZero() {
		a.release(b.id)
		a.held.Set(b.id, heldBlock{b, root})
		a.heldBytes += b.size()
	}
}

func (a *archive) release(id cid.Cid) {
	if h := a.held.Get(id); h.cached != nil {
		a.held.Delete(id)
		a.heldBytes -= h.size()
	}
}

// takeOver queues the blocks that a lost root had yet to write.
func (a *archive) takeOver(root overlay.ID) {
	for id, h := range a.held.All() {
		if h.root == root {
			a.release(id)
			a.write(h.cached)
		}
	}
}

func (a *archive) tick(now time.Time) {
	a.paused = false
	if since := now.Sub(a.swept); since >= min(sweepEvery, a.config.Retention/republications) || (a.inherited && since >= sweepSoon) {
		a.swept, a.inherited = now, false
		a.sweep(now)
	}
}

// sweep drops events that are past the retention period, and lists the blocks
// that this node should republish as a root.
func (a *archive) sweep(now time.Time) {
	for id, h := range a.held.All() {
		if t := a.topics.Get(h.descriptor.TreeName()); t == nil || t.holder.until.IsZero() || now.Sub(h.added) > a.config.Patience {
			if !a.full() {
				a.release(id)
				a.write(h.cached)
			}
		}
	}
	for _, t := range a.topics.All() {
		if t.root != nil {
			t.root.gatherDescriptors()
		}
	}
	a.stale = nil
	for id, b := range a.cache.blocks.All() {
		if b.event != nil && min(now.Sub(b.event.Time), now.Sub(b.added)) > a.config.Retention {
			a.cache.remove(b)
		} else if a.isStale(b) {
			a.stale = append(a.stale, id)
		}
	}
}

func (a *archive) isStale(b *cached) bool {
	if !b.retained || a.due.Has(b.id) || a.peer.Now().Sub(b.stored) < a.config.Retention/republications {
		return false
	}
	if b.event == nil && !b.descriptor.Meta.Defined() {
		return true // A meta topic has a tree only while it is in use.
	}
	t := a.topics.Get(b.descriptor.TreeName())
	return t != nil && t.root != nil
}

package scoutsubs

import (
	"log/slog"
	"time"

	"github.com/smartpubsub/smartpubsub/backup"
	"github.com/smartpubsub/smartpubsub/pulsarcast/event"
	"github.com/smartpubsub/smartpubsub/tracker"
)

// evictByAge removes old entries, and in the end the log: unless the tree has
// subscribers, whose cursors still name its segments.
func (h *holder) evictByAge(now time.Time) {
	h.resize(func() { h.log.EvictBefore(now.Add(-h.p.config.MaxAge).UnixMilli()) })
	h.record()
	if h.rendezvous != nil && h.forwarder.routes.Len() > 0 {
		h.needed = now
	}
	if !h.spent(now) || now.Sub(h.needed) <= 2*h.peer.Refresh() {
		return
	}
	h.dropLog()
	if h.rendezvous != nil {
		h.rendezvous.backups, h.rendezvous.segment, h.rendezvous.open = backup.NewSet[*replica](h.p.backups, slog.String("attribute", h.Name)), 0, false
	}
}

// spent reports whether the log is so old that it can be dropped.
func (h *holder) spent(now time.Time) bool {
	if h.log.Bytes() > 0 {
		return false
	}
	last := openedAt(h.log.Newest())
	for _, p := range h.log.Head() {
		last = max(last, h.log.Lost(p.Segment))
	}
	return now.UnixMilli()-last > backup.EmptyLogLifetime(h.p.config.MaxAge).Milliseconds()
}

// mayHaveForgotten reports whether there was time, between then and the start of
// this log, for another to come and go.
func (h *holder) mayHaveForgotten(then int64) bool {
	start := h.peer.Now().UnixMilli()
	if head := h.log.Head(); len(head) > 0 {
		start = openedAt(head[0].Segment)
	}
	return then != 0 && start-then > backup.EmptyLogLifetime(h.p.config.MaxAge).Milliseconds()
}

func openedAt(s tracker.Segment) (unixMilli int64) { return int64(s >> segmentBits) }

// evictBySize takes from the largest log, so that one busy attribute doesn't
// cost the others their history.
func (p *Protocol) evictBySize() {
	for p.stored > p.config.MaxBytes {
		var largest *attributeTree
		for _, t := range p.trees.All() {
			if largest == nil || t.holder.log.Bytes() > largest.holder.log.Bytes() {
				largest = t
			}
		}
		// A little more than needed, so that this search is rare.
		step := p.config.MaxBytes / 256
		largest.holder.resize(func() { largest.holder.log.EvictTo(max(largest.holder.log.Bytes()-step-1, 0)) })
		largest.holder.record()
	}
}

// resize makes a change to the log, and keeps the node's total.
func (h *holder) resize(change func()) {
	before := h.log.Bytes()
	change()
	if h.tracked() {
		h.p.stored += h.log.Bytes() - before
	}
}

func (h *holder) dropLog() {
	h.resize(func() { h.log.EvictTo(0) })
	h.erase()
	*h = holder{attributeTree: h.attributeTree, log: tracker.Log[event.Copy]{Evicted: h.evicted}}
}

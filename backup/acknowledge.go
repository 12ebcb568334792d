package backup

import (
	"time"

	"github.com/smartpubsub/smartpubsub/overlay"
)

// cutOffFor is how long a root that seems cut off holds back acknowledgements.
// After that it takes the network to have shrunk, and goes on alone.
const cutOffFor = 30 * time.Second

// Acknowledgeable decides when a publisher is acknowledged. It returns the number
// of the last event that is on the root's own disk and that every backup has
// confirmed. With fewer than f other peers in reach, those are enough.
// Callers rely on "every": they forget what no backup still has to be sent.
//
// But if more servers have just vanished than may crash, the fault is likely the
// root's own, and what it acknowledged alone would go with it: the result is 0.
func (s *Set[T]) Acknowledgeable(synced uint64, confirmed func(T) uint64) uint64 {
	if s.short && s.host.vanishedServers() > s.host.Replicas {
		return 0
	}
	for _, b := range s.All() {
		synced = min(synced, confirmed(b))
	}
	return synced
}

// noteServers remembers peers that could be backups. Only their vanishing counts,
// since clients come and go without a word all the time.
func (h *Host) noteServers(peers []overlay.ID) {
	const most = 256
	for _, id := range peers {
		if !h.servers.Has(id) {
			h.servers.Push(id, struct{}{}, most)
		}
	}
}

func (h *Host) vanishedServers() (n int) {
	since := h.Clock.Now().Add(-cutOffFor)
	for id := range h.servers.All() {
		if h.Links.HasVanished(id, since) {
			n++
		}
	}
	return n
}

// AfterSync calls confirm once all that was written would survive a crash: at
// once on a node without a disk. Roots and backups count no copy before that.
func AfterSync(disk overlay.Store, confirm func()) {
	if disk.Durable() {
		disk.Sync(confirm)
	} else {
		confirm()
	}
}

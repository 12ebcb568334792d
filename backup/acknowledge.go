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
// But if more peers have just vanished than may crash, the fault is likely the
// root's own, and what it acknowledged alone would go with it: the result is 0.
func (s *Set[T]) Acknowledgeable(synced uint64, confirmed func(T) uint64) uint64 {
	if s.short && s.host.Links.Vanished(s.host.Clock.Now().Add(-cutOffFor)) > s.host.Replicas {
		return 0
	}
	for _, b := range s.All() {
		synced = min(synced, confirmed(b))
	}
	return synced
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

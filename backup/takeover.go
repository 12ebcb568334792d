package backup

import (
	"time"

	"github.com/smartpubsub/smartpubsub/overlay"
)

// Takeover is a new root collecting what its predecessors held. It keeps track
// of whom the root waits for, and asks them again; what they are asked for is
// up to the protocol.
type Takeover struct {
	host    *Host
	ask     func(overlay.ID)
	awaited overlay.Map[overlay.ID, *source]
}

type source struct {
	progress time.Time
	retry    overlay.Retry
}

// TakeoverWidth is how many peers a takeover asks. The last root and its backups
// are among the closest 2f+4, even if as many closer peers have joined since, and
// a few more. A holder that is further away has to come by itself.
func (h *Host) TakeoverWidth() int { return 2*h.Replicas + 4 }

// BeginTakeover asks the live peers closest to the key.
func BeginTakeover(host *Host, closest []overlay.ID, ask func(overlay.ID)) *Takeover {
	host.noteServers(closest)
	t := &Takeover{host: host, ask: ask}
	for _, id := range closest[:min(len(closest), host.TakeoverWidth())] {
		t.Ask(id)
	}
	return t
}

// Ask asks a peer for the first or the next part, and waits for it.
func (t *Takeover) Ask(peer overlay.ID) {
	s := &source{progress: t.host.Clock.Now()}
	s.retry.Sent(s.progress)
	t.awaited.Set(peer, s)
	t.host.Links.Watch(peer)
	t.ask(peer)
}

// Reset asks an awaited peer again, because messages to or from it were lost.
func (t *Takeover) Reset(peer overlay.ID) {
	if t.Awaits(peer) {
		t.ask(peer)
	}
}

// Progress notes that a peer is at work on its answer.
func (t *Takeover) Progress(peer overlay.ID) {
	if s := t.awaited.Get(peer); s != nil {
		s.progress = t.host.Clock.Now()
	}
}

// Finish stops waiting for a peer, which has given all that it holds, or is down.
func (t *Takeover) Finish(peer overlay.ID) { t.awaited.Delete(peer) }

// Awaits reports whether the root waits for the peer.
func (t *Takeover) Awaits(peer overlay.ID) bool { return t.awaited.Has(peer) }

// Waiting counts the awaited peers. At 0 the root has all that can be had.
func (t *Takeover) Waiting() int { return t.awaited.Len() }

// Tick repeats unanswered requests, and gives up peers that are down or stalled.
func (t *Takeover) Tick() {
	for id, s := range t.awaited.All() {
		if t.host.Links.Watch(id); t.host.Links.IsDown(id) || overlay.Overdue(t.host.Clock, s.progress, stallTimeout) {
			t.Finish(id)
		} else if s.retry.Due(t.host.Clock) {
			t.ask(id)
		}
	}
}

package scoutsubs

import (
	"slices"
	"time"

	"github.com/smartpubsub/smartpubsub/backup"
	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/tracker"
)

const (
	// maxSources bounds the peers that a node has yet to pull one log from.
	maxSources = 64
	// A node that its rendezvous has sent old entries within pushedWithin expects
	// more, and does not pull the same from others.
	pushedWithin = 2 * time.Second
)

// puller fetches the parts of the log that other holders have and this node lacks,
// from one of them at a time.
type puller struct {
	*attributeTree
	sources overlay.Map[overlay.ID, *source]
	asked   overlay.ID       // the source that has a Pull, or ""
	request *backup.Takeover // repeats that Pull, and gives it up
	pushed  time.Time
	// storing holds the next Pull back until the last copy is on disk, so that a
	// slow disk does not fill the memory.
	storing bool
}

type source struct {
	head    tracker.Vector
	revived bool
	waiting []func(complete bool)
}

// lacks leaves out the segment being written, of which no peer can have more.
func (pl *puller) lacks(head tracker.Vector) tracker.Vector {
	return slices.DeleteFunc(pl.holder.log.Lacks(head), func(p tracker.Position) bool { return p.Segment == pl.holder.log.Own() })
}

// add notes how far a peer's log goes. done, if not nil, is told whether this
// node came to hold as much.
func (pl *puller) add(from overlay.ID, head tracker.Vector, revived bool, done func(complete bool)) {
	s := pl.sources.Get(from)
	if lacks := len(pl.lacks(head)) > 0; s == nil && (!lacks || pl.sources.Len() >= maxSources) {
		if done != nil {
			done(!lacks)
		}
		return
	}
	if s == nil {
		s = &source{}
		pl.sources.Set(from, s)
	}
	if s.head, s.revived = head, revived; done != nil {
		s.waiting = append(s.waiting, done)
	}
	if pl.rendezvous == nil && !pl.holder.holds() {
		pl.holder.log.SetRevived(true) // until it has all of a log that is not
	}
	pl.touch()
}

// promised returns how far the log will go once every source has been pulled.
func (pl *puller) promised() (v tracker.Vector) {
	for _, s := range pl.sources.All() {
		v = v.Max(s.head)
	}
	return v
}

func (pl *puller) step() {
	for id, s := range pl.sources.All() {
		if len(pl.lacks(s.head)) == 0 {
			pl.holder.log.SetRevived(pl.holder.log.Revived() && s.revived)
			pl.finish(id, true)
		}
	}
	if pl.asked != "" || pl.storing || pl.sources.Len() == 0 || pl.peer.Now().Sub(pl.pushed) < pushedWithin {
		return
	}
	if pl.request == nil {
		pl.request = backup.BeginTakeover(pl.p.backups, nil, func(id overlay.ID) {
			pl.send(id, &wire.Scout{Body: &wire.Scout_Pull{Pull: &wire.Pull{From: pl.holder.log.Head().Words()}}})
		})
	}
	pl.asked, _ = pl.sources.Oldest()
	pl.request.Ask(pl.asked)
}

// pulled goes on after a source's copy.
func (pl *puller) pulled(from overlay.ID, progress, empty bool) {
	if empty {
		pl.finish(from, false) // It no longer has what it said.
	} else if progress {
		pl.request.Finish(from)
		pl.asked, pl.storing = "", true
		pl.holder.whenSynced(func() {
			pl.storing = false
			pl.touch()
		})
	}
}

func (pl *puller) finish(id overlay.ID, complete bool) {
	s := pl.sources.Get(id)
	if s == nil {
		return
	}
	if pl.sources.Delete(id); pl.asked == id {
		pl.request.Finish(id)
		pl.asked = ""
	}
	for _, done := range s.waiting {
		done(complete)
	}
	pl.touch()
}

func (pl *puller) tick() {
	for id := range pl.sources.All() {
		if pl.peer.Links.Watch(id); pl.peer.Links.IsDown(id) {
			pl.finish(id, false)
		}
		pl.touch()
	}
	if pl.asked != "" {
		if pl.request.Tick(); !pl.request.Awaits(pl.asked) {
			pl.finish(pl.asked, false)
		}
	}
}

func (pl *puller) reset(peer overlay.ID) {
	if pl.asked == peer {
		pl.request.Reset(peer)
	}
}

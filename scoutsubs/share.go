package scoutsubs

import (
	"slices"
	"time"

	"github.com/smartpubsub/smartpubsub/backup"
	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/overlay"
)

// share is a node that has just started, waiting for its neighbours to offer it
// the logs that it should hold.
type share struct {
	began   time.Time
	asked   []overlay.ID
	answers *backup.Takeover
}

func (s *share) complete() bool { return s.answers == nil || s.answers.Waiting() == 0 }

// askForShare asks the closest peers, as they become known in the first refresh period.
func (a *auditor) askForShare() {
	s := &a.share
	if s.answers == nil {
		s.answers = backup.BeginTakeover(a.p.backups, nil, func(id overlay.ID) { a.send(id, &wire.Audit{Kind: wire.Audit_WANT_SHARE}) })
	}
	if a.peer.Now().Sub(s.began) < a.peer.Refresh() || len(s.asked) == 0 {
		for _, id := range a.closest(a.p.backups.TakeoverWidth()) {
			if !slices.Contains(s.asked, id) {
				s.asked = append(s.asked, id)
				s.answers.Ask(id)
				a.peer.Links.Check(id) // A peer of version 1 answers only this.
			}
		}
	}
	if s.answers.Waiting() == 0 {
		return
	}
	for _, id := range s.asked {
		if a.peer.Version(id) == 1 {
			s.answers.Finish(id)
			a.forgetAsVersion1()
		}
	}
	s.answers.Tick()
}

func (a *auditor) onShare(from overlay.ID, kind wire.Audit_Kind) {
	switch {
	case kind == wire.Audit_WANT_SHARE:
		if !slices.Contains(a.asking, from) && !slices.Contains(a.told, from) && len(a.asking) < maxKnownPeers {
			a.asking, a.due = append(a.asking, from), true
			a.hint([]overlay.ID{from})
		}
		if a.p.store.Logs() > 0 {
			a.send(from, &wire.Audit{Kind: wire.Audit_WORKING})
		}
	case a.share.answers == nil:
	case kind == wire.Audit_WORKING:
		a.share.answers.Progress(from)
	case kind == wire.Audit_SHARED:
		a.share.answers.Finish(from)
	}
}

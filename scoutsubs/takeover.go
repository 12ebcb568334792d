package scoutsubs

import (
	"log/slog"

	"github.com/smartpubsub/smartpubsub/backup"
	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/tracker"
)

// longCopy is how many entries take too long to copy for publishers to wait. A
// rendezvous that lacks more takes events meanwhile, and a backup that lacks more
// is sent new events first.
const longCopy = 2048

// beginTerm makes the node the rendezvous.
func (t *attributeTree) beginTerm() {
	t.rendezvous = &rendezvous{
		attributeTree: t,
		began:         t.peer.Now(),
		takeover:      backup.BeginTakeover(t.p.backups, nil, nil),
		backups:       backup.NewSet[*replica](t.p.backups, slog.String("attribute", t.Name)),
	}
}

// stepTakeover asks the peers closest to the key what they hold, and makes the
// rendezvous ready once its log has all of that. Other holders offer theirs later.
func (rv *rendezvous) stepTakeover() {
	if !rv.claimed {
		rv.claim()
	}
	if rv.ready || rv.takeover.Waiting() > 0 || (!rv.writable && !rv.p.auditor.inquire()) {
		return
	}
	rv.ready = rv.puller.sources.Len() == 0
	if !rv.ready && (rv.writable || rv.puller.promised().Lead(rv.holder.log.Head()) <= longCopy) {
		return
	}
	if !rv.writable {
		rv.markDoubt()
	}
	if rv.writable = true; rv.ready {
		log := rv.peer.Logger.Debug // There may be a million trees that nobody subscribes to.
		if rv.IsMember() {
			log = rv.peer.Logger.Info
		}
		log("acting as rendezvous", "attribute", rv.Name, "stored_bytes", rv.holder.log.Bytes())
		rv.forwarder.inherit()
		rv.repairer.unrepaired = nil // The node knows more of its neighbours now.
	}
	rv.chooseBackups()
	// A holder that was not chosen may let its copy go, so it must be asked again later.
	overlay.DeleteFunc(&rv.answers, func(head tracker.Vector) bool { return len(head) > 0 })
	rv.replay()
}

func (rv *rendezvous) claim() {
	if rv.claimed = true; !rv.holder.log.Revived() {
		rv.vouch(rv.holder.log.Head())
	}
	// Untracked, there is no log to wait for, and the claims only depose the last rendezvous.
	if takeover := backup.BeginTakeover(rv.p.backups, rv.Neighbours(), rv.sendClaim); rv.tracked() {
		rv.takeover = takeover
	}
}

func (rv *rendezvous) sendClaim(to overlay.ID) {
	rv.send(to, &wire.Scout{Body: &wire.Scout_Claim{Claim: &wire.Claim{}}})
}

// gather pulls from a peer what it holds beyond the log.
func (rv *rendezvous) gather(from overlay.ID, head tracker.Vector, revived bool) {
	for _, p := range head {
		if p.Index == 0 {
			rv.holder.log.Open(p.Segment)
		}
	}
	if rv.takeover.Awaits(from) {
		rv.takeover.Finish(from)
		rv.answers.Set(from, head)
	}
	rv.puller.add(from, head, revived, nil)
}

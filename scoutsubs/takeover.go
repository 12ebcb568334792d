package scoutsubs

import (
	"log/slog"
	"slices"

	"github.com/smartpubsub/smartpubsub/backup"
	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/tracker"
)

// maxHolders bounds the peers that a rendezvous pulls the log from at once.
const maxHolders = 64

// beginTerm makes the node the rendezvous, which first asks others for the log.
func (t *attributeTree) beginTerm() {
	rv := &rendezvous{attributeTree: t, backups: backup.NewSet[*replica](t.p.backups, slog.String("attribute", t.Name))}
	if t.rendezvous = rv; !t.holder.revived {
		rv.vouch(t.holder.log.Head())
	}
	rv.takeover = backup.BeginTakeover(t.p.backups, t.Neighbours(), rv.askHolder)
	if !t.tracked() {
		// There is no log to wait for, and the claims only depose the last rendezvous.
		rv.takeover = backup.BeginTakeover(t.p.backups, nil, rv.askHolder)
	}
}

// stepTakeover makes the rendezvous ready once its log has
// all that the peers closest to the key hold. Other holders offer theirs later.
func (rv *rendezvous) stepTakeover() {
	if !rv.ready && rv.takeover.Waiting() == 0 {
		rv.ready = true
		rv.peer.Logger.Info("acting as rendezvous", "attribute", rv.Name, "stored_bytes", rv.holder.log.Bytes())
		rv.forwarder.inherit()
		rv.chooseBackups()
		rv.replay()
	}
}

// askHolder asks a peer what it holds or, once that is known, for the next part.
func (rv *rendezvous) askHolder(id overlay.ID) {
	if rv.pulling.Has(id) {
		rv.send(id, &wire.Scout{Body: &wire.Scout_Pull{Pull: &wire.Pull{From: rv.holder.log.Head().Words()}}})
	} else {
		rv.sendClaim(id)
	}
}

func (rv *rendezvous) sendClaim(to overlay.ID) {
	rv.send(to, &wire.Scout{Body: &wire.Scout_Claim{Claim: &wire.Claim{}}})
}

// gather pulls from a peer what it holds beyond the log, one copy at a time.
func (rv *rendezvous) gather(from overlay.ID, head tracker.Vector) {
	for _, p := range head {
		if p.Index == 0 {
			rv.holder.open(p.Segment)
		}
	}
	switch {
	case len(rv.lacks(head)) == 0:
		rv.stopPulling(from)
	case rv.pulling.Has(from):
		rv.pulling.Set(from, head)
	case rv.takeover.Awaits(from):
		// An answer to a claim is no progress: a holder whose copies never come must stall.
		rv.pulling.Set(from, head)
		rv.takeover.Reset(from)
	case rv.takeover.Waiting() < maxHolders:
		rv.pulling.Set(from, head)
		rv.takeover.Ask(from)
	}
}

// pulled goes on after a holder's copy.
func (rv *rendezvous) pulled(from overlay.ID, progress bool) {
	if len(rv.lacks(rv.pulling.Get(from))) == 0 {
		rv.stopPulling(from)
	} else if progress {
		rv.takeover.Ask(from)
	}
}

func (rv *rendezvous) stopPulling(peer overlay.ID) {
	rv.pulling.Delete(peer)
	rv.takeover.Finish(peer)
}

func (rv *rendezvous) tickTakeover() {
	rv.takeover.Tick()
	for id := range rv.pulling.All() {
		if !rv.takeover.Awaits(id) {
			rv.pulling.Delete(id)
		}
	}
	if !rv.ready {
		rv.touch()
	}
}

// lacks leaves out the segment being written, of which no peer can have more.
func (rv *rendezvous) lacks(head tracker.Vector) tracker.Vector {
	return slices.DeleteFunc(rv.holder.log.Lacks(head), func(p tracker.Position) bool { return p.Segment == rv.segment })
}

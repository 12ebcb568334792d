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
	// Damage that no neighbour could repair is a gap to readers for unrepairedFor.
	// After that a read has the neighbours asked again.
	unrepairedFor = 10 * time.Second
	maxUnrepaired = 256
)

// repairer fetches the entries that the node's own disk can't give, from the peers
// closest to the key, one damaged place and one peer at a time.
type repairer struct {
	*attributeTree
	// found is the place in hand, and rest what is left of it.
	found, rest backup.Damage
	// asked is the peers that were asked for the first entry of rest. Those that have
	// answered lacked all up to lacked.
	asked   []overlay.ID
	lacked  uint64
	request *backup.Takeover

	unrepaired []backup.Damage // never changed in place, since reads off the loop have it
	gaveUp     time.Time
	waiting    []postponed // fetches that have come to damage
}

// onDamage wakes the tree, whose next step starts the repair.
func (p *Protocol) onDamage(name string) {
	t, err := p.tree(name, p.peer.Self())
	if err != nil {
		return
	}
	// A backup can't be given what the rendezvous can't read, so the authors send it again.
	if rv := t.rendezvous; rv != nil && rv.waiting.Len() > 0 && slices.ContainsFunc(t.holder.log.Damage(), func(d backup.Damage) bool {
		return d.Segment == rv.segment && d.Last > t.holder.log.Known().At(rv.segment)
	}) {
		rv.closeSegment()
		t.holder.log.SetOwn(0)
	}
	t.touch()
}

func (r *repairer) idle() bool { return len(r.holder.log.Damage()) == 0 && r.request == nil }

func isUnrepaired(unrepaired []backup.Damage, p tracker.Position) bool {
	return slices.ContainsFunc(unrepaired, func(d backup.Damage) bool { return d.Holds(p) })
}

func (r *repairer) step() {
	for log := r.holder.log; r.request == nil && len(log.Damage()) > 0; {
		r.found = log.Damage()[0]
		r.rest, r.request = r.found, backup.BeginTakeover(r.p.backups, nil, r.sendPull)
		r.askAll()
	}
	if r.request == nil && len(r.waiting) > 0 {
		waiting := r.waiting
		r.waiting = nil
		r.p.replay(waiting)
	}
}

// askAll starts on the first entry that is left, or ends the repair.
func (r *repairer) askAll() {
	if r.rest.After >= r.rest.Last {
		r.holder.log.Settle(r.found)
		r.request = nil
		r.touch()
		return
	}
	r.asked, r.lacked = nil, r.rest.Last
	r.askNext()
}

// askNext chooses anew each time, since a node that has just started is still meeting its
// neighbours. Only a root has looked them up, so the audit may know closer ones.
func (r *repairer) askNext() {
	peers := r.Point().Sort(slices.Concat(r.Neighbours(), r.p.auditor.view().holders(r.Point())))
	peers = slices.DeleteFunc(peers, func(id overlay.ID) bool { return id == r.peer.Self() })
	for _, id := range peers[:min(len(peers), r.p.backups.TakeoverWidth())] {
		if !slices.Contains(r.asked, id) {
			r.asked = append(r.asked, id)
			r.request.Ask(id)
			return
		}
	}
	if lost := (backup.Damage{Segment: r.rest.Segment, After: r.rest.After, Last: r.lacked}); !slices.Contains(r.unrepaired, lost) {
		r.unrepaired = append(slices.Clone(r.unrepaired[max(0, len(r.unrepaired)-maxUnrepaired):]), lost)
		r.gaveUp = r.peer.Now()
	}
	r.rest.After = r.lacked
	r.askAll()
}

// sendPull asks as if the log ended where the damage begins.
func (r *repairer) sendPull(to overlay.ID) {
	from := slices.Clone(r.holder.log.Head())
	for i := range from {
		if from[i].Index = tracker.MaxIndex; from[i].Segment == r.rest.Segment {
			from[i].Index = r.rest.After
		}
	}
	r.send(to, &wire.Scout{Body: &wire.Scout_Pull{Pull: &wire.Pull{From: from.Words()}}})
}

// takes reports whether a copy answers the repairer's request, and if so uses it.
func (r *repairer) takes(from overlay.ID, b *batch) bool {
	if r.request == nil || !r.request.Awaits(from) || b.from.At(r.rest.Segment) != r.rest.After {
		return false
	}
	r.request.Finish(from)
	before, lacked := r.rest.After, b.to.At(r.rest.Segment)
	for _, e := range b.entries {
		if !r.rest.Holds(e.Position) {
			continue
		}
		if lacked = min(lacked, e.Index-1); e.Index == r.rest.After+1 {
			r.holder.log.Patch(e)
			r.rest.After++
		}
	}
	if r.rest.After > before {
		r.askAll()
		return true
	}
	if lacked > before {
		r.lacked = min(r.lacked, lacked)
	}
	r.askNext()
	return true
}

func (r *repairer) tick(now time.Time) {
	if r.request == nil {
		if len(r.unrepaired) > 0 && now.Sub(r.gaveUp) >= unrepairedFor {
			r.unrepaired = nil
		}
		return
	}
	if r.request.Tick(); r.request.Waiting() == 0 {
		r.askNext()
	}
}

func (r *repairer) reset(peer overlay.ID) {
	if r.request != nil {
		r.request.Reset(peer)
	}
}

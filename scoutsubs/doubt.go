package scoutsubs

import (
	"slices"
	"time"

	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/tracker"
)

const (
	// leastInquiry gives a node that has just started the time to meet its neighbours.
	leastInquiry = 2 * time.Second
	// transit is about the longest that a message takes, in milliseconds. A time that
	// has been passed from peer to peer is later by that much each time.
	transit = 2000
)

// inquiry decides what it means that the node's disk has lost it can't say what: see
// backup.Store.Doubt. If a neighbour has been whole since before then, and at most
// f are damaged, it is no worse than a crash, and takeovers and audits make up for it.
// Otherwise each log gets a gap when the node next takes it over.
type inquiry struct {
	about int64 // the store's Doubt
	// answers says of each neighbour that has spoken whether its own disk is in doubt
	// too. One that had stored nothing by then has only taken the doubt over.
	answers overlay.Map[overlay.ID, bool]
	witness bool
	settled bool // it has heard all that it can, for now
}

// inquire starts on a new doubt, and ends one that the neighbours have answered for.
// It reports whether all that can be known by now is known.
func (a *auditor) inquire() (settled bool) {
	store := a.p.store
	if store.Doubt() == 0 || !a.active() {
		return true
	}
	if a.inquiry.about != store.Doubt() {
		a.inquiry, a.share = inquiry{about: store.Doubt()}, share{began: a.peer.Now()}
	}
	a.askForShare()
	awaited := func(id overlay.ID) bool { return a.share.answers.Awaits(id) && !a.inquiry.answers.Has(id) }
	least := leastInquiry
	if !a.inquiry.witness && a.lostPeerWithin(lossGrace) {
		least = lossGrace // It may be this node that is cut off.
	}
	if a.inquiry.settled = a.peer.Now().Sub(a.share.began) >= least && !slices.ContainsFunc(a.share.asked, awaited); !a.inquiry.settled {
		return false
	}
	damaged := 1
	for _, inDoubt := range a.inquiry.answers.All() {
		if inDoubt {
			damaged++
		}
	}
	if a.inquiry.witness && damaged <= a.p.config.Replicas {
		a.peer.Logger.Info("other holders have what the damaged disk lost")
		store.SetDoubt(0)
	}
	return true
}

// mayAnswer reports whether a new rendezvous can be told what the node holds. It must
// first hear of any doubt that remains, and asks again.
func (a *auditor) mayAnswer(claimant overlay.ID) bool {
	if !a.inquire() {
		return false
	}
	if a.p.store.Doubt() != 0 {
		a.send(claimant, &wire.Audit{Kind: wire.Audit_WORKING})
	}
	return true
}

// tellHistory adds to a message what the node's logs may lack.
func (a *auditor) tellHistory(m *wire.Audit) {
	store := a.p.store
	clock := &store.Time
	m.Now, m.Forgotten, m.Born, m.Doubt = clock.TimeOfDay(), clock.Export(store.Forgotten()), clock.Export(store.Born()), clock.Export(store.Doubt())
	m.Unrepaired = m.Doubt != 0 && a.inquiry.settled && a.inquiry.about == store.Doubt()
}

// learnHistory takes that from a neighbour.
func (a *auditor) learnHistory(from overlay.ID, m *wire.Audit) {
	store := a.p.store
	forgotten, born, doubt := a.p.importTime(m.Forgotten, m.Now), a.p.importTime(m.Born, m.Now), a.p.importTime(m.Doubt, m.Now)
	if forgotten > store.Forgotten()+transit {
		store.Forget(forgotten)
	}
	// A node that came later has only what the damaged one had left.
	if m.Unrepaired && doubt > store.Doubt()+transit && (store.Born() == 0 || store.Born() > doubt) && !a.inquiry.witness {
		store.SetDoubt(doubt)
	}
	if store.Doubt() != 0 && a.inquiry.about == store.Doubt() {
		a.inquiry.answers.Push(from, born != 0 && born < doubt, maxKnownPeers)
		a.inquiry.witness = a.inquiry.witness || (doubt == 0 && born != 0 && born < store.Time.Latest(store.Doubt()))
	}
}

// markDoubt ends a log from before the damage with a hole, which each reader passes
// once, and which is copied like any other.
func (rv *rendezvous) markDoubt() {
	log, doubt := rv.holder.log, rv.p.store.Doubt()
	// Entries that were copied from the damaged node may seem as late as its start.
	if doubt == 0 || !rv.tracked() || log.Lost() >= doubt-transit || log.Active() > doubt+transit {
		return
	}
	newest := max(log.Newest(), rv.puller.promised().End().Segment)
	log.Extend(tracker.Position{Segment: tracker.NextSegment(newest, rv.peer.Now(), rv.peer.Rand()), Index: 1}, doubt)
}

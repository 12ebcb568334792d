package scoutsubs

import (
	"cmp"
	"slices"
	"time"

	"github.com/smartpubsub/smartpubsub/backup"
	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/pulsarcast/protocol"
	"github.com/smartpubsub/smartpubsub/tracker"
)

const (
	// auditPage is how many logs one step of an audit checks, and slowAuditPage how
	// many are checked each refresh period while nothing changes.
	auditPage     = 1024
	slowAuditPage = 256
)

// auditor keeps the node's logs, awake or asleep, on the f+1 peers closest to
// their keys. When its neighbours change it goes through all logs in the order of
// their keys, and has the peers that should hold each stretch confirm that they
// do, or fetch it (offer.go). Otherwise it goes round slowly.
type auditor struct {
	p    *Protocol
	peer *protocol.Peer
	neighbourhood
	share   share
	inquiry inquiry
	offers  overlay.Map[offerID, *offer] // of other peers, being fetched

	leaving bool
	// due asks for a whole audit, and whole is set while one runs.
	due, whole bool
	cursor     string // the key of the last log that was read
	reading    bool
	checks     overlay.Map[uint64, *check] // of the page in hand, unanswered
	stepped    time.Time                   // the last slow step

	// What the whole audit has found so far, or what the last one found.
	checked, short, failed int64
	// An audit with failures is repeated, ever more rarely.
	failingSince, retry time.Time
	// asking is the peers that wait for the next whole audit, and told those that wait for this.
	asking, told []overlay.ID
}

// stretch is logs with adjacent keys that the same peers should hold.
type stretch struct {
	logs []backup.Summary
	// spare is set if this node is not among those peers.
	spare bool
	// The peers that have yet to answer, that hold the logs, and that could not be made to.
	waiting, holders, failures int
	confirmed                  int // of holders, those whose word is enough to drop a spare copy
}

// check is one peer being asked about one stretch.
type check struct {
	*stretch
	to     overlay.ID
	listed bool // the digest was not enough
	retry  overlay.Retry
	heard  time.Time
	// offered stands in for the answer of a peer of version 1.
	offered []offeredLog
}

type offeredLog struct {
	*attributeTree
	head tracker.Vector
}

func (a *auditor) start(p *Protocol) {
	a.p, a.peer, a.due, a.stepped = p, p.peer, true, p.peer.Now()
	a.share.began = a.stepped
}

func (a *auditor) active() bool {
	return !a.p.config.Untracked && (!a.peer.Client() || a.p.store.Logs() > 0)
}

func (a *auditor) busy() bool { return a.reading || a.checks.Len() > 0 }

func (a *auditor) handedOver() bool { return !a.active() || (!a.due && !a.whole && a.failed == 0) }

func (a *auditor) step() {
	if a.busy() || !a.active() {
		return
	}
	if a.due && !a.whole {
		a.due, a.whole, a.cursor, a.checked, a.short, a.failed = false, true, "", 0, 0, 0
		a.told, a.asking = a.asking, nil
		a.p.store.LookAgain()
	}
	if a.whole && a.p.store.Logs() == 0 && a.cursor == "" {
		a.finishWhole()
	} else if a.whole {
		a.readPage(auditPage)
	}
}

func (a *auditor) readPage(size int) {
	a.reading = true
	a.p.store.List(a.cursor, "", size, func(logs []backup.Summary) {
		if a.reading = false; len(logs) == 0 {
			if a.cursor = ""; a.whole {
				a.finishWhole()
			}
			return
		}
		view := a.view()
		for len(logs) > 0 {
			holders, n := view.holders(logs[0].Point()), 1
			for n < len(logs) && slices.Equal(view.holders(logs[n].Point()), holders) {
				n++
			}
			a.checkStretch(logs[:n], holders)
			if a.cursor, logs = logs[n-1].Key, logs[n:]; !a.whole {
				return // So a slow step costs the same however many logs there are.
			}
		}
	})
}

func (a *auditor) finishWhole() {
	const longestPause = 10 * time.Minute
	now := a.peer.Now()
	if a.whole = false; a.failed == 0 {
		a.failingSince = time.Time{}
	} else if a.failingSince.IsZero() {
		a.failingSince = now
	}
	a.retry = overlay.NextPoll(now, cmp.Or(a.failingSince, now), longestPause)
	for _, id := range a.told {
		a.send(id, &wire.Audit{Kind: wire.Audit_SHARED})
	}
	a.told = nil
}

func (a *auditor) checkStretch(logs []backup.Summary, holders []overlay.ID) {
	s := &stretch{logs: logs, spare: !slices.Contains(holders, a.peer.Self()), waiting: 1}
	for _, id := range holders {
		if id == a.peer.Self() {
			s.holders++
			continue
		}
		a.notePartner(id)
		c, number := &check{stretch: s, to: id, heard: a.peer.Now()}, a.peer.Rand().Uint64()
		s.waiting++
		a.checks.Set(number, c)
		a.ask(number, c)
	}
	a.answered(s)
}

func (a *auditor) ask(number uint64, c *check) {
	c.retry.Sent(a.peer.Now())
	if a.peer.Version(c.to) == 0 {
		a.peer.Links.Check(c.to) // The answer to a ping gives its version.
	}
	m := &wire.Audit{Id: number, First: c.logs[0].Key, Last: c.logs[len(c.logs)-1].Key, Digest: backup.Digest(c.logs)}
	if !c.listed {
		a.send(c.to, m)
		return
	}
	for i := range c.logs {
		if log := &c.logs[i]; !log.Spent {
			m.Logs = append(m.Logs, &wire.AuditedLog{Attribute: log.Name, Head: log.Head.Words(), Revived: log.Revived})
		}
	}
	m.First, m.Last = "", ""
	a.send(c.to, m)
}

func (a *auditor) send(to overlay.ID, m *wire.Audit) {
	m.Leaving, m.Damaged = a.leaving, a.p.store.HasDamage()
	a.tellHistory(m)
	a.peer.Send(to, &wire.Message{Body: &wire.Message_Audit{Audit: m}})
}

func (a *auditor) receive(from overlay.ID, m *wire.Audit) error {
	if !a.active() {
		return nil
	}
	a.noteLeaving(from, m.Leaving)
	if a.partners.Has(from) || slices.Contains(a.near, from) || slices.Contains(a.share.asked, from) || (m.Unrepaired && slices.Contains(a.closest(nearPeers), from)) {
		a.learnHistory(from, m)
	}
	switch c := a.checks.Get(m.Id); {
	case m.Kind == wire.Audit_CHECK:
		return a.onCheck(from, m)
	case m.Id == 0:
		a.onShare(from, m.Kind)
	case c == nil || c.to != from:
	case m.Kind == wire.Audit_DIFFERS && !c.listed:
		c.listed, c.heard = true, a.peer.Now()
		a.ask(m.Id, c)
	case m.Kind == wire.Audit_WORKING:
		c.heard = a.peer.Now()
	case m.Kind == wire.Audit_HOLDS:
		// What the peer can't read, it may be about to fetch from this node.
		if !m.Damaged {
			c.confirmed++
		}
		a.finish(m.Id, c, !m.Damaged || !a.leaving)
	case m.Kind == wire.Audit_FAILED:
		a.finish(m.Id, c, false)
	}
	return nil
}

func (a *auditor) finish(number uint64, c *check, holds bool) {
	if a.checks.Delete(number); holds {
		c.holders++
	} else {
		c.failures++
	}
	a.answered(c.stretch)
}

// answered concludes a stretch once its last peer has. A spare copy goes only when
// f+1 closer peers hold the logs, and each of those only gives way to closer ones.
func (a *auditor) answered(s *stretch) {
	if s.waiting--; s.waiting > 0 {
		return
	}
	copies := a.p.config.Replicas + 1
	if s.spare && !a.leaving && !a.p.othersMayLack() && s.confirmed >= copies {
		for _, log := range s.logs {
			a.p.dropSpare(log)
		}
	}
	n := int64(len(s.logs))
	if s.failures > 0 {
		a.failed += n
	}
	if a.whole {
		if a.checked += n; s.holders < copies {
			a.short += n
		}
	}
}

// dropSpare drops a log that others hold, unless it is in use.
func (p *Protocol) dropSpare(log backup.Summary) {
	if t := p.trees.Get(log.Name); t == nil {
		p.store.DropUnlessUsed(log)
	} else if t.loaded && t.rendezvous == nil && t.pending == 0 && slices.Equal(t.holder.log.Head(), log.Head) {
		t.holder.log.Drop()
		t.holder.synced = nil
	}
}

func (a *auditor) tick(now time.Time) {
	if !a.active() {
		return
	}
	a.watchNeighbours(now)
	a.askForShare()
	a.inquire()
	for number, c := range a.checks.All() {
		a.peer.Links.Watch(c.to)
		switch {
		case a.peer.Links.IsDown(c.to) || overlay.Overdue(a.peer, c.heard, 2*overlay.ResendTimeout):
			a.finish(number, c, false)
		case a.peer.Version(c.to) == 1:
			a.forgetAsVersion1()
			if !a.whole || a.offerAsVersion1(c) {
				a.finish(number, c, true)
			}
		case c.retry.Due(a.peer):
			a.ask(number, c)
		}
	}
	if a.whole || a.busy() {
		return
	}
	if a.failed > 0 && !now.Before(a.retry) {
		a.due = true
	} else if now.Sub(a.stepped) >= a.peer.Refresh() && a.p.store.Logs() > 0 {
		a.stepped = now
		a.peer.Lookup(overlay.Key(a.peer.Self()), a.hint)
		a.readPage(slowAuditPage)
	}
}

// forgetAsVersion1 allows for the logs that such a peer has dropped, of which it keeps no trace.
func (a *auditor) forgetAsVersion1() {
	a.p.store.Forget(a.p.store.Time.Now() - backup.EmptyLogLifetime(a.p.config.MaxAge).Milliseconds())
}

// offerAsVersion1 wakes the logs and offers each to its rendezvous, which copies it
// to its backups. It reports whether this node has done its part.
func (a *auditor) offerAsVersion1(c *check) bool {
	if c.offered == nil {
		for _, log := range c.logs {
			if t, err := a.p.tree(log.Name, a.peer.Self()); err == nil {
				c.offered, t.holder.offering = append(c.offered, offeredLog{t, log.Head}), true
				t.touch()
			}
		}
	}
	before := len(c.offered)
	c.offered = slices.DeleteFunc(c.offered, func(t offeredLog) bool {
		rv := t.rendezvous
		return a.p.trees.Get(t.Name) != t.attributeTree || (t.loaded && !t.holder.offering && (rv == nil || (rv.ready && rv.replicated(t.head))))
	})
	if len(c.offered) < before {
		c.heard = a.peer.Now()
	}
	return len(c.offered) == 0
}

func (a *auditor) describe() protocol.Storage {
	s := protocol.Storage{Logs: a.p.store.Logs(), Bytes: a.p.store.Bytes(), HoldsShare: true, Damaged: a.p.store.HasDamage()}
	if !a.active() {
		return s
	}
	a.askForShare()
	s.HoldsShare, s.UnderReplicated = a.share.complete(), min(a.short, s.Logs)
	if len(a.view().peers) <= a.p.config.Replicas {
		s.UnderReplicated = s.Logs
	}
	if a.due {
		s.Unchecked = s.Logs
	} else if a.whole {
		s.Unchecked = max(s.Logs-a.checked, 1)
	}
	return s
}

package scoutsubs

import (
	"cmp"
	"errors"
	"slices"

	"github.com/smartpubsub/smartpubsub/backup"
	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/pulsarcast/event"
	"github.com/smartpubsub/smartpubsub/tracker"
)

// maxOffers bounds the checks of other peers that a node works on at once.
const maxOffers = 1024

type offerID struct {
	from overlay.ID
	id   uint64
}

// offer is another peer's check, while this node looks its logs up and fetches them.
type offer struct {
	waiting int
	failed  bool
}

// onCheck answers whether this node holds a stretch of another's logs.
func (a *auditor) onCheck(from overlay.ID, m *wire.Audit) error {
	key := offerID{from, m.Id}
	points, heads := make([]overlay.Point, len(m.Logs)), make([]tracker.Vector, len(m.Logs))
	for i, log := range m.Logs {
		name, err := event.AttributeKey(log.Attribute)
		if err == nil {
			heads[i], err = decodeVector(log.Head)
		}
		if err != nil || i >= auditPage {
			return cmp.Or(err, errors.New("a check of too many logs"))
		}
		points[i] = name.Point()
	}
	switch {
	case a.leaving || a.peer.Client():
		a.send(from, &wire.Audit{Kind: wire.Audit_FAILED, Id: m.Id})
	case a.offers.Has(key) || a.offers.Len() >= maxOffers:
		a.send(from, &wire.Audit{Kind: wire.Audit_WORKING, Id: m.Id})
	case m.First != "":
		a.offers.Set(key, &offer{})
		// Its first key less a digit sorts just before it.
		a.p.store.List(m.First[:len(m.First)-1], m.Last, 2*auditPage, func(logs []backup.Summary) {
			if backup.Digest(slices.DeleteFunc(logs, func(log backup.Summary) bool { return log.Key < m.First })) == m.Digest {
				a.conclude(key, wire.Audit_HOLDS)
			} else {
				a.offers.Delete(key)
				a.send(from, &wire.Audit{Kind: wire.Audit_DIFFERS, Id: m.Id})
			}
		})
	default:
		o := &offer{waiting: 1}
		a.offers.Set(key, o)
		a.p.store.Heads(points, func(own []tracker.Vector) {
			for i, log := range m.Logs {
				if len(backup.Lacks(own[i], heads[i])) > 0 {
					o.waiting++
					a.fetch(from, log, heads[i], func(complete bool) { a.fetched(key, o, complete) })
				}
			}
			a.fetched(key, o, true)
		})
	}
	return nil
}

// fetch pulls a log, if both peers are close enough to its key to be its holders.
func (a *auditor) fetch(from overlay.ID, log *wire.AuditedLog, head tracker.Vector, done func(complete bool)) {
	t, err := a.p.tree(log.Attribute, from)
	if err != nil || checkSegments(head) != nil || !t.trusts(from) || !t.trusts(a.peer.Self()) {
		done(false)
		return
	}
	a.notePartner(from)
	t.once(func() {
		if t.rendezvous != nil && !log.Revived {
			t.rendezvous.vouch(head)
		}
		t.puller.add(from, head, log.Revived, done)
	})
}

func (a *auditor) fetched(key offerID, o *offer, complete bool) {
	if o.waiting, o.failed = o.waiting-1, o.failed || !complete; o.waiting > 0 {
		return
	}
	if o.failed {
		a.conclude(key, wire.Audit_FAILED)
	} else {
		a.conclude(key, wire.Audit_HOLDS)
	}
}

// conclude answers after a sync, since the peer may drop its copy on this word.
func (a *auditor) conclude(key offerID, kind wire.Audit_Kind) {
	a.p.store.AfterSync(func() {
		a.offers.Delete(key)
		a.send(key.from, &wire.Audit{Kind: kind, Id: key.id})
	})
}

package pulsarcast

import (
	"cmp"
	"crypto/sha256"
	"slices"
	"time"

	"github.com/ipfs/go-cid"

	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/pulsarcast/event"
	"github.com/smartpubsub/smartpubsub/tracker"
)

// maxHeads is how many sessions of publishers a topic recalls. Past that, the
// one that ended longest ago is forgotten.
const maxHeads = tracker.MaxChains

// head is the last known event of a chain. A head that another peer names is
// unverified until its event has been fetched.
type head struct {
	chain     event.Source
	seq       uint64
	id        cid.Cid
	unixMilli int64 // the event's time
	// forwarded is set once the children have heard of it.
	forwarded bool
	learnt    time.Time
}

func headOf(e *event.Event) head {
	return head{chain: chainOf(e), seq: positionOf(e), id: e.ID, unixMilli: e.Time.UnixMilli()}
}

// heads is how far a topic has come. Every event is a head or an ancestor of
// one, so peers with the same heads miss nothing that the other knows of.
type heads struct {
	all  overlay.Map[event.Source, head]
	last head // the last to advance
	// floor is the latest time of a forgotten head. Chains that end by then stay
	// forgotten, or peers would hand them back and forth.
	floor int64
	now   time.Time // of the last tick
	// oldest is at or before the time that any head was learnt.
	oldest time.Time
}

// lacks reports whether h is news.
func (hs *heads) lacks(h head) bool {
	if hs.all.Has(h.chain) {
		return h.seq > hs.seq(h.chain)
	}
	return h.unixMilli > hs.floor
}

// seq returns how far a chain has come, or 0 if it is unknown.
func (hs *heads) seq(chain event.Source) uint64 { return hs.all.Get(chain).seq }

// advance records h if it is news, and whether the children have heard of it.
func (hs *heads) advance(h head, forwarded bool) {
	if !hs.lacks(h) {
		if known := hs.all.Get(h.chain); forwarded && known.seq == h.seq {
			known.forwarded = true
			hs.all.Set(h.chain, known)
		}
		return
	}
	h.forwarded, h.learnt = forwarded, hs.now
	hs.all.Set(h.chain, h)
	hs.last = h
	if hs.all.Len() > maxHeads {
		hs.forget(slices.MinFunc(hs.list(), compareHeads))
	}
}

func (hs *heads) forget(h head) {
	hs.all.Delete(h.chain)
	hs.floor = max(hs.floor, h.unixMilli)
	if hs.last.chain == h.chain {
		hs.last = head{}
	}
}

// expire forgets the chains that ended longer ago than the retention period. The node
// must also have known of that end for so long, since its clock may be wrong.
func (hs *heads) expire(now time.Time, retention time.Duration) {
	before := now.Add(-retention)
	if hs.now = now; hs.oldest.After(before) {
		return
	}
	hs.oldest = now
	for _, h := range hs.list() {
		if h.learnt.Before(before) && h.unixMilli < before.UnixMilli() {
			hs.forget(h)
		} else if h.learnt.Before(hs.oldest) {
			hs.oldest = h.learnt
		}
	}
}

func (hs *heads) list() []head { return overlay.Values(&hs.all) }

// newest returns the heads, the most recent first.
func (hs *heads) newest() []head {
	list := hs.list()
	slices.SortFunc(list, func(a, b head) int { return compareHeads(b, a) })
	return list
}

func compareHeads(a, b head) int {
	return cmp.Or(cmp.Compare(a.unixMilli, b.unixMilli), cmp.Compare(a.id.KeyString(), b.id.KeyString()))
}

// digest is equal where the heads are, in whatever order they were learnt.
func (hs *heads) digest() []byte {
	sum := make([]byte, sha256.Size)
	for _, h := range hs.all.All() {
		id := h.id.KeyString()
		for i := range sum {
			sum[i] ^= id[len(id)-1-i]
		}
	}
	return sum
}

// message returns all the heads.
func (hs *heads) message() *wire.TopicHeads {
	return &wire.TopicHeads{Heads: headsToWire(hs.list()), Complete: true, FloorUnixMilli: hs.floor}
}

// exceed reports whether there are heads that a complete message lacks.
func (hs *heads) exceed(m *wire.TopicHeads) bool {
	theirs := heads{floor: m.FloorUnixMilli}
	for _, h := range headsFromWire(m.Heads) {
		theirs.all.Set(h.chain, h)
	}
	return slices.ContainsFunc(hs.list(), theirs.lacks)
}

func (h head) toWire() *wire.TopicHead {
	return &wire.TopicHead{Publisher: []byte(h.chain.Author), Session: h.chain.Session, Seq: h.seq, Id: h.id.Bytes(), UnixMilli: h.unixMilli}
}

func headsToWire(list []head) []*wire.TopicHead {
	out := make([]*wire.TopicHead, len(list))
	for i, h := range list {
		out[i] = h.toWire()
	}
	return out
}

// headsFromWire leaves out those that are malformed or too many.
func headsFromWire(list []*wire.TopicHead) []head {
	var out []head
	for _, m := range list[:min(len(list), maxHeads)] {
		publisher := overlay.ID(m.GetPublisher())
		if id, ok := parseBlockID(m.GetId()); ok && m.Seq > 0 && event.CheckPeer(publisher) == nil {
			out = append(out, head{chain: event.Source{Author: publisher, Session: m.Session}, seq: m.Seq, id: id, unixMilli: m.UnixMilli})
		}
	}
	return out
}

func parseBlockID(data []byte) (cid.Cid, bool) {
	id, err := cid.Cast(data)
	return id, err == nil && event.IsBlockID(id)
}

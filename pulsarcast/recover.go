package pulsarcast

import (
	"time"

	"github.com/ipfs/go-cid"

	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/overlay"
)

const (
	// recoverWithin bounds how long a new root waits for its predecessors.
	recoverWithin = 2 * retryAfter
	// A pull copies at most maxPullBytes of a strand. The rest is in the DHT.
	maxPullBytes = 8 << 20
)

// recovery is a new root's search for what the old one knew. Until it is over
// the root takes events, but tells nobody how far the topic has come, and seals
// no request: its first seal must link to the last one of its predecessor.
type recovery struct {
	began    time.Time
	recalled overlay.Map[overlay.ID, bool] // have yet to answer
	askers   overlay.Map[overlay.ID, uint64]
	rumours  []head
	learnt   bool // there are heads to spread
}

func (r *topicRoot) recall() {
	r.began = r.t.peer.Now()
	near := r.t.tree.Neighbours()
	// The backups, the peer that stood in as the root, and one that has since come.
	for _, id := range near[:min(len(near), r.t.config.Replicas+2)] {
		r.recalled.Set(id, true)
		r.lostRecalled(id, false)
	}
}

func (r *topicRoot) lostRecalled(peer overlay.ID, down bool) {
	if down {
		r.recalled.Delete(peer)
	} else if r.recalled.Has(peer) {
		r.t.peer.Links.Watch(peer)
		r.t.send(peer, &wire.Topic{Body: &wire.Topic_Recall{Recall: &wire.TopicRecall{}}})
	}
}

func (r *topicRoot) tickRecovery() {
	for id := range r.recalled.All() {
		r.t.peer.Links.Watch(id)
	}
}

func (r *topicRoot) onAsk(from overlay.ID, m *wire.TopicAsk) {
	t := r.t
	for _, h := range headsFromWire(m.Heads) {
		if t.heads.lacks(h) && !r.isPending[h.id] {
			t.pull(from, h, func(b *cached) { r.believe(h, b) })
		}
	}
	if m.Recalled {
		r.recalled.Delete(from)
		return
	}
	remember(&r.askers, from, m.Number)
	r.onOffer(from, m.Offer)
}

// believe takes a reported head, if its event was found.
func (r *topicRoot) believe(h head, b *cached) {
	switch {
	case b == nil && len(r.rumours) < maxHeads:
		// If it exists, subscribers are owed it or a gap.
		r.rumours = append(r.rumours, h)
	case b != nil && !r.isPending[b.id]:
		r.t.heads.advance(headOf(b.event), false)
	}
	r.learnt = true
}

func (r *topicRoot) recover() {
	t := r.t
	if !t.synced {
		if (r.recalled.Len() > 0 || t.pulls > 0) && !t.overdue(r.began, recoverWithin) {
			return
		}
		t.synced, r.learnt, r.recalled = true, true, overlay.Map[overlay.ID, bool]{}
		r.gatherDescriptors()
	}
	if r.learnt {
		t.spread("", r.rumours)
		r.learnt, r.rumours, t.archive.inherited = false, nil, true
	}
	for peer, number := range r.askers.All() {
		r.askers.Delete(peer)
		m := t.heads.message()
		m.Answers = number
		t.send(peer, t.described(headsMessage(m)))
	}
}

// gatherDescriptors keeps the descriptors that a newcomer needs, so that they
// are republished for as long as the topic is in use.
func (r *topicRoot) gatherDescriptors() {
	t := r.t
	t.cache.keep(t.cache.addDescriptor(t.latest))
	for _, id := range []cid.Cid{t.latest.Topic, t.latest.Meta} {
		if d := t.cache.descriptor(id); d != nil {
			t.cache.keep(t.cache.addDescriptor(d))
		} else if id.Defined() {
			t.fetcher.fetch(wish{id: id}, func(b *cached, _ error) {
				if b != nil && b.event == nil {
					t.cache.keep(b)
				}
			})
		}
	}
}

// pull makes this node a holder of a strand up to h, as far as the peer has it.
// found, if not nil, is given h's event, or nil if that can't be had anywhere.
func (t *topic) pull(from overlay.ID, h head, found func(*cached)) {
	if t.pulls >= maxHeads {
		return
	}
	have := min(t.heads.seq(h.strand), h.seq-1)
	w := t.pullWish(h.id, h.seq-have, from)
	if found != nil {
		w.peers, w.nearby = t.holders(from, h.strand.Author), false
	}
	t.pullFrom(w, from, have, maxPullBytes, found)
}

// pullWish looks further than the one peer while a root recovers: a peer may
// know a head and hold nothing, and a request that the root doesn't find sealed
// would be sealed again.
func (t *topic) pullWish(id cid.Cid, depth uint64, from overlay.ID) wish {
	if t.root == nil {
		return wish{id: id, depth: depth, peers: []overlay.ID{from}, nearby: true}
	}
	return wish{id: id, depth: depth, peers: t.holders(from, ""), nearby: t.synced}
}

func (t *topic) pullFrom(w wish, from overlay.ID, have uint64, budget int, found func(*cached)) {
	t.pulls++
	t.fetcher.fetch(w, func(b *cached, err error) {
		t.pulls--
		t.touch()
		if err != nil && found != nil {
			found(nil)
		}
		if err != nil || !t.owns(b) || b.rejected || t.revoked(b.event) != nil {
			return
		}
		if found != nil {
			found(b)
		}
		for seq := positionOf(b.event); !b.rejected; seq-- {
			t.cache.keep(b)
			id := linksOf(b.event)[0]
			if budget -= b.size(); seq-1 <= have || budget <= 0 {
				return
			}
			if b = t.cachedEvent(id); b == nil {
				t.pullFrom(t.pullWish(id, seq-1-have, from), from, have, budget, nil)
				return
			}
		}
	})
}

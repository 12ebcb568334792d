package pulsarcast

import (
	"time"

	"github.com/ipfs/go-cid"

	"github.com/smartpubsub/smartpubsub/backup"
	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/pulsarcast/protocol"
)

// holder is a node's role as a backup of a topic's root, which it would succeed.
type holder struct {
	*topic
	// until is when the role ends unless the root renews it, or zero.
	until time.Time
	// unpublished is the heads of the events that it holds, which the root may
	// have yet to acknowledge and send down the tree.
	unpublished heads
	pulls       int // in progress
}

func (hd *holder) onHold(in protocol.Inbound, m *wire.TopicHold) {
	if hd.peer.Client() || !hd.tree.Beats(in.From) {
		return
	}
	hd.tree.Hint(in.From)
	if hd.upstream != "" && hd.upstream != in.From && hd.unpublished.all.Len() > 0 {
		// The new root may not have all that the old one had this node hold.
		hd.inherit()
		hd.rootQuery.report()
	}
	hd.upstream, hd.until = in.From, hd.peer.Now().Add(2*hd.peer.Refresh())
	hd.peer.Links.Watch(in.From)
	for _, data := range m.Stored {
		id, _ := parseBlockID(data)
		if b := hd.cachedEvent(id); b != nil {
			b.stored = hd.peer.Now()
			hd.archive.release(id)
		}
	}
	if m.Heads != nil {
		hd.holdHeads(in.From, m.Heads)
	}
	if len(in.Copies) > 0 && hd.archive.canHold() {
		hd.holdEvents(in, m.After)
	}
}

func (hd *holder) holdHeads(root overlay.ID, m *wire.TopicHeads) {
	for _, h := range headsFromWire(m.Heads) {
		if b := hd.cachedEvent(h.id); (b == nil && hd.heads.lacks(h)) || (b != nil && !b.retained) {
			hd.pull(root, h, nil)
		}
	}
	hd.merge(m)
}

// inherit takes the events that this node holds as published. The root may have
// acknowledged them, and can no longer say.
func (hd *holder) inherit() {
	for _, h := range hd.unpublished.list() {
		hd.heads.advance(h, false)
	}
	hd.unpublished = heads{}
}

func (hd *holder) holdEvents(in protocol.Inbound, after uint64) {
	for _, c := range in.Copies {
		b := hd.accept(in.From, c)
		if b == nil {
			return
		}
		hd.cache.retain(b)
		hd.archive.hold(b, in.From)
		hd.unpublished.advance(headOf(c.Event), false)
	}
	held := &wire.TopicHeld{After: after, Through: after + uint64(len(in.Copies))}
	backup.AfterSync(hd.peer, func() { hd.send(in.From, &wire.Topic{Body: &wire.Topic_Held{Held: held}}) })
}

// pull makes this node a holder of a chain up to h, as far as the peer has it.
// found, if not nil, is given h's event, or nil if that can't be had anywhere.
func (hd *holder) pull(from overlay.ID, h head, found func(*cached)) {
	if hd.pulls >= maxHeads {
		return
	}
	have := min(hd.heads.seq(h.chain), h.seq-1)
	req := hd.pullRequest(h.id, h.seq-have, from)
	if found != nil {
		req.peers, req.skipDHT = hd.holders(from, h.chain.Author), false
	}
	hd.pullFrom(req, from, have, maxPullBytes, found)
}

// pullRequest looks further than the one peer while a root recovers: a peer may
// know a head and hold nothing, and a request that the root doesn't find sealed
// would be sealed again.
func (hd *holder) pullRequest(id cid.Cid, depth uint64, from overlay.ID) fetchRequest {
	if hd.root == nil {
		return fetchRequest{id: id, depth: depth, peers: []overlay.ID{from}, skipDHT: true}
	}
	return fetchRequest{id: id, depth: depth, peers: hd.holders(from, ""), skipDHT: hd.headsCurrent}
}

func (hd *holder) pullFrom(req fetchRequest, from overlay.ID, have uint64, budget int, found func(*cached)) {
	hd.pulls++
	hd.fetcher.fetch(req, func(b *cached, err error) {
		hd.pulls--
		hd.touch()
		if err != nil && found != nil {
			found(nil)
		}
		if err != nil || !hd.owns(b) || b.rejected || hd.revoked(b.event) != nil {
			return
		}
		if found != nil {
			found(b)
		}
		for seq := positionOf(b.event); !b.rejected; seq-- {
			hd.cache.retain(b)
			id := linksOf(b.event)[0]
			if budget -= b.size(); seq-1 <= have || budget <= 0 {
				return
			}
			if b = hd.cachedEvent(id); b == nil {
				hd.pullFrom(hd.pullRequest(id, seq-1-have, from), from, have, budget, nil)
				return
			}
		}
	})
}

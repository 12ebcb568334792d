package pulsarcast

import (
	"bytes"
	"slices"

	"github.com/ipfs/go-cid"

	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/predicate"
	"github.com/smartpubsub/smartpubsub/pulsarcast/event"
	"github.com/smartpubsub/smartpubsub/pulsarcast/protocol"
)

// relay is a node's role in a topic's tree: it takes events and heads from its
// parent, and passes them on to its children and its own subscriptions.
//
// Heads go down the tree: a child compares them with its parent whenever it
// joins, its link is reset, or it refreshes. Whoever knows more than those above
// it reports straight to the root, which believes only what it can fetch.
type relay struct {
	*topic
	followers []overlay.ID // children that asked for the heads before those were current
	pushes    []event.Copy // go to all children at the end of the turn
	// unpushed is what each child is owed, since its link was congested.
	unpushed overlay.Map[overlay.ID, []owedEvent]
	sieves   overlay.Map[overlay.ID, *sieve] // of the children that have one
}

type owedEvent struct {
	id   cid.Cid
	hops int
}

func push() *wire.Topic { return &wire.Topic{Body: &wire.Topic_Push{Push: &wire.TopicPush{}}} }

// pushTo sends a child the events that pass its sieve, and the headers of the others.
func (rl *relay) pushTo(child overlay.ID, copies []event.Copy, payloads []predicate.Payload) {
	m := &wire.TopicPush{}
	if s := rl.sieves.Get(child); s != nil {
		m.Sieve = s.version
		copies, m.Omitted = s.sift(copies, payloads)
	}
	rl.send(child, &wire.Topic{Body: &wire.Topic_Push{Push: m}}, copies...)
}

// payloadsFor is nil unless a child has a sieve.
func (rl *relay) payloadsFor(copies []event.Copy) []predicate.Payload {
	if rl.sieves.Len() == 0 {
		return nil
	}
	return payloadsIn(copies)
}

func (rl *relay) onPush(in protocol.Inbound, m *wire.TopicPush) {
	if in.From != rl.tree.Parent() {
		// If it is a former parent, the next comparison of heads finds these events.
		return
	}
	for _, c := range in.Copies {
		if b := rl.accept(in.From, c); b != nil {
			rl.forward(b, c.Hops)
		}
	}
	rl.onOmitted(in.From, m)
}

// forward passes a published event to the children and the subscriptions.
func (rl *relay) forward(b *cached, hops int) {
	rl.heads.advance(headOf(b.event), true)
	if rl.tree.HasChildren() {
		rl.pushes = append(rl.pushes, event.Copy{Event: b.event, Hops: hops})
	}
	rl.offerToReaders(b, hops)
}

func (rl *relay) follow() {
	m := &wire.TopicFollow{Sieve: rl.sieve.toWire()}
	if rl.headsCurrent {
		m.Digest = rl.heads.digest()
	}
	rl.send(rl.tree.Parent(), rl.withDescriptor(&wire.Topic{Body: &wire.Topic_Follow{Follow: m}}))
}

func (rl *relay) onFollow(from overlay.ID, m *wire.TopicFollow) {
	if !rl.tree.HasChild(from) {
		return
	}
	rl.setSieve(from, rl.sieveFrom(from, m.Sieve))
	if !rl.headsCurrent {
		rl.followers = slices.DeleteFunc(rl.followers, func(id overlay.ID) bool { return id == from || !rl.tree.HasChild(id) })
		rl.followers = append(rl.followers, from)
		return
	}
	rl.flush()
	reply := &wire.TopicHeads{FloorUnixMilli: rl.heads.floor}
	if !bytes.Equal(m.Digest, rl.heads.digest()) {
		reply = rl.heads.message()
	}
	rl.send(from, rl.withDescriptor(headsMessage(reply)))
}

// spread tells the children and the subscriptions of heads that did not come
// down the tree as events.
func (rl *relay) spread(namedBy overlay.ID, unverified []head) {
	if !rl.headsCurrent {
		return
	}
	rl.flush()
	var news []head
	for _, h := range rl.heads.all.All() {
		if !h.forwarded {
			rl.heads.advance(h, true)
			news = append(news, h)
		}
	}
	for _, child := range rl.tree.Children() {
		if slices.Contains(rl.followers, child) {
			rl.send(child, rl.withDescriptor(headsMessage(rl.heads.message())))
		} else if len(news)+len(unverified) > 0 {
			rl.send(child, headsMessage(&wire.TopicHeads{Heads: headsToWire(news), Rumours: headsToWire(unverified), FloorUnixMilli: rl.heads.floor}))
		}
	}
	rl.followers = nil
	if rl.root != nil && len(news) > 0 {
		rl.root.share(news)
	}
	for _, r := range rl.readers {
		r.compare(namedBy, unverified)
	}
}

// maxUnpushed bounds the IDs of a topic's events that wait for one child's link.
// The child finds older ones from links and heads.
const maxUnpushed = 1 << 14

func (rl *relay) flush() {
	for child := range rl.unpushed.All() {
		rl.pushOwed(child)
	}
	for rest := rl.pushes; len(rest) > 0; {
		n := batchLen(rest)
		payloads := rl.payloadsFor(rest[:n])
		for _, child := range rl.tree.Children() {
			if rl.unpushed.Has(child) || rl.congested(child) {
				rl.owe(child, rest[:n])
			} else {
				rl.pushTo(child, rest[:n], payloads)
			}
		}
		rest = rest[n:]
	}
	rl.pushes = nil
}

func (rl *relay) owe(child overlay.ID, copies []event.Copy) {
	owed := rl.unpushed.Get(child)
	for _, c := range copies {
		owed = append(owed, owedEvent{id: c.ID, hops: c.Hops})
	}
	rl.unpushed.Set(child, owed[max(0, len(owed)-maxUnpushed):])
}

// pushOwed sends a child what it is owed and is still in the cache, as far as
// its link has room.
func (rl *relay) pushOwed(child overlay.ID) {
	owed := rl.unpushed.Get(child)
	for len(owed) > 0 && !rl.congested(child) && rl.tree.HasChild(child) {
		var copies []event.Copy
		for bytes := 0; len(owed) > 0 && bytes < wire.MaxBatchBytes; owed = owed[1:] {
			if b := rl.cachedEvent(owed[0].id); b != nil {
				copies, bytes = append(copies, event.Copy{Event: b.event, Hops: owed[0].hops}), bytes+b.event.Size()
			}
		}
		for len(copies) > 0 {
			n := batchLen(copies)
			rl.pushTo(child, copies[:n], rl.payloadsFor(copies[:n]))
			copies = copies[n:]
		}
	}
	if len(owed) > 0 && rl.tree.HasChild(child) {
		rl.unpushed.Set(child, owed)
	} else {
		rl.unpushed.Delete(child)
	}
}

func (t *topic) onHeads(from overlay.ID, m *wire.TopicHeads) {
	answer := m.Answers != 0 && from == t.rootQuery.to
	if !answer && from != t.tree.Parent() {
		return
	}
	t.merge(m)
	ahead := m.Complete && t.heads.exceed(m)
	if answer {
		t.upstream = from
		t.rootQuery.answered(m.Answers, ahead, t.peer.Now())
	} else if ahead && t.rootQuery.reports == 0 {
		t.rootQuery.report()
	}
	t.headsCurrent = t.headsCurrent || (!answer && m.Complete)
	t.relay.spread(from, headsFromWire(m.Rumours))
}

// merge takes heads, unverified, from a peer that is nearer the root. That peer
// could as well withhold events, so trusting it gives it no new power.
func (t *topic) merge(m *wire.TopicHeads) {
	for _, h := range headsFromWire(m.Heads) {
		t.heads.advance(h, false)
	}
	t.heads.floor = max(t.heads.floor, min(m.FloorUnixMilli, t.peer.Now().UnixMilli()))
}

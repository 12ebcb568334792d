package vitis

import (
	"errors"
	"fmt"

	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/overlay"
)

const (
	maxRefusal = 256
	// maxEdges bounds the topics on one link, and maxKnownTopics those of a node.
	maxEdges       = 4 * maxTopics
	maxKnownTopics = 32 * maxTopics
)

// tell sees to it that the neighbour gets a profile in the next sync.
func (p *Protocol) tell(n *neighbour) {
	if !n.untold {
		n.untold = true
		p.neighbours.untold = append(p.neighbours.untold, n)
	}
}

// startOver assumes that the neighbour has missed everything.
func (p *Protocol) startOver(n *neighbour) {
	n.whole, n.describe, n.newOffers = true, true, len(n.offers) > 0
	p.tell(n)
	for _, e := range n.edges {
		e.live = false
		e.queue()
		p.touch(e.topic)
	}
	p.repeatPulls(n)
	p.resubmit(n)
}

func (p *Protocol) sendProfiles() {
	ns := &p.neighbours
	for i := 0; i < len(ns.untold); i++ {
		p.sendProfile(ns.untold[i])
	}
	clear(ns.untold)
	ns.untold = ns.untold[:0]
}

// sendProfile sends what the neighbour has yet to be told, if anything.
func (p *Protocol) sendProfile(n *neighbour) {
	if !n.untold || n.gone || n.secret {
		return
	}
	m := &wire.VitisProfile{Whole: n.whole, Hello: n.hello, Client: p.client(), Kinds: uint32(n.mine), NewOffers: n.newOffers}
	if n.describe {
		m.Sender = p.self.wire
	}
	if n.describe || n.newReach {
		m.Reach = p.interests.reach
	}
	if n.newOffers {
		m.Offers = n.offers
	}
	if len(n.claims) > 0 {
		m.Topics, m.Flags = make([]uint32, 0, len(n.claims)), make([]uint32, 0, len(n.claims))
	}
	for _, e := range n.claims {
		e.queued = false
		m.Topics, m.Flags = append(m.Topics, uint32(e.topic.id)), append(m.Flags, uint32(e.said.flags)|uint32(e.said.hops)<<flagBits)
		if e.said.is(proposes) {
			m.Gateways = append(m.Gateways, e.said.gateway)
		}
		p.prune(e)
	}
	n.claims, n.told = nil, p.now()
	n.untold, n.hello, n.whole, n.describe, n.newReach, n.newOffers = false, false, false, false, false, false
	p.send(n.id, &wire.Vitis{Body: &wire.Vitis_Profile{Profile: m}})
	if n.mine|n.theirs == 0 {
		p.unlink(n)
	}
}

func (p *Protocol) refuse(to overlay.ID, why string) {
	p.send(to, &wire.Vitis{Body: &wire.Vitis_Profile{Profile: &wire.VitisProfile{Refusal: why}}})
}

func (p *Protocol) onProfile(from overlay.ID, n *neighbour, m *wire.VitisProfile) error {
	sender, err := p.checkProfile(from, m)
	switch {
	case err != nil:
		return err
	case m.Refusal != "":
		if n != nil && !n.secret {
			p.neighbours.lastRefusal = m.Refusal
			p.lose(n)
		}
		return nil
	case n != nil && n.client != m.Client: // It has restarted as the other.
		p.lose(n)
		fallthrough
	case n == nil:
		if n = p.admit(sender, m); n == nil {
			return nil
		}
	}
	if n.theirs != kinds(m.Kinds) {
		n.theirs, p.table.unchecked = kinds(m.Kinds), true
	}
	if n.mine|n.theirs == 0 {
		p.tell(n) // which ends the link
	} else if n.met || m.Whole {
		p.applyProfile(n, sender, m)
	}
	return nil
}

// admit starts a link that the sender wants, if there is room.
func (p *Protocol) admit(sender descriptor, m *wire.VitisProfile) *neighbour {
	ns := &p.neighbours
	limit, why := degreeFactor*p.config.Table, ""
	switch {
	case m.Kinds == 0:
		if m.Hello { // It thinks that it is in this node's table.
			p.send(sender.id, &wire.Vitis{Body: &wire.Vitis_Profile{Profile: &wire.VitisProfile{Client: p.client()}}})
		}
		return nil
	case p.client():
		why = "it is a client"
	case m.Client && ns.clients >= maxClients:
		why = fmt.Sprintf("it serves %d clients, which is the limit", maxClients)
	case !m.Client && len(ns.all)-ns.clients >= limit && !p.improvesRing(sender.at):
		why = fmt.Sprintf("it has %d neighbours, which is the limit", limit)
	}
	if why != "" {
		p.peer.Counters.Refused++
		p.refuse(sender.id, why)
		return nil
	}
	n := p.link(sender)
	n.hello = !m.Whole
	if n.client = m.Client; n.client {
		ns.clients++
	}
	return n
}

func (p *Protocol) applyProfile(n *neighbour, sender descriptor, m *wire.VitisProfile) {
	first := !n.met
	p.reveal(n)
	if m.Whole {
		n.met, n.heard, n.offered = true, p.now(), nil
		for _, e := range n.edges {
			e.heard = claim{}
			p.touch(e.topic)
		}
	}
	if m.Hello && !first {
		p.startOver(n)
	} else if m.Hello {
		n.whole, n.describe, n.hello = true, true, false
		p.tell(n)
	}
	if sender.wire != nil && !n.client {
		n.descriptor, n.sketch = sender, sketchOf(sender.topics)
		p.match(n)
	}
	if (sender.wire != nil || len(m.Reach) > 0) && !n.client {
		p.takeReach(n, m.Reach)
	}
	if m.NewOffers || m.Whole {
		p.takeOffers(n, m.Offers)
	}
	if first && !n.client {
		p.welcome(n)
	}
	if !p.takeClaims(n, m) {
		p.peer.Counters.Refused++
		p.refuse(n.id, fmt.Sprintf("it relays %d topics for one peer and %d in all, at most", maxEdges, maxKnownTopics))
		p.lose(n)
	}
}

// welcome puts a server that has just been met to use.
func (p *Protocol) welcome(n *neighbour) {
	p.neighbours.everMet, p.neighbours.pathless, p.outboxes.due = true, true, true
	p.adoptRing(&n.descriptor)
}

// takeClaims reports false if they go over a limit.
func (p *Protocol) takeClaims(n *neighbour, m *wire.VitisProfile) bool {
	gateways := m.Gateways
	for i, id := range m.Topics {
		c := claim{flags: flags(m.Flags[i]) & allFlags, hops: uint8(m.Flags[i] >> flagBits)}
		if c.is(proposes) {
			c.gateway, gateways = gateways[0], gateways[1:]
		}
		t := p.topics.Get(topicID(id))
		e := t.edgeTo(n)
		if e == nil {
			if c == (claim{}) {
				continue
			}
			if len(n.edges) >= maxEdges || t == nil && p.topics.Len() >= maxKnownTopics {
				return false
			}
			e = p.topic(topicID(id)).addEdge(n)
		}
		if !e.mate && c.is(asksRelay|asksBridge) && !e.heard.is(asksRelay|asksBridge) {
			e.live = false // If it stopped asking only since the last sync, it has ignored notices.
		}
		e.heard = c
		p.touch(e.topic)
	}
	return true
}

// checkProfile returns what the profile says of its sender, if it is well-formed.
func (p *Protocol) checkProfile(from overlay.ID, m *wire.VitisProfile) (descriptor, error) {
	switch {
	case from == p.self.id || m.Kinds > uint32(allKinds) || len(m.Refusal) > maxRefusal:
		return descriptor{}, errors.New("a profile's sender, kinds or refusal make no sense")
	case len(m.Topics) != len(m.Flags) || len(m.Topics) > 2*maxEdges:
		return descriptor{}, fmt.Errorf("a profile has %d topics and %d flags", len(m.Topics), len(m.Flags))
	case !topicSet(m.Offers).valid():
		return descriptor{}, errors.New("a profile's offers are out of order, or too many")
	case m.Whole && m.Sender == nil || m.Hello && !m.Whole:
		return descriptor{}, errors.New("a first profile is incomplete")
	}
	d := descriptor{id: from}
	if m.Sender != nil {
		var err error
		if d, err = parseSender(from, m.Sender); err != nil {
			return d, err
		}
	} else if n := p.neighbours.byID[from]; n != nil {
		d.at = n.at
	} else {
		d.at = positionOf(from)
	}
	return d, p.checkProposals(d.at, m)
}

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

// profiles exchanges profiles, in which neighbours tell each other what has changed.
type profiles struct {
	*Protocol
	due []*neighbour // those that get a profile in the next sync
}

// schedule sees to it that the neighbour gets a profile in the next sync.
func (pr *profiles) schedule(n *neighbour) {
	if !n.profileDue {
		n.profileDue = true
		pr.due = append(pr.due, n)
	}
}

// startOver assumes that the neighbour has missed everything.
func (pr *profiles) startOver(n *neighbour) {
	n.whole, n.describe, n.newOffers = true, true, len(n.offers) > 0
	pr.schedule(n)
	for _, e := range n.edges {
		e.live = false
		e.queue()
		pr.paths.touch(e.topic)
	}
	pr.pulls.repeat(n)
	pr.outboxes.resubmit(n)
}

func (pr *profiles) flush() {
	for i := 0; i < len(pr.due); i++ {
		pr.sendTo(pr.due[i])
	}
	clear(pr.due)
	pr.due = pr.due[:0]
}

// sendTo sends what the neighbour has yet to be told, if anything.
func (pr *profiles) sendTo(n *neighbour) {
	if !n.profileDue || n.gone || n.unannounced {
		return
	}
	m := &wire.VitisProfile{Whole: n.whole, Hello: n.hello, Client: pr.client(), Kinds: uint32(n.mine), NewOffers: n.newOffers}
	if n.describe {
		m.Sender = pr.self.wire
	}
	if n.describe || n.newReach {
		m.Reach = pr.interests.reach
	}
	if n.newOffers {
		m.Offers = n.offers
	}
	if len(n.changedEdges) > 0 {
		m.Topics, m.Flags = make([]uint32, 0, len(n.changedEdges)), make([]uint32, 0, len(n.changedEdges))
	}
	for _, e := range n.changedEdges {
		e.queued = false
		m.Topics, m.Flags = append(m.Topics, uint32(e.topic.id)), append(m.Flags, uint32(e.said.flags)|uint32(e.said.hops)<<flagBits)
		if e.said.is(proposes) {
			m.Gateways = append(m.Gateways, e.said.gateway)
		}
		pr.paths.prune(e)
	}
	n.changedEdges, n.profileSent = nil, pr.now()
	n.profileDue, n.hello, n.whole, n.describe, n.newReach, n.newOffers = false, false, false, false, false, false
	pr.send(n.id, &wire.Vitis{Body: &wire.Vitis_Profile{Profile: m}})
	if n.mine|n.theirs == 0 {
		pr.neighbours.unlink(n)
	}
}

func (pr *profiles) refuse(to overlay.ID, why string) {
	pr.send(to, &wire.Vitis{Body: &wire.Vitis_Profile{Profile: &wire.VitisProfile{Refusal: why}}})
}

func (pr *profiles) receive(from overlay.ID, n *neighbour, m *wire.VitisProfile) error {
	sender, err := pr.check(from, m)
	switch {
	case err != nil:
		return err
	case m.Refusal != "":
		if n != nil && !n.unannounced {
			pr.neighbours.lastRefusal = m.Refusal
			pr.neighbours.lose(n)
		}
		return nil
	case n != nil && n.client != m.Client: // It has restarted as the other.
		pr.neighbours.lose(n)
		fallthrough
	case n == nil:
		if n = pr.neighbours.admit(sender, m); n == nil {
			return nil
		}
	}
	if n.theirs != kinds(m.Kinds) {
		n.theirs, pr.table.ringUnchecked = kinds(m.Kinds), true
	}
	if n.mine|n.theirs == 0 {
		pr.schedule(n) // Sending the profile ends the link.
	} else if n.met || m.Whole {
		pr.apply(n, sender, m)
	}
	return nil
}

func (pr *profiles) apply(n *neighbour, sender descriptor, m *wire.VitisProfile) {
	first := !n.met
	pr.formation.reveal(n)
	if m.Whole {
		n.met, n.heard, n.offered = true, pr.now(), nil
		for _, e := range n.edges {
			e.heard = topicState{}
			pr.paths.touch(e.topic)
		}
	}
	if m.Hello && !first {
		pr.startOver(n)
	} else if m.Hello {
		n.whole, n.describe, n.hello = true, true, false
		pr.schedule(n)
	}
	if sender.wire != nil && !n.client {
		n.descriptor, n.sketch = sender, sketchOf(sender.topics)
		pr.interests.match(n)
	}
	if (sender.wire != nil || len(m.Reach) > 0) && !n.client {
		pr.paths.takeReach(n, m.Reach)
	}
	if m.NewOffers || m.Whole {
		pr.bridges.takeOffers(n, m.Offers)
	}
	if first && !n.client {
		pr.welcome(n)
	}
	if !pr.takeTopicStates(n, m) {
		pr.peer.Counters.Refused++
		pr.refuse(n.id, fmt.Sprintf("it relays %d topics for one peer and %d in all, at most", maxEdges, maxKnownTopics))
		pr.neighbours.lose(n)
	}
}

// welcome puts a server that has just been met to use.
func (pr *profiles) welcome(n *neighbour) {
	pr.neighbours.everMet, pr.paths.retryPathless, pr.outboxes.due = true, true, true
	pr.table.adoptRing(&n.descriptor)
}

// takeTopicStates records what a profile says of each topic. It reports false if
// that goes over a limit.
func (pr *profiles) takeTopicStates(n *neighbour, m *wire.VitisProfile) bool {
	gateways := m.Gateways
	for i, id := range m.Topics {
		c := topicState{flags: flags(m.Flags[i]) & allFlags, hops: uint8(m.Flags[i] >> flagBits)}
		if c.is(proposes) {
			c.gateway, gateways = gateways[0], gateways[1:]
		}
		t := pr.paths.topics.Get(topicID(id))
		e := t.edgeTo(n)
		if e == nil {
			if c == (topicState{}) {
				continue
			}
			if len(n.edges) >= maxEdges || t == nil && pr.paths.topics.Len() >= maxKnownTopics {
				return false
			}
			e = pr.paths.topic(topicID(id)).addEdge(n)
		}
		if !e.inCluster && c.is(asksRelay|asksBridge) && !e.heard.is(asksRelay|asksBridge) {
			e.live = false // If it stopped asking only since the last sync, it has ignored notices.
		}
		e.heard = c
		pr.paths.touch(e.topic)
	}
	return true
}

// check returns what the profile says of its sender, if it is well-formed.
func (pr *profiles) check(from overlay.ID, m *wire.VitisProfile) (descriptor, error) {
	switch {
	case from == pr.self.id || m.Kinds > uint32(allKinds) || len(m.Refusal) > maxRefusal:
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
	} else if n := pr.neighbours.byID[from]; n != nil {
		d.at = n.at
	} else {
		d.at = positionOf(from)
	}
	return d, pr.checkProposals(d.at, m)
}

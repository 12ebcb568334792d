package vitis

import (
	"fmt"
	"slices"
	"time"

	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/overlay"
)

const (
	// A node has links to at most degreeFactor times as many servers as its table
	// holds, apart from those that it chooses itself, and to maxClients clients.
	degreeFactor = 4
	maxClients   = 256
	// helloWithin is how long a new neighbour has to answer.
	helloWithin = 5 * time.Second
	// A peer that refused or didn't answer is left alone for shunFor.
	shunFor    = 30 * time.Second
	maxShunned = 256
)

// kinds says what a peer is in a routing table.
type kinds uint8

const (
	successor kinds = 1 << iota
	predecessor
	smallWorld
	friend
	allKinds = successor | predecessor | smallWorld | friend
)

// neighbour is a link, which lasts while either end has the other in its table.
type neighbour struct {
	mine, theirs       kinds
	client             bool
	unannounced        bool // it is a friend that hasn't been told yet
	met                bool // its whole profile has come
	newcomer           bool // paths have yet to consider it
	gone               bool
	heard, profileSent time.Duration
	descriptor
	sketch sketch
	reach  []byte // empty, or for each of its topics

	shared  []uint16 // indexes of the node's own topics that it has too
	edges   []*edge
	offered topicSet // the bridges that it offers
	offers  topicSet // those that it is offered

	// What its next profile must hold.
	profileDue, hello, whole, describe, newReach, newOffers bool
	changedEdges                                            []*edge

	busy      bool // has notices or pulls to send
	notices   []*recentEvent
	supplier  supplier
	submitted int // bytes without a receipt
}

// routes reports whether paths may lead through the neighbour.
func (n *neighbour) routes() bool { return n.met && !n.client }

// neighbours keeps the node's links: it starts them, ends them, and limits their number.
type neighbours struct {
	*Protocol
	all     []*neighbour
	byID    map[overlay.ID]*neighbour
	clients int
	shunned overlay.Map[overlay.ID, time.Duration] // until when

	everMet     bool
	changed     bool // since the last beat
	lastRefusal string
}

// link starts a link, which the caller must give a reason to last.
func (ns *neighbours) link(d descriptor) *neighbour {
	n := &neighbour{descriptor: d, heard: ns.now(), hello: true}
	if ns.byID == nil {
		ns.byID = map[overlay.ID]*neighbour{}
	}
	ns.all, ns.byID[d.id] = append(ns.all, n), n
	ns.peer.Protect(d.id, true)
	ns.interests.match(n)
	ns.profiles.startOver(n)
	return n
}

// choose puts a peer in the table. It returns nil if its contact is malformed.
func (ns *neighbours) choose(d *descriptor, as kinds) *neighbour {
	n := ns.byID[d.id]
	if n == nil {
		if !ns.learn(d) {
			return nil
		}
		n = ns.link(*d)
		n.unannounced = as == friend && ns.formation.phase == choosing
	} else {
		ns.formation.reveal(n)
	}
	n.mine |= as
	ns.profiles.schedule(n)
	return n
}

// release takes a neighbour out of one place in the table. If that ends the
// link, it does so once the neighbour has been told.
func (ns *neighbours) release(n *neighbour, as kinds) {
	if n == nil {
		return
	}
	if n.mine &^= as; n.unannounced {
		ns.unlink(n)
	} else {
		ns.profiles.schedule(n)
	}
}

// available reports whether a peer that was heard of is worth trying. A node
// that is alone shuns nobody: it must be back within the replay window.
func (ns *neighbours) available(id overlay.ID) bool {
	return id != ns.self.id && ns.byID[id] == nil && (len(ns.all) == 0 || !ns.shunned.Has(id)) && !ns.peer.Links.IsDown(id)
}

func (ns *neighbours) shun(id overlay.ID) {
	ns.shunned.Push(id, ns.now()+shunFor, maxShunned)
}

func (ns *neighbours) forgetShunned(now time.Duration) {
	overlay.DeleteFunc(&ns.shunned, func(until time.Duration) bool { return until <= now })
}

func (ns *neighbours) dropSilent(now time.Duration) {
	all, old, unanswered := ns.all, ns.underLoad(maxAge), ns.underLoad(helloWithin)
	for i := len(all) - 1; i >= 0; i-- {
		if n := all[i]; now-n.heard > old || !n.met && !n.unannounced && now-n.heard > unanswered {
			ns.profiles.refuse(n.id, "it has not heard from this node") // If alive, it would go on using the link.
			ns.lose(n)
		}
	}
}

// lose ends a link that has failed or was refused, and shuns the peer.
func (ns *neighbours) lose(n *neighbour) {
	ns.shun(n.id)
	if n.mine != 0 {
		ns.table.vacate(n)
	}
	ns.unlink(n)
}

func (ns *neighbours) unlink(n *neighbour) {
	n.gone, n.met = true, false
	ns.all = slices.DeleteFunc(ns.all, func(m *neighbour) bool { return m == n })
	delete(ns.byID, n.id)
	if n.client {
		ns.clients--
	}
	ns.peer.Protect(n.id, false)
	for len(n.edges) > 0 {
		e := n.edges[len(n.edges)-1]
		ns.paths.touch(e.topic)
		e.remove()
	}
	ns.interests.cover(n.shared, -1)
	ns.changed = true
	ns.pulls.abandon(n)
	ns.outboxes.resubmit(n)
}

// admit starts a link that the sender wants, if there is room.
func (ns *neighbours) admit(sender descriptor, m *wire.VitisProfile) *neighbour {
	limit, why := degreeFactor*ns.config.Table, ""
	switch {
	case m.Kinds == 0:
		if m.Hello { // It thinks that it is in this node's table.
			ns.send(sender.id, &wire.Vitis{Body: &wire.Vitis_Profile{Profile: &wire.VitisProfile{Client: ns.client()}}})
		}
		return nil
	case ns.client():
		why = "it is a client"
	case m.Client && ns.clients >= maxClients:
		why = fmt.Sprintf("it serves %d clients, which is the limit", maxClients)
	case !m.Client && len(ns.all)-ns.clients >= limit && !ns.table.improvesRing(sender.at):
		why = fmt.Sprintf("it has %d neighbours, which is the limit", limit)
	}
	if why != "" {
		ns.peer.Counters.Refused++
		ns.profiles.refuse(sender.id, why)
		return nil
	}
	n := ns.link(sender)
	n.hello = !m.Whole
	if n.client = m.Client; n.client {
		ns.clients++
	}
	return n
}

// timeoutError explains why the overlay has kept a call waiting for too long.
func (ns *neighbours) timeoutError(doing string) error {
	switch {
	case slices.ContainsFunc(ns.all, (*neighbour).routes):
		return fmt.Errorf("%s: found no path to the topic's rendezvous in %v: try again", doing, overlayTimeout)
	case ns.lastRefusal != "":
		return fmt.Errorf("%s: %w: no peer took this node as a neighbour; the last said %q", doing, overlay.ErrRefused, ns.lastRefusal)
	}
	return fmt.Errorf("%s: no peer answered in %v: check that the network's nodes run Vitis too", doing, overlayTimeout)
}

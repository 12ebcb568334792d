package vitis

import (
	"slices"
	"time"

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
	mine, theirs kinds
	client       bool
	secret       bool // it is a friend that hasn't been told yet
	met          bool // its whole profile has come
	newcomer     bool // paths have yet to consider it
	gone         bool
	heard, told  time.Duration
	descriptor
	sketch sketch
	reach  []byte // empty, or for each of its topics

	shared  []uint16 // indexes of the node's own topics that it has too
	edges   []*edge
	offered topicSet // the bridges that it offers
	offers  topicSet // those that it is offered

	// What its next profile must hold.
	untold, hello, whole, describe, newReach, newOffers bool
	claims                                              []*edge

	busy      bool // has notices or pulls to send
	notices   []*held
	supplier  supplier
	submitted int // bytes without a receipt
}

// routes reports whether paths may lead through the neighbour.
func (n *neighbour) routes() bool { return n.met && !n.client }

type neighbours struct {
	all     []*neighbour
	byID    map[overlay.ID]*neighbour
	clients int
	untold  []*neighbour
	busy    []*neighbour
	shunned overlay.Map[overlay.ID, time.Duration] // until when

	everMet     bool
	changed     bool // since the last beat
	pathless    bool // topics without a next hop may have one now
	offersStale bool
	crowded     bool // some path found no room on its link
	lastRefusal string
}

// link starts a link, which the caller must give a reason to last.
func (p *Protocol) link(d descriptor) *neighbour {
	ns := &p.neighbours
	n := &neighbour{descriptor: d, heard: p.now(), hello: true}
	if ns.byID == nil {
		ns.byID = map[overlay.ID]*neighbour{}
	}
	ns.all, ns.byID[d.id] = append(ns.all, n), n
	p.peer.Protect(d.id, true)
	p.match(n)
	p.startOver(n)
	return n
}

// choose puts a peer in the table. It returns nil if its contact is malformed.
func (p *Protocol) choose(d *descriptor, as kinds) *neighbour {
	n := p.neighbours.byID[d.id]
	if n == nil {
		if !p.learn(d) {
			return nil
		}
		n = p.link(*d)
		n.secret = as == friend && p.formation.phase == choosing
	} else {
		p.reveal(n)
	}
	n.mine |= as
	p.tell(n)
	return n
}

// release takes a neighbour out of one place in the table. If that ends the
// link, it does so once the neighbour has been told.
func (p *Protocol) release(n *neighbour, as kinds) {
	if n == nil {
		return
	}
	if n.mine &^= as; n.secret {
		p.unlink(n)
	} else {
		p.tell(n)
	}
}

// available reports whether a peer that was heard of is worth trying. A node
// that is alone shuns nobody: it must be back within the replay window.
func (p *Protocol) available(id overlay.ID) bool {
	ns := &p.neighbours
	return id != p.self.id && ns.byID[id] == nil && (len(ns.all) == 0 || !ns.shunned.Has(id)) && !p.peer.Links.IsDown(id)
}

func (p *Protocol) shun(id overlay.ID) {
	shunned := &p.neighbours.shunned
	shunned.Delete(id)
	if shunned.Len() >= maxShunned {
		oldest, _ := shunned.Oldest()
		shunned.Delete(oldest)
	}
	shunned.Set(id, p.now()+shunFor)
}

func (p *Protocol) forgetShunned(now time.Duration) {
	for id, until := range p.neighbours.shunned.All() {
		if until > now {
			return
		}
		p.neighbours.shunned.Delete(id)
	}
}

func (p *Protocol) ageNeighbours(now time.Duration) {
	all, old, unanswered := p.neighbours.all, p.within(maxAge), p.within(helloWithin)
	for i := len(all) - 1; i >= 0; i-- {
		if n := all[i]; now-n.heard > old || !n.met && !n.secret && now-n.heard > unanswered {
			p.refuse(n.id, "it has not heard from this node") // If alive, it would go on using the link.
			p.lose(n)
		}
	}
}

// lose ends a link against the node's wish.
func (p *Protocol) lose(n *neighbour) {
	p.shun(n.id)
	if n.mine != 0 {
		p.vacate(n)
	}
	p.unlink(n)
}

func (p *Protocol) unlink(n *neighbour) {
	ns := &p.neighbours
	n.gone, n.met = true, false
	ns.all = slices.DeleteFunc(ns.all, func(m *neighbour) bool { return m == n })
	delete(ns.byID, n.id)
	if n.client {
		ns.clients--
	}
	if !slices.Contains(p.peer.Links.Watched(), n.id) {
		p.peer.Protect(n.id, false)
	}
	for len(n.edges) > 0 {
		e := n.edges[len(n.edges)-1]
		p.touch(e.topic)
		e.remove()
	}
	p.interests.cover(n.shared, -1)
	ns.changed = true
	p.abandonPulls(n)
	p.resubmit(n)
}

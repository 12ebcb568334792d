package vitis

import (
	"time"

	"github.com/smartpubsub/smartpubsub/overlay"
)

// With its first subscriptions a node in a large network forms its table before
// it uses it. Otherwise it would greet each friend only to drop it for a better
// one, and rebuild its relay paths every time: ten times the messages.
const (
	// It gossips without a pause, for maxRounds or formWithin at most, or until
	// maxFruitless exchanges in a row have found no better friend.
	maxRounds    = 40
	maxFruitless = 10
	formWithin   = 3 * time.Second
	// Then its friends have stepTime to answer and elect gateways, as long to
	// announce their reach, and as long again to offer bridges.
	stepTime = time.Second
)

type phase uint8

const (
	formed   phase = iota
	choosing       // friends are not told that they are
	greeting
	reaching
	offering
)

type formation struct {
	phase             phase
	until             time.Duration // zero if it has never begun
	rounds, fruitless int
}

func (p *Protocol) beginForming() {
	size := p.config.Table
	if p.client() || p.formation.until != 0 || len(p.peer.Closest(overlay.Key(p.self.id), size+1)) <= size {
		return
	}
	p.formation = formation{phase: choosing, until: p.now() + formWithin}
	if !p.config.clusters() {
		p.enter(reaching) // It only lets its small-world links settle.
	}
}

// formAfterReply goes straight on to the next exchange, if one is worth it.
func (p *Protocol) formAfterReply(gained bool) {
	f := &p.formation
	if f.rounds, f.fruitless = f.rounds+1, f.fruitless+1; gained {
		f.fruitless = 0
	}
	if f.rounds >= maxRounds || f.fruitless >= maxFruitless {
		p.enter(greeting)
	} else {
		p.gossip.hurry()
		p.gossipIfDue(p.now())
	}
}

func (p *Protocol) advanceFormation(now time.Duration) {
	if f := &p.formation; f.phase != formed && now >= f.until {
		p.enter((f.phase + 1) % (offering + 1))
	}
}

func (p *Protocol) enter(next phase) {
	now := p.now()
	p.formation = formation{phase: next, until: now + stepTime}
	switch next {
	case greeting:
		p.gossip.rest(now)
		for _, n := range p.table.friends {
			p.reveal(n)
		}
	case reaching:
		p.announceReach()
	case offering:
		p.neighbours.offersStale = true
	case formed:
		p.neighbours.pathless = true
	}
}

// reveal makes a link of a friend that was chosen in secret.
func (p *Protocol) reveal(n *neighbour) {
	if n.secret {
		n.secret, n.untold, n.heard = false, false, p.now()
		p.tell(n)
	}
}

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
	choosing       // Friends are chosen, and not yet told.
	greeting
	reaching
	offering
)

// formation takes a node through the phases in which it forms its first table.
type formation struct {
	*Protocol
	phase             phase
	until             time.Duration // zero if it has never begun
	rounds, fruitless int
}

func (f *formation) begin() {
	size := f.config.Table
	if f.client() || f.until != 0 || len(f.peer.Closest(overlay.Key(f.self.id), size+1)) <= size {
		return
	}
	*f = formation{Protocol: f.Protocol, phase: choosing, until: f.now() + formWithin}
	if !f.config.clusters() {
		f.enter(reaching) // It only lets its small-world links settle.
	}
}

// afterReply goes straight on to the next exchange, if one is worth it.
func (f *formation) afterReply(gained bool) {
	if f.rounds, f.fruitless = f.rounds+1, f.fruitless+1; gained {
		f.fruitless = 0
	}
	if f.rounds >= maxRounds || f.fruitless >= maxFruitless {
		f.enter(greeting)
	} else {
		f.gossip.hurry()
		f.gossip.exchangeIfDue(f.now())
	}
}

func (f *formation) advance(now time.Duration) {
	if f.phase != formed && now >= f.until {
		f.enter((f.phase + 1) % (offering + 1))
	}
}

func (f *formation) enter(next phase) {
	now := f.now()
	*f = formation{Protocol: f.Protocol, phase: next, until: now + stepTime}
	switch next {
	case greeting:
		f.gossip.rest(now)
		for _, n := range f.table.friends {
			f.reveal(n)
		}
	case reaching:
		f.interests.announceReach()
	case offering:
		f.bridges.offersStale = true
	case formed:
		f.paths.retryPathless = true
	}
}

// reveal tells a friend that was chosen during formation that it is one.
func (f *formation) reveal(n *neighbour) {
	if n.unannounced {
		n.unannounced, n.profileDue, n.heard = false, false, f.now()
		f.profiles.schedule(n)
	}
}

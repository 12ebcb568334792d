package vitis

import (
	"fmt"
	"time"

	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/pulsarcast/protocol"
)

// reportEvery is how often a limit is logged, and a cut path reported, while it lasts.
const reportEvery = 30 * time.Second

// limitHit counts and logs a limit that has cost something.
func (p *Protocol) limitHit(what string) {
	p.peer.Counters.Refused++
	if now := p.now(); now >= p.quietUntil[what] {
		p.quietUntil[what] = now + reportEvery
		p.peer.Logger.Warn("a limit of Vitis was reached: " + what)
	}
}

// reportCut tells all who get a topic through this node that a full link has cut its
// path. from is the neighbour that said so, or nil.
func (ps *paths) reportCut(t *topic, from *neighbour) {
	now := ps.now()
	if now < t.cutUntil {
		return
	}
	t.cutUntil = now + reportEvery
	if t.interest != nil {
		for _, s := range t.interest.subscriptions {
			s.sink.Gap(fmt.Errorf("%w: the path of %q is cut at a relay, which leads the limit of %d topics over one link", protocol.ErrGap, t.interest.name, maxEdges/2))
		}
	}
	for _, e := range t.edges {
		if e.n != from && e.n != t.parent {
			ps.send(e.n.id, &wire.Vitis{Body: &wire.Vitis_Notice{Notice: &wire.VitisNotice{Topic: uint32(t.id), Cut: true}}})
		}
	}
}

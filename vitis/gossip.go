package vitis

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/overlay"
)

const (
	// The pause between exchanges starts at one tick, and doubles after every
	// idlePerStep that changed nothing, up to maxSteps times.
	idlePerStep = 2
	maxSteps    = 5
	// A reply names the best friendPicks for a friend, and a peer for each side.
	friendPicks = 4
	maxPicks    = friendPicks + 2
)

// gossip drives peer sampling and T-Man, which share one exchange.
type gossip struct {
	view  []sampled
	round int
	idle  int
	next  time.Duration
}

func (g *gossip) hurry() { g.idle, g.next = 0, 0 }

func (g *gossip) rest(now time.Duration) {
	g.idle, g.next = idlePerStep*maxSteps, now+overlay.TickInterval<<maxSteps
}

func (p *Protocol) gossipIfDue(now time.Duration) {
	g := &p.gossip
	if p.client() || now < g.next {
		return
	}
	partner, ok := p.partner()
	if !ok {
		return
	}
	// Half a tick less, so that the pause ends before a tick and not just after.
	g.next = now + overlay.TickInterval<<(g.idle/idlePerStep) - overlay.TickInterval/2
	g.idle = min(g.idle+1, idlePerStep*maxSteps)
	m := &wire.VitisExchange{Worth: make([]byte, len(p.self.topics))}
	for i := range m.Worth {
		m.Worth[i] = p.worth(i, p.interests.covered[i])
	}
	p.addSample(m, partner.id)
	p.ask(&partner, m)
}

// partner is in turn a random peer, and a neighbour, whose own neighbours are
// likelier than most to suit this node.
func (p *Protocol) partner() (descriptor, bool) {
	p.gossip.round++
	if all := p.neighbours.all; p.gossip.round%2 == 0 && len(all) > 0 {
		if n := all[p.peer.Rand().IntN(len(all))]; n.routes() || n.secret {
			return n.descriptor, true
		}
	}
	return p.randomPeer()
}

// ask sends a request. The peer is shunned until it answers.
func (p *Protocol) ask(d *descriptor, m *wire.VitisExchange) {
	if p.neighbours.byID[d.id] == nil {
		if p.shun(d.id); !p.learn(d) {
			return
		}
	}
	p.sendExchange(d.id, m)
}

func (p *Protocol) sendExchange(to overlay.ID, m *wire.VitisExchange) {
	m.Sender = p.self.wire
	p.send(to, &wire.Vitis{Body: &wire.Vitis_Exchange{Exchange: m}})
}

func (p *Protocol) onExchange(from overlay.ID, m *wire.VitisExchange) error {
	candidates, err := parseExchange(from, m)
	if n := p.neighbours.byID[from]; err != nil || p.client() || from == p.self.id || n != nil && n.client {
		return err
	}
	sender := &candidates[0]
	p.neighbours.shunned.Delete(from)
	if !m.Reply {
		reply := &wire.VitisExchange{Reply: true, RingOnly: m.RingOnly, Picks: p.picksFor(sender, m.Worth)}
		if !m.RingOnly {
			p.addSample(reply, from)
		}
		p.sendExchange(from, reply)
	}
	if !m.RingOnly {
		p.takeSample(candidates[:1+len(m.Sample)], m.Ages)
	}
	hadRing := p.table.ring[ahead] != nil
	p.adoptRing(sender)
	p.probeRing(candidates[1:])
	if hadRing {
		p.chooseSmallWorld(candidates)
	}
	if m.RingOnly {
		return nil
	}
	// Friends that have just been greeted get the time to settle.
	gained := p.formation.phase <= choosing && p.chooseFriends(candidates)
	if m.Reply && p.formation.phase == choosing {
		p.formAfterReply(gained)
	} else if m.Reply && gained {
		p.gossip.idle = max(p.gossip.idle-2*idlePerStep, 0)
	}
	return nil
}

// parseExchange returns the sender, then its sample, then its picks.
func parseExchange(from overlay.ID, m *wire.VitisExchange) ([]descriptor, error) {
	if len(m.Sample) > sampleSize || len(m.Ages) != len(m.Sample) || len(m.Picks) > maxPicks {
		return nil, fmt.Errorf("an exchange has %d peers, %d ages and %d picks", len(m.Sample), len(m.Ages), len(m.Picks))
	}
	sender, err := parseSender(from, m.Sender)
	if err != nil {
		return nil, err
	}
	if len(m.Worth) > 0 && (len(m.Worth) != len(sender.topics) || slices.Max(m.Worth) > maxRate+maxDiscount) {
		return nil, errors.New("an exchange's weights don't fit its topics")
	}
	all := append(make([]descriptor, 0, 1+len(m.Sample)+len(m.Picks)), sender)
	for _, w := range slices.Concat(m.Sample, m.Picks) {
		d, err := parseDescriptor(w)
		if err != nil {
			return nil, err
		}
		all = append(all, d)
	}
	return all, nil
}

// picksFor ranks all the peers that this node knows on another's behalf. The
// paper sends them all, which costs ten times the bytes.
func (p *Protocol) picksFor(asker *descriptor, worth []byte) []*wire.VitisDescriptor {
	known := make([]*descriptor, 0, len(p.neighbours.all)+len(p.gossip.view))
	for _, n := range p.neighbours.all {
		if (n.routes() || n.secret) && n.at != asker.at {
			known = append(known, &n.descriptor)
		}
	}
	// The view is left out here, as a dead peer in it would hide a live one.
	picks := p.nearestTo(asker, known)
	if len(worth) == 0 {
		return picks
	}
	for i := range p.gossip.view {
		if d := &p.gossip.view[i].descriptor; d.at != asker.at {
			known = append(known, d)
		}
	}
	return append(picks, bestFriends(asker, worth, known)...)
}

// nearestTo returns the asker's best ring neighbours, where they beat this node.
func (p *Protocol) nearestTo(asker *descriptor, known []*descriptor) (picks []*wire.VitisDescriptor) {
	if !p.hasRing() || len(known) == 0 {
		return nil
	}
	for s := range ringKinds {
		nearest := slices.MinFunc(known, func(a, b *descriptor) int {
			return cmp.Compare(asker.at.span(a.at, side(s)), asker.at.span(b.at, side(s)))
		})
		if asker.at.span(nearest.at, side(s)) < asker.at.span(p.self.at, side(s)) {
			picks = append(picks, nearest.wire)
		}
	}
	return picks
}

func bestFriends(asker *descriptor, worth []byte, known []*descriptor) (picks []*wire.VitisDescriptor) {
	var (
		filter    = newSieve(asker.topics)
		shared    = make([]uint16, 0, 64)
		utilities = make([]float64, 0, friendPicks+1) // of picks, descending
	)
	for _, d := range known {
		var sum uint64
		shared = filter.appendShared(shared[:0], d.topics)
		for _, i := range shared {
			sum += 1 << worth[i]
		}
		u := ratio(sum, float64(len(worth)), len(d.topics)-len(shared))
		i := len(utilities)
		for i > 0 && utilities[i-1] < u {
			i--
		}
		if u > 0 && i < friendPicks {
			size := min(len(picks)+1, friendPicks)
			picks, utilities = slices.Insert(picks, i, d.wire)[:size], slices.Insert(utilities, i, u)[:size]
		}
	}
	return picks
}

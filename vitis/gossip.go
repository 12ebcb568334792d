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
	*Protocol
	view  []sampled
	round int
	idle  int
	next  time.Duration
}

func (g *gossip) hurry() { g.idle, g.next = 0, 0 }

func (g *gossip) rest(now time.Duration) {
	g.idle, g.next = idlePerStep*maxSteps, now+overlay.TickInterval<<maxSteps
}

func (g *gossip) exchangeIfDue(now time.Duration) {
	if g.client() || now < g.next {
		return
	}
	partner, ok := g.partner()
	if !ok {
		return
	}
	// Half a tick less, so that the pause ends before a tick and not just after.
	g.next = now + overlay.TickInterval<<(g.idle/idlePerStep) - overlay.TickInterval/2
	g.idle = min(g.idle+1, idlePerStep*maxSteps)
	m := &wire.VitisExchange{Worth: make([]byte, len(g.self.topics))}
	for i := range m.Worth {
		m.Worth[i] = g.interests.worth(i, g.interests.covered[i])
	}
	g.addSample(m, partner.id)
	g.ask(&partner, m)
}

// partner is in turn a random peer, and a neighbour, whose own neighbours are
// likelier than most to suit this node.
func (g *gossip) partner() (descriptor, bool) {
	g.round++
	if all := g.neighbours.all; g.round%2 == 0 && len(all) > 0 {
		if n := all[g.peer.Rand().IntN(len(all))]; n.routes() || n.unannounced {
			return n.descriptor, true
		}
	}
	return g.randomPeer()
}

// ask sends a request. The peer is shunned until it answers.
func (g *gossip) ask(d *descriptor, m *wire.VitisExchange) {
	if g.neighbours.byID[d.id] == nil {
		if g.neighbours.shun(d.id); !g.neighbours.learn(d) {
			return
		}
	}
	g.sendExchange(d.id, m)
}

func (g *gossip) sendExchange(to overlay.ID, m *wire.VitisExchange) {
	m.Sender = g.self.wire
	g.send(to, &wire.Vitis{Body: &wire.Vitis_Exchange{Exchange: m}})
}

func (g *gossip) onExchange(from overlay.ID, m *wire.VitisExchange) error {
	candidates, err := parseExchange(from, m)
	if n := g.neighbours.byID[from]; err != nil || g.client() || from == g.self.id || n != nil && n.client {
		return err
	}
	sender := &candidates[0]
	g.neighbours.shunned.Delete(from)
	if !m.Reply {
		reply := &wire.VitisExchange{Reply: true, RingOnly: m.RingOnly, Picks: g.picksFor(sender, m.Worth)}
		if !m.RingOnly {
			g.addSample(reply, from)
		}
		g.sendExchange(from, reply)
	}
	if !m.RingOnly {
		g.takeSample(candidates[:1+len(m.Sample)], m.Ages)
	}
	hadRing := g.table.ring[ahead] != nil
	g.table.adoptRing(sender)
	g.table.probeRing(candidates[1:])
	if hadRing {
		g.table.chooseSmallWorld(candidates)
	}
	if m.RingOnly {
		return nil
	}
	// Friends that have just been greeted get the time to settle.
	gained := g.formation.phase <= choosing && g.table.chooseFriends(candidates)
	if m.Reply && g.formation.phase == choosing {
		g.formation.afterReply(gained)
	} else if m.Reply && gained {
		g.idle = max(g.idle-2*idlePerStep, 0)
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
func (g *gossip) picksFor(asker *descriptor, worth []byte) []*wire.VitisDescriptor {
	known := make([]*descriptor, 0, len(g.neighbours.all)+len(g.view))
	for _, n := range g.neighbours.all {
		if (n.routes() || n.unannounced) && n.at != asker.at {
			known = append(known, &n.descriptor)
		}
	}
	// The view is left out here, as a dead peer in it would hide a live one.
	picks := g.nearestTo(asker, known)
	if len(worth) == 0 {
		return picks
	}
	for i := range g.view {
		if d := &g.view[i].descriptor; d.at != asker.at {
			known = append(known, d)
		}
	}
	return append(picks, bestFriends(asker, worth, known)...)
}

// nearestTo returns the asker's best ring neighbours, where they beat this node.
func (g *gossip) nearestTo(asker *descriptor, known []*descriptor) (picks []*wire.VitisDescriptor) {
	if !g.table.hasRing() || len(known) == 0 {
		return nil
	}
	for s := range ringKinds {
		nearest := slices.MinFunc(known, func(a, b *descriptor) int {
			return cmp.Compare(asker.at.span(a.at, side(s)), asker.at.span(b.at, side(s)))
		})
		if asker.at.span(nearest.at, side(s)) < asker.at.span(g.self.at, side(s)) {
			picks = append(picks, nearest.wire)
		}
	}
	return picks
}

func bestFriends(asker *descriptor, worth []byte, known []*descriptor) (picks []*wire.VitisDescriptor) {
	var (
		filter    = newIntersector(asker.topics)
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

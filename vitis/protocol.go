package vitis

import (
	"time"

	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/pulsarcast/event"
	"github.com/smartpubsub/smartpubsub/pulsarcast/protocol"
)

// Protocol is one node's part in the overlay. It is a protocol.Router.
type Protocol struct {
	peer   *protocol.Peer
	config Config
	began  time.Time
	self   descriptor // as neighbours know it

	// The roles, each with its own state: those that build the overlay, those that
	// connect each topic's clusters, and those that move events.
	neighbours neighbours
	table      table
	gossip     gossip
	interests  interests
	formation  formation

	profiles profiles

	paths   paths
	bridges bridges

	outboxes      outboxes
	recent        recent
	pulls         pulls
	subscriptions subscriptions

	nextSync, nextBeat time.Duration
	syncTimer          bool // is running
	left               bool
	quietUntil         map[string]time.Duration // see limitHit
}

var _ protocol.Router = (*Protocol)(nil)

// New registers the protocol with a peer.
func New(peer *protocol.Peer, config Config) (*Protocol, error) {
	config, err := config.complete()
	if err != nil {
		return nil, err
	}
	p := &Protocol{peer: peer, config: config, began: peer.Now(), quietUntil: map[string]time.Duration{}}
	p.neighbours.Protocol, p.profiles.Protocol, p.table.Protocol, p.gossip.Protocol = p, p, p, p
	p.interests.Protocol, p.formation.Protocol, p.paths.Protocol, p.bridges.Protocol = p, p, p, p
	p.outboxes.Protocol, p.recent.Protocol, p.pulls.Protocol, p.subscriptions.Protocol = p, p, p, p
	p.self = descriptor{id: peer.Self(), at: positionOf(peer.Self())}
	p.self.wire = &wire.VitisDescriptor{Contact: peer.Contact(peer.Self())}
	p.nextBeat = time.Duration(peer.Rand().Int64N(int64(heartbeat)))
	p.table.drawSmallWorld()
	peer.Register(service{p})
	return p, nil
}

// client asks each time, since a node learns only after its start that it can't be dialled.
func (p *Protocol) client() bool { return p.peer.Client() }

// underLoad stretches a timeout by the node's lag.
func (p *Protocol) underLoad(timeout time.Duration) time.Duration {
	return overlay.UnderLoad(p.peer, timeout)
}

// now is the time since the node started, which is cheaper to keep and compare
// than a time.Time.
func (p *Protocol) now() time.Duration { return p.peer.Now().Sub(p.began) }

func (p *Protocol) send(to overlay.ID, m *wire.Vitis, copies ...event.Copy) {
	p.peer.Send(to, &wire.Message{Body: &wire.Message_Vitis{Vitis: m}, Submitted: m.GetSubmit() != nil}, copies...)
}

// service keeps the methods of protocol.Service out of Protocol's.
type service struct{ *Protocol }

func (p service) Receive(in protocol.Inbound) {
	m := in.Msg.GetVitis()
	if m == nil || p.left {
		return
	}
	n := p.neighbours.byID[in.From]
	if n != nil && n.met {
		n.heard = p.now()
	}
	var err error
	switch body := m.Body.(type) {
	case *wire.Vitis_Exchange:
		err = p.gossip.onExchange(in.From, body.Exchange)
	case *wire.Vitis_Profile:
		err = p.profiles.receive(in.From, n, body.Profile)
	case *wire.Vitis_Notice:
		err = p.pulls.onNotice(n, body.Notice)
	case *wire.Vitis_Pull:
		err = p.recent.onPull(n, body.Pull)
	case *wire.Vitis_Supply:
		err = p.pulls.onSupply(in, body.Supply)
	case *wire.Vitis_Submit:
		err = p.outboxes.onSubmit(n, in, topicID(body.Submit.GetTopic()))
	case *wire.Vitis_Receipt:
		err = p.outboxes.onReceipt(in.From, body.Receipt)
	}
	if err != nil {
		p.peer.Malformed(in.From, err)
	}
}

func (p service) Tick() {
	if p.left {
		return
	}
	now := p.now()
	p.neighbours.dropSilent(now)
	p.table.repair(now)
	p.formation.advance(now)
	p.gossip.exchangeIfDue(now)
	if now >= p.nextBeat {
		p.nextBeat = now + heartbeat
		p.beat(now)
	}
	p.recent.expire(now)
	p.pulls.expire(now)
	p.outboxes.expire(now)
	p.subscriptions.expireWaiting(now)
}

// beat does the work that can wait: it is worth little while the table still
// changes every moment.
func (p *Protocol) beat(now time.Duration) {
	p.profiles.checkOwnAddresses()
	p.interests.estimateRates(now)
	p.neighbours.forgetShunned(now)
	p.paths.expireAnchors(now)
	p.paths.retryFullLinks()
	if ns := &p.neighbours; p.formation.phase == formed {
		if p.interests.announceReach(); ns.changed {
			ns.changed, p.bridges.offersStale = false, true
			p.paths.rerouteViaNewcomers()
		}
	}
	for _, n := range p.neighbours.all {
		if n.met && now-n.profileSent > heartbeat*3/4 {
			p.profiles.schedule(n)
		}
	}
}

func (p service) Flush() {
	if p.left {
		return
	}
	if p.table.ringUnchecked {
		p.table.checkRing()
	}
	if p.interests.changed || p.paths.stale.Len()+len(p.profiles.due) > 0 || p.bridges.offersStale || p.paths.retryPathless {
		p.syncSoon()
	}
	p.outboxes.flush()
	p.recent.flush()
}

// syncSoon updates the stale topics and sends the profiles that are due: now, or
// once the pause after the last sync is over.
func (p *Protocol) syncSoon() {
	if p.syncTimer {
		return
	}
	now := p.now()
	if now < p.nextSync {
		p.syncTimer = true
		p.peer.After(p.nextSync-now, func() { p.syncTimer = false }) // The Flush after the timer syncs.
		return
	}
	p.interests.announce()
	p.paths.touchPathless()
	p.paths.stale.Drain(p.paths.update)
	p.bridges.updateOffers()
	p.nextSync = now + min(time.Duration(max(len(p.profiles.due), 1))*profilePause, maxSyncPause)
	p.profiles.flush()
}

func (p service) Reset(peer overlay.ID) {
	if n := p.neighbours.byID[peer]; n != nil && !p.left {
		n.hello = true
		p.profiles.startOver(n)
	}
}

func (p service) Down(peer overlay.ID) {
	if n := p.neighbours.byID[peer]; n != nil && !p.left {
		p.neighbours.lose(n)
	}
}

// Leave waits for the node's events to be taken, and for neighbours to pull
// those that it has just told them of.
func (p service) Leave() bool {
	if p.left {
		return true
	}
	if p.outboxes.active.Len() > 0 || p.now() < p.recent.wantedUntil {
		return false
	}
	p.left = true
	for _, n := range p.neighbours.all {
		p.profiles.refuse(n.id, "it is leaving")
	}
	return true
}

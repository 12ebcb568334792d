package journal

import (
	"sync/atomic"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/smartpubsub/smartpubsub/lab/internal/nodelog"
)

// Probe writes the traffic of one incarnation of a node to its journal.
type Probe struct {
	journal *Journal
	stopped atomic.Bool
}

// NewProbe returns the probe for a node that is starting.
func (j *Journal) NewProbe() *Probe { return &Probe{journal: j} }

// Stop has the probe ignore what a crashed node's protocol still tries to send.
func (p *Probe) Stop() { p.stopped.Store(true) }

// Sent notes a copy of an event on its way to a peer.
func (p *Probe) Sent(to peer.ID, payload []byte) {
	j := p.journal
	if event, ok := j.x.Payloads.Number(payload); ok && !p.stopped.Load() {
		j.write(func(log *nodelog.Log) { log.Sent.Add(int64(event)) })
		if j.tally != nil {
			j.tally.Sent(j.recording.events[event], string(to))
		}
	}
}

// Received notes a copy from a peer, new or not. Hops is 0 if unknown.
func (p *Probe) Received(from peer.ID, payload []byte, hops int) {
	j := p.journal
	if event, ok := j.x.Payloads.Number(payload); ok && !p.stopped.Load() && from != j.x.IDs[j.log.Node] {
		j.write(func(log *nodelog.Log) { log.Received.Add(int64(event)) })
		if j.tally != nil {
			j.tally.Received(j.recording.events[event], string(from), hops)
		}
	}
}

// Control notes a message that carries no event.
func (p *Probe) Control(sent bool, bytes int) {
	switch {
	case p.stopped.Load():
	case sent:
		p.journal.tally.ControlSent(bytes)
	default:
		p.journal.tally.ControlReceived(bytes)
	}
}

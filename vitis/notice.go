package vitis

import (
	"cmp"
	"errors"
	"slices"
	"time"

	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/pulsarcast/event"
)

// maxBatch is the most events that one message names.
const maxBatch = 1024

func (p *Protocol) notify(n *neighbour, h *held) {
	if !p.client() {
		n.notices = append(n.notices, h)
		p.markBusy(n)
	}
}

func (p *Protocol) markBusy(n *neighbour) {
	if !n.busy {
		n.busy, p.neighbours.busy = true, append(p.neighbours.busy, n)
	}
}

// flushEvents sends the turn's notices and pulls.
func (p *Protocol) flushEvents() {
	ns := &p.neighbours
	for i := 0; i < len(ns.busy); i++ {
		n := ns.busy[i]
		if len(n.notices) > 0 {
			p.sendProfile(n) // It ignores topics that it hasn't been asked to relay.
		}
		if n.busy = false; !n.gone {
			p.sendNotices(n)
			p.sendPulls(n)
		}
	}
	clear(ns.busy)
	ns.busy = ns.busy[:0]
}

func (p *Protocol) sendNotices(n *neighbour) {
	if len(n.notices) == 0 {
		return
	}
	now := p.now()
	p.expectPull(n)
	slices.SortStableFunc(n.notices, func(a, b *held) int { return cmp.Compare(a.topic.id, b.topic.id) })
	for rest := n.notices; len(rest) > 0; {
		m := &wire.VitisNotice{Topic: uint32(rest[0].topic.id)}
		for ; len(rest) > 0 && uint32(rest[0].topic.id) == m.Topic && len(m.Ages) < maxBatch; rest = rest[1:] {
			h := rest[0]
			m.Ids = append(m.Ids, h.id[:]...)
			m.Sizes, m.Ages = append(m.Sizes, uint32(h.Size())), append(m.Ages, uint32((now-h.born)/time.Millisecond))
		}
		p.send(n.id, &wire.Vitis{Body: &wire.Vitis_Notice{Notice: m}})
	}
	n.notices = nil
}

// expectPull keeps a node that is leaving until the neighbour has had time to pull.
func (p *Protocol) expectPull(n *neighbour) {
	rtt, _ := p.peer.RTT(n.id)
	p.recent.wantedUntil = max(p.recent.wantedUntil, p.now()+p.within(pullWithin+2*rtt))
}

func (p *Protocol) onNotice(n *neighbour, m *wire.VitisNotice) error {
	if err := checkIDs(m.Ids); err != nil {
		return err
	}
	if len(m.Sizes) != len(m.Ids)/idBytes || len(m.Ages) != len(m.Sizes) {
		return errors.New("a notice's events, sizes and ages differ in number")
	}
	t := p.topics.Get(topicID(m.Topic))
	if n == nil || n.client || t == nil {
		return nil
	}
	now := p.now()
	for i, size := range m.Sizes {
		key := eventKey{t.id, eventID(m.Ids[i*idBytes:])}
		if !p.recent.events.Has(key) {
			// A made-up age would hide the event from subscriptions of any standing.
			age := min(time.Duration(m.Ages[i])*time.Millisecond, replayWindow)
			p.want(t, key, n, int(min(max(size, 1), wire.MaxFrame)), now-age)
		}
	}
	return nil
}

func (p *Protocol) onPull(n *neighbour, m *wire.VitisPull) error {
	if err := checkIDs(m.Ids); err != nil || n == nil {
		return err
	}
	p.expectPull(n) // Its window may hold back more.
	var (
		copies  []event.Copy
		missing []byte
		bytes   int
	)
	for id := range slices.Chunk(m.Ids, idBytes) {
		if h := p.recent.events.Get(eventKey{topicID(m.Topic), eventID(id)}); h == nil {
			missing = append(missing, id...)
		} else if copies, bytes = append(copies, h.Copy), bytes+h.Size(); bytes > window+wire.MaxFrame {
			return errors.New("a pull asks for more than the window")
		}
	}
	for first := true; first || len(copies) > 0; first, missing = false, nil {
		var batch []event.Copy
		batch, copies = cutBatch(copies)
		p.send(n.id, &wire.Vitis{Body: &wire.Vitis_Supply{Supply: &wire.VitisSupply{Topic: m.Topic, Missing: missing}}}, batch...)
	}
	return nil
}

// cutBatch splits off the events that fit one message.
func cutBatch(copies []event.Copy) (batch, rest []event.Copy) {
	count := 0
	for bytes := 0; count < min(len(copies), maxBatch) && bytes < wire.MaxBatchBytes; count++ {
		bytes += copies[count].Size()
	}
	return copies[:count], copies[count:]
}

package vitis

import (
	"errors"
	"slices"
	"time"

	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/pulsarcast/event"
	"github.com/smartpubsub/smartpubsub/pulsarcast/protocol"
)

const (
	// window bounds the bytes being pulled from, or submitted to, one neighbour.
	window = 4 << 20
	// maxPulls bounds the events that wait for one neighbour, and maxAllPulls
	// those of the node.
	maxPulls    = 1 << 15
	maxAllPulls = 1 << 18
	// A neighbour that has supplied nothing for stallAfter loses its pulls to
	// others that gave notice of the same events.
	stallAfter = 3 * time.Second
	// maxOvertaken bounds the bytes that wait for earlier events.
	maxOvertaken = 32 << 20
)

// pull is an event that the node has had notice of. Every neighbour gives
// notice in the order published, so taking events in the order of their first
// notices keeps that order, whoever supplies them.
type pull struct {
	key     eventKey
	topic   *topic
	size    int
	born    time.Duration
	began   time.Duration
	sources []*neighbour // those that gave notice
	tried   int          // of sources
	from    *neighbour   // nil if none is left to ask, or it has come
	asked   bool
	late    bool // it no longer holds up the events after it
	copy    event.Copy
}

type pulls struct {
	all       overlay.Map[eventKey, *pull]
	overtaken int
}

// supplier is a neighbour's share of the pulls.
type supplier struct {
	queue    []*pull // to ask for, unless they have moved on
	count    int
	bytes    int // asked for
	progress time.Duration
}

func (p *Protocol) want(t *topic, key eventKey, n *neighbour, size int, born time.Duration) {
	w := p.pulls.all.Get(key)
	if w == nil {
		if t.events().outbox.queue.Has(key.id) {
			return // The node has it, and takes it with the receipt.
		}
		if n.supplier.count >= maxPulls || p.pulls.all.Len() >= maxAllPulls {
			p.reportLoss(t, born)
			return
		}
		w = &pull{key: key, topic: t, size: size, born: born, began: p.now()}
		p.pulls.all.Set(key, w)
		t.traffic.pulls = append(t.traffic.pulls, w)
	}
	w.born = max(w.born, born)
	if !slices.Contains(w.sources, n) {
		w.sources = append(w.sources, n)
	}
	if w.from == nil && w.copy.Event == nil {
		p.assign(w, n)
		w.tried = len(w.sources)
	}
}

// assign moves a pull to a neighbour, or to none.
func (p *Protocol) assign(w *pull, n *neighbour) {
	if old := w.from; old != nil {
		if old.supplier.count--; w.asked {
			old.supplier.bytes -= w.size
		}
		if len(old.supplier.queue) > 0 {
			p.markBusy(old)
		}
	}
	if w.from, w.asked = n, false; n != nil {
		n.supplier.count++
		n.supplier.queue = append(n.supplier.queue, w)
		p.markBusy(n)
	}
}

// tryNext moves a pull to the next neighbour that gave notice, if there is one.
func (p *Protocol) tryNext(w *pull) bool {
	for w.tried < len(w.sources) {
		n := w.sources[w.tried]
		if w.tried++; !n.gone {
			p.assign(w, n)
			return true
		}
	}
	return false
}

// giveUpOn takes a pull from its neighbour. If no other has the event, it waits
// for a notice on a link yet to come.
func (p *Protocol) giveUpOn(w *pull) {
	if !p.tryNext(w) {
		p.assign(w, nil)
	}
}

func (p *Protocol) sendPulls(n *neighbour) {
	s := &n.supplier
	var batches overlay.Map[topicID, []byte]
	for ; len(s.queue) > 0 && s.bytes < window; s.queue[0], s.queue = nil, s.queue[1:] {
		if w := s.queue[0]; w.from == n && !w.asked {
			if s.bytes == 0 {
				s.progress = p.now()
			}
			w.asked, s.bytes = true, s.bytes+w.size
			batches.Set(w.key.topic, append(batches.Get(w.key.topic), w.key.id[:]...))
		}
	}
	for t, all := range batches.All() {
		for ids := range slices.Chunk(all, maxBatch*idBytes) {
			p.send(n.id, &wire.Vitis{Body: &wire.Vitis_Pull{Pull: &wire.VitisPull{Topic: uint32(t), Ids: ids}}})
		}
	}
}

func (p *Protocol) onSupply(in protocol.Inbound, m *wire.VitisSupply) error {
	err := checkIDs(m.Missing)
	if err != nil {
		return err
	}
	id := topicID(m.Topic)
	for missing := range slices.Chunk(m.Missing, idBytes) {
		if w := p.pulls.all.Get(eventKey{id, eventID(missing)}); w != nil && w.from != nil && w.from.id == in.From {
			p.giveUpOn(w)
		}
	}
	for _, c := range in.Copies {
		w := p.pulls.all.Get(eventKey{id, idOf(c.Event)})
		switch {
		case w == nil || w.copy.Event != nil:
		case !belongs(c.Event, id):
			p.forgetPull(w)
			err = errors.New("an event was supplied on a topic that it doesn't have")
		default:
			p.arrive(w, c)
		}
	}
	if t := p.topics.Get(id); t != nil {
		p.takeInOrder(t)
	}
	return err
}

func (p *Protocol) arrive(w *pull, c event.Copy) {
	if w.from != nil {
		w.from.supplier.progress = p.now()
	}
	p.assign(w, nil)
	if w.copy = c; w.late {
		p.take(w)
	} else {
		p.pulls.overtaken += c.Size()
	}
}

func (p *Protocol) take(w *pull) {
	p.pulls.all.Delete(w.key)
	// A late pull doesn't keep its topic, which may have been made anew.
	t := p.topic(w.key.topic)
	if w.late && p.recent.hasPassed(t.id, w.copy.Event) {
		p.reportLoss(t, w.born) // Later events have come and gone, so it can't be told from a repeat.
	}
	p.accept(t, w.copy, w.born, w.sources...)
	p.forgetIfIdle(t)
}

func (p *Protocol) forgetPull(w *pull) {
	p.assign(w, nil)
	p.pulls.all.Delete(w.key)
	w.late = true
}

// takeInOrder accepts the events that no earlier one is still expected before.
func (p *Protocol) takeInOrder(t *topic) {
	tr := t.events()
	for len(tr.pulls) > 0 {
		w := tr.pulls[0]
		if !w.late && w.copy.Event == nil && p.pulls.overtaken <= maxOvertaken {
			return
		}
		tr.pulls[0], tr.pulls = nil, tr.pulls[1:]
		if !w.late && w.copy.Event != nil {
			p.pulls.overtaken -= w.copy.Size()
			p.take(w)
		}
		w.late = true
	}
	p.forgetIfIdle(t)
}

func (p *Protocol) expirePulls(now time.Duration) {
	for _, w := range p.pulls.all.All() {
		if now-w.began < stallAfter {
			return
		}
		stalled := w.from == nil || w.from.supplier.bytes > 0 && now-w.from.supplier.progress >= p.within(stallAfter)
		switch {
		case w.copy.Event != nil:
			continue
		case now-w.began > p.within(patience):
			p.forgetPull(w)
			p.reportLoss(w.topic, w.born)
		case stalled && !p.tryNext(w):
			w.late = true
		}
		p.takeInOrder(w.topic)
	}
}

// abandonPulls follows the end of a link.
func (p *Protocol) abandonPulls(n *neighbour) {
	if n.supplier.count == 0 {
		return
	}
	for _, w := range p.pulls.all.All() {
		if w.from == n {
			p.giveUpOn(w)
		}
	}
}

// repeatPulls follows the loss of messages on a link.
func (p *Protocol) repeatPulls(n *neighbour) {
	if n.supplier.count == 0 {
		return
	}
	n.supplier.queue = nil
	for _, w := range p.pulls.all.All() {
		if w.from == n {
			p.assign(w, n)
		}
	}
}
